"""The market stage: journal partitions in, result rows out."""

import threading
from collections.abc import Mapping

import msgspec
from confluent_kafka import Message, TopicPartition

from wem_refunds.agents.journal import partition_of
from wem_refunds.agents.owner import Owner
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.stage import Place, Stage
from wem_refunds.agents.tally import Tally
from wem_refunds.agents.topics import CHECKPOINTS, JOURNAL, RESULTS, offsets_at
from wem_refunds.agents.transactions import fence
from wem_refunds.agents.warned import Warned
from wem_refunds.agents.wire import Checkpoint
from wem_refunds.engine.market import Market
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.errors import RefundsError


class Markets(Stage):
    name = "market"
    batch_messages = 2_000
    offset_reset = "error"

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: Tally
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self.owners: dict[int, Owner] = {}
        self.release_now = False

    @property
    def busy(self) -> bool:
        return any(owner.busy for owner in self.owners.values())

    @property
    def restored(self) -> bool:
        return self.assigned and all(owner.published is not None for owner in self.owners.values())

    def published(self) -> dict[str, Market]:
        """This worker's markets as they were last committed. Safe to call from any thread."""
        return {code: market for owner in self.owners.values() for code, market in (owner.published or {}).items()}

    def under_own_rules(self) -> bool:
        return all(market.rules == self.settings.rules for market in self.published().values())

    def reviewed(self) -> bool:
        return all(owner.reviewed for owner in self.owners.values())

    def topics(self) -> list[str]:
        return [self.connection.topic(JOURNAL)]

    def take_over(self, places: list[Place]) -> list[TopicPartition]:
        """Fence first, then learn what was committed, then fold the journal from its start."""
        if not places:
            return []
        topic = self.connection.topic
        writers = fence(self.settings, (f"market-{partition}" for _, partition in places), self.stopping)
        committed = {place.partition: place for place in self.committed(places)}
        wanted = {topic(name): self.partitions[name] for name in (*RESULTS, WARNINGS.topic, CHECKPOINTS, JOURNAL)}
        ends = offsets_at(self.connection.admin(), wanted)
        # Kafka forgets the offsets of a group that has been empty for a week. The checkpoints tell where it was.
        forgotten = [place[1] for place in places if committed[place[1]].offset < 0 < ends[place]]
        checkpoints = self._last_checkpoints(ends) if forgotten else []
        warned = Warned.read(self.connection, {number % self.partitions[WARNINGS.topic] for _, number in places}, ends)
        owners = {}
        for place, writer in zip(places, writers, strict=True):
            partition = place[1]
            own = [c for c in checkpoints if partition_of(c.market, self.partitions[JOURNAL]) == partition]
            own = own if partition in forgotten else []
            published_upto = max([committed[partition].offset, *(checkpoint.version + 1 for checkpoint in own)])
            if published_upto > ends[place]:
                raise RefundsError(
                    f"{place[0]} partition {partition} ends at offset {ends[place]}, but results were published up to "
                    f"{published_upto}: the journal has lost its end"
                )
            writer.ends.update(ends)
            owners[partition] = Owner(
                self.settings, self.partitions, committed[partition], writer, self.tally, own, warned
            )
        self.owners = owners
        # Offset 0, not "the beginning": a journal that has lost its start is then an error.
        return [TopicPartition(*place, 0) for place in places]

    def _last_checkpoints(self, ends: Mapping[Place, int]) -> list[Checkpoint]:
        topic, partitions = self.connection.topic(CHECKPOINTS), range(self.partitions[CHECKPOINTS])
        polls = self.connection.read(topic, partitions, {partition: ends[topic, partition] for partition in partitions})
        latest = {message.key(): message.value() or b"" for messages in polls for message in messages}
        return [msgspec.json.decode(value, type=Checkpoint) for value in latest.values()]

    def drop_state(self) -> None:
        owners, self.owners = self.owners, {}
        for owner in owners.values():
            owner.writer.abandon()

    def handle(self, messages: list[Message], ends: Mapping[Place, int]) -> None:
        for message in messages:
            self.owners[message.partition() or 0].read(message.offset() or 0, message.value())
        for (_, partition), offset in ends.items():
            self.owners[partition].reach(offset)
        more_polled = len(messages) + len(ends) > self.batch_messages * self.scale
        for owner in self.owners.values():
            if not self.stopping() and owner.step(self.consumer, self.scale, more_polled, self.release_now):
                self.note_success()
