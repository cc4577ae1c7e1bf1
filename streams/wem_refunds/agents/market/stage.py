"""The market agent's loop: keep a task for each assigned journal partition, and pass each task its records.

`PartitionTask._publish` has the commit order.
"""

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
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.reading import partition_offsets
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
    """Reads the journal and publishes results, through the `PartitionTask` of each partition in `owners`.

    The worker sets three attributes. `release_now` ends every grace period at once, for `--until-idle`. `drained` and
    `intake_busy` tell the tasks whether more input is coming: see `PublishDelay`.
    """

    name = "market"
    batch_messages = 2_000
    offset_reset = "error"
    assignor = STICKY

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: WorkerCounters
    ) -> None:
        super().__init__(settings, partitions, stopping, tally)
        self.owners: dict[int, PartitionTask] = {}
        self._checkpoint_positions = CheckpointPositions(self.connection)
        self.standby = Standby(settings, partitions, self._market_counts, self._checkpoint_positions)
        self.release_now = False
        self.drained: IntakeCaughtUp | None = None
        self.intake_busy: Callable[[], bool] = lambda: False

    @property
    def busy(self) -> bool:
        return any(task.busy for task in self.owners.values())

    @property
    def restored(self) -> bool:
        return self.assigned and all(task.published is not None for task in self.owners.values())

    def published(self) -> dict[str, Market]:
        """This worker's markets as they were last committed. Safe to call from any thread."""
        return {code: market for code, (market, _) in self.versions().items()}

    def versions(self) -> dict[str, tuple[Market, int]]:
        """The markets of `published`, each with its version."""
        committed = [task.committed_state for task in self.owners.values()]
        return {code: (market, version) for markets, version in committed for code, market in markets.items()}

    def set_aside(self) -> dict[str, str]:
        """This worker's markets that cannot be calculated, each with the reason. `published` leaves them out."""
        return {code: message for task in self.owners.values() for code, message in task.aside.faults.items()}

    def under_own_rules(self) -> bool:
        """Whether every published market uses the rules in this worker's settings."""
        return all(market.rules == self.settings.rules for market in self.published().values())

    def withheld(self) -> dict[str, str]:
        """The markets of `set_aside`, and the markets whose lost rows are yet to be sent again, with reasons."""
        restored = (code for task in self.owners.values() for code in task.published or ())
        lost = set(restored) - self.published().keys()
        return {code: f"the rows of {code} are being sent again" for code in lost} | self.set_aside()

    def reviewed(self) -> bool:
        return all(task.reviewed for task in self.owners.values())

    @property
    def committer(self) -> Consumer:
        """The consumer whose group metadata goes with each commit: the reader, which is not a group member.

        A member's commit would be refused whenever a rebalance of other partitions overtook it. Fencing is enough here:
        each partition has its own transactional id, so any later task for the partition has fenced this producer.
        """
        return self.reader

    def topics(self) -> list[str]:
        return [self.connection.topic(JOURNAL)]

    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Create a task for each new partition. The task restores as `handle` passes it the journal."""
        if not places:
            return []
        connection, names = self.connection, (*ROW_TOPICS, CHECKPOINTS)
        # 1. Fence first, so that the partitions' previous tasks can commit nothing more.
        producers, partitions = self.fence_and_check([f"market-{partition}" for _, partition in places], names)
        # 2. Read what those tasks committed: offsets and checkpoints.
        committed = {place.partition: place for place in self.committed(places)}
        written = partitions_of({connection.topic(name): partitions[name] for name in (*names, JOURNAL)})
        ends, log_starts = partition_offsets(connection, written), partition_offsets(connection, written, start=True)
        checkpoints, result_writers = self._last_checkpoints(list(committed), partitions, ends), {}
        for (_, number), producer in zip(places, producers, strict=True):
            producer.ends.update(ends)
            metadata = read_market_metadata(committed[number])
            result_writers[number] = ResultWriter(
                connection, partitions, number, producer, metadata, checkpoints[number]
            )
        # 3. Look up what the result topics still hold: the last rows, and the published warnings.
        last_rows = (position for result_writer in result_writers.values() for position in result_writer.spots())
        digests = digests_at(
            connection, {(place, at) for place, at in last_rows if log_starts[place] <= at < ends[place]}
        )
        warning_partitions = {result_writer.places[WARNINGS.topic][1] for result_writer in result_writers.values()}
        warned = PublishedWarnings.read(connection, warning_partitions, ends, self.give_way_to_a_rebalance)
        # 4. Start each task from the standby replica, if this worker has one.
        tasks = {}
        for (number, result_writer), producer in zip(result_writers.items(), producers, strict=True):
            result_writer.note_found(digests, log_starts)
            last_checkpoints = [stored.checkpoint for stored in checkpoints[number]]
            replica = self.standby.take(number)
            tasks[number] = PartitionTask(
                self.settings,
                partitions,
                committed[number],
                producer,
                self.tally,
                last_checkpoints,
                warned,
                result_writer,
                self._pause,
                replica,
            )
        self.owners = self.owners | tasks
        # An explicit offset, not "the beginning", so that a journal that has lost its start is an error.
        return [TopicPartition(topic, number, tasks[number].start) for topic, number in places]

    def _last_checkpoints(
        self, numbers: list[int], partitions: Mapping[str, int], ends: Mapping[PartitionKey, int]
    ) -> dict[int, list[CheckpointInPartition]]:
        """Each market's last checkpoint, by journal partition.

        An open transaction in a checkpoint partition that only other tasks write to does not delay this.
        """
        topic, count = self.connection.topic(CHECKPOINTS), partitions[CHECKPOINTS]
        at_least = {number % count: ends[topic, number % count] for number in numbers}
        found = self._checkpoint_positions.highest(
            lambda market: partition_of(market, partitions[JOURNAL]) in numbers,
            count,
            at_least,
            self.give_way_to_a_rebalance,
        )
        return {
            number: [stored for market, stored in found.items() if partition_of(market, partitions[JOURNAL]) == number]
            for number in numbers
        }

    def _market_counts(self) -> dict[int, int]:
        return {number: len(task.published or ()) for number, task in self.owners.items()}

    def _pause(self) -> None:
        """Called during long reads: count them as progress, and interrupt them if the worker is stopping."""
        self.last_step = time.monotonic()
        if self.stopping():
            raise StoppingError

    def drop_state(self) -> None:
        tasks, self.owners = self.owners, {}
        self._checkpoint_positions.forget()
        for task in tasks.values():
            task.leave()

    def let_go(self, places: set[PartitionKey]) -> None:
        """Close the tasks of revoked partitions, and keep their state as standby replicas."""
        tasks, revoked = self.owners, {number for _, number in places}
        self.owners = {number: task for number, task in tasks.items() if number not in revoked}
        for number in revoked:
            self.standby.keep(tasks[number].leave())

    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        """Pass each task its records, then let each task commit at most one transaction."""
        for message in messages:
            self.owners[message.partition() or 0].read(message.offset() or 0, message.value())
        for (_, partition), offset in ends.items():
            self.owners[partition].reach(offset)
        more_polled = len(messages) + len(ends) > self.batch_messages * self.scale
        for task in self.owners.values():
            if not self.stopping() and task.step(
                self.committer, self.scale, more_polled, self.release_now, self.drained, self.intake_busy()
            ):
                self.note_success()
