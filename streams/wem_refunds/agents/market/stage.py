"""The market stage: journal partitions in, result rows out."""

import threading
import time
from collections.abc import Callable, Mapping

from confluent_kafka import Consumer, Message, TopicPartition

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.market.partition_task import PartitionTask
from wem_refunds.agents.market.publish_delay import IntakeCaughtUp
from wem_refunds.agents.market.result_writer import ROW_TOPICS, ResultWriter
from wem_refunds.agents.stage import PartitionKey, Stage
from wem_refunds.engine.market import Market
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.journal.market_offsets import read_market_metadata
from wem_refunds.kafka.membership import STICKY
from wem_refunds.kafka.offsets import places_of
from wem_refunds.kafka.reading import extents
from wem_refunds.kafka.record_lookup import digests_at
from wem_refunds.kafka.transactions import StoppingError
from wem_refunds.results.checkpoint_positions import CheckpointPositions
from wem_refunds.results.checkpoints import CheckpointInPartition
from wem_refunds.results.published_warnings import PublishedWarnings
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_state import partition_of
from wem_refunds.state.standby import Standby
from wem_refunds.topics import CHECKPOINTS, JOURNAL


class MarketStage(Stage):
    name = "market"
    batch_messages = 2_000
    offset_reset = "error"
    assignor = STICKY

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: WorkerCounters
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self.owners: dict[int, PartitionTask] = {}
        self._bookmarks = CheckpointPositions(self.connection)
        self.standby = Standby(settings, partitions, self._market_counts, self._bookmarks)
        self.release_now = False
        self.drained: IntakeCaughtUp | None = None
        self.intake_busy: Callable[[], bool] = lambda: False

    @property
    def busy(self) -> bool:
        return any(owner.busy for owner in self.owners.values())

    @property
    def restored(self) -> bool:
        return self.assigned and all(owner.published is not None for owner in self.owners.values())

    def published(self) -> dict[str, Market]:
        """This worker's markets as they were last committed. Safe to call from any thread."""
        return {code: market for code, (market, _) in self.versions().items()}

    def versions(self) -> dict[str, tuple[Market, int]]:
        """`published`, each with its version."""
        committed = [owner.committed_state for owner in self.owners.values()]
        return {code: (market, version) for markets, version in committed for code, market in markets.items()}

    def set_aside(self) -> dict[str, str]:
        """Why each of this worker's markets that cannot be calculated is left out of `published`."""
        return {code: message for owner in self.owners.values() for code, message in owner.aside.faults.items()}

    def under_own_rules(self) -> bool:
        return all(market.rules == self.settings.rules for market in self.published().values())

    def withheld(self) -> dict[str, str]:
        """`set_aside`, and those whose rows were lost and are yet to be sent again."""
        restored = (code for owner in self.owners.values() for code in owner.published or ())
        lost = set(restored) - self.published().keys()
        return {code: f"the rows of {code} are being sent again" for code in lost} | self.set_aside()

    def reviewed(self) -> bool:
        return all(owner.reviewed for owner in self.owners.values())

    @property
    def committer(self) -> Consumer:
        """No member, whose commit would be refused whenever a rebalance of other partitions overtook it.

        Each partition has its own writer, so whoever else has had the partition has fenced that.
        """
        return self.reader

    def topics(self) -> list[str]:
        return [self.connection.topic(JOURNAL)]

    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Fence first, then learn what was committed and what is still there, then fold the rest of the journal."""
        if not places:
            return []
        connection, names = self.connection, (*ROW_TOPICS, CHECKPOINTS)
        writers, partitions = self.fence_and_check([f"market-{partition}" for _, partition in places], names)
        committed = {place.partition: place for place in self.committed(places)}
        written = places_of({connection.topic(name): partitions[name] for name in (*names, JOURNAL)})
        ends, log_starts = extents(connection, written), extents(connection, written, start=True)
        checkpoints, outlets = self._last_checkpoints(list(committed), partitions, ends), {}
        for (_, number), writer in zip(places, writers, strict=True):
            writer.ends.update(ends)
            progress = read_market_metadata(committed[number])
            outlets[number] = ResultWriter(connection, partitions, number, writer, progress, checkpoints[number])
        spots = (spot for outlet in outlets.values() for spot in outlet.spots())
        digests = digests_at(connection, {(place, at) for place, at in spots if log_starts[place] <= at < ends[place]})
        warnings = {outlet.places[WARNINGS.topic][1] for outlet in outlets.values()}
        warned = PublishedWarnings.read(connection, warnings, ends, self.give_way_to_a_rebalance)
        owners = {}
        for (number, outlet), writer in zip(outlets.items(), writers, strict=True):
            outlet.note_found(digests, log_starts)
            own = [placed.checkpoint for placed in checkpoints[number]]
            replica = self.standby.take(number)
            owners[number] = PartitionTask(
                self.settings,
                partitions,
                committed[number],
                writer,
                self.tally,
                own,
                warned,
                outlet,
                self._pause,
                replica,
            )
        self.owners = self.owners | owners
        # An offset, not "the beginning": a journal that has lost its start is then an error.
        return [TopicPartition(topic, number, owners[number].start) for topic, number in places]

    def _last_checkpoints(
        self, numbers: list[int], partitions: Mapping[str, int], ends: Mapping[PartitionKey, int]
    ) -> dict[int, list[CheckpointInPartition]]:
        """By journal partition. A transaction that is open where only others write holds nothing up."""
        topic, count = self.connection.topic(CHECKPOINTS), partitions[CHECKPOINTS]
        at_least = {number % count: ends[topic, number % count] for number in numbers}
        found = self._bookmarks.highest(
            lambda market: partition_of(market, partitions[JOURNAL]) in numbers,
            count,
            at_least,
            self.give_way_to_a_rebalance,
        )
        return {
            number: [own for market, own in found.items() if partition_of(market, partitions[JOURNAL]) == number]
            for number in numbers
        }

    def _market_counts(self) -> dict[int, int]:
        return {number: len(owner.published or ()) for number, owner in self.owners.items()}

    def _pause(self) -> None:
        self.last_step = time.monotonic()
        if self.stopping():
            raise StoppingError

    def drop_state(self) -> None:
        owners, self.owners = self.owners, {}
        self._bookmarks.forget()
        for owner in owners.values():
            owner.leave()

    def let_go(self, places: set[PartitionKey]) -> None:
        owners, gone = self.owners, {number for _, number in places}
        self.owners = {number: owner for number, owner in owners.items() if number not in gone}
        for number in gone:
            self.standby.keep(owners[number].leave())

    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        for message in messages:
            self.owners[message.partition() or 0].read(message.offset() or 0, message.value())
        for (_, partition), offset in ends.items():
            self.owners[partition].reach(offset)
        more_polled = len(messages) + len(ends) > self.batch_messages * self.scale
        for owner in self.owners.values():
            if not self.stopping() and owner.step(
                self.committer, self.scale, more_polled, self.release_now, self.drained, self.intake_busy()
            ):
                self.note_success()
