"""Standby replicas: follow other workers' journal partitions, so that a takeover reads only the last entries."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from wem_refunds.engine.market_warnings import check_by_month
from wem_refunds.errors import RefundsError
from wem_refunds.journal.market_offsets import read_market_metadata
from wem_refunds.kafka.connection import REQUEST_SECONDS, committed_offsets
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest
from wem_refunds.kafka.groups import MARKET
from wem_refunds.kafka.reading import prefetch_metadata
from wem_refunds.kafka.transactions import StoppingError
from wem_refunds.results.checkpoint_positions import CheckpointPositions
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.memory import release_freed_memory
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.state.snapshots.replica import Replica
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS
from wem_refunds.topics import CHECKPOINTS, JOURNAL

log = logging.getLogger(__name__)
# A worker stands by for as many markets as it is assigned, or for this many if that is more.
MARKETS_AT_LEAST = 4
_ROUND_SECONDS, _REST_AFTER_FAULT_SECONDS, _LOOK_SECONDS = 1, 60, 0.05
# While the worker has work of its own, the standby takes at most a tenth of the time.
_REST_PER_SECOND_WORKED = 9
_MESSAGES_AT_ONCE = 20
_TIDY_SECONDS = 60


@dataclass
class _Followed:
    """A replica that the standby follows.

    `warm_at` is the last committed digest at which the replica matched the journal and had its caches filled.
    """

    replica: Replica
    warm_at: JournalDigest = EMPTY_DIGEST
    shed_due: float = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class Standby:
    """Keeps replicas of journal partitions that are assigned to other workers, as far as those have published.

    Nothing is served or published from a replica until a `PartitionTask` has taken it and checked its digest. `owned`
    gives the number of markets in each partition that is assigned to this worker. `keep` and `take` are for the market
    stage's thread, and the other methods for the standby's thread.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        partitions: Mapping[str, int],
        owned: Callable[[], Mapping[int, int]],
        bookmarks: CheckpointPositions,
    ) -> None:
        self.enabled = settings.standby and not (settings.embedded or settings.until_idle)
        self._settings, self._partitions, self._owned = settings, partitions, owned
        self._topic = settings.connection.topic(JOURNAL)
        self._snapshots = Snapshots(settings.connection, settings.state_dir)
        self._followed: dict[int, _Followed] = {}
        self._market_counts: dict[int, int] = {}
        self._not_before: dict[int, float] = {}
        self._reader: Consumer | None = None
        self._checkpoint_positions, self._positions_due = bookmarks, 0.0

    def warm(self) -> dict[int, int]:
        """By partition, the last journal offset that is calculated. Safe to call from any thread."""
        return {
            number: followed.warm_at.offset
            for number, followed in self._followed.copy().items()
            if followed.warm_at != EMPTY_DIGEST
        }

    def keep(self, replica: Replica | None) -> None:
        """Go on following a partition that has just been assigned to another worker."""
        if replica and self.enabled:
            self._followed[replica.partition] = _Followed(replica.copy())

    def take(self, number: int) -> Replica | None:
        """Hand over a partition's replica, if there is one. The standby never touches that replica again."""
        if followed := self._followed.pop(number, None):
            with followed.lock:
                return followed.replica
        return None

    def run(self, stopping: threading.Event, ready: Callable[[], bool], idle: Callable[[], bool]) -> None:
        """The standby's thread. It shares the GIL with the worker's markets, so it rests between slices of work."""

        def rest(seconds: float) -> None:
            until = time.monotonic() + seconds
            while not stopping.is_set() and not (ready() and (idle() or time.monotonic() >= until)):
                stopping.wait(_LOOK_SECONDS)
            if stopping.is_set():
                raise StoppingError

        with suppress(StoppingError):
            while not stopping.wait(_ROUND_SECONDS):
                rest(0)
                for seconds in self.round():
                    rest(seconds * _REST_PER_SECOND_WORKED)
        self.close()

    def round(self) -> Iterator[float]:
        """Catch up with each chosen partition. After each slice of work, this gives the seconds that it took."""
        try:
            chosen = self._chosen()
            for number in self._followed.copy().keys() - chosen:
                self._drop(number)
            places = [(self._topic, number) for number in chosen if time.monotonic() >= self._not_before.get(number, 0)]
            for committed in committed_offsets(self._connected(), places, REQUEST_SECONDS) if places else ():
                if (digest := read_market_metadata(committed).proof) and digest.chain:
                    yield from self._follow(committed.partition, digest)
            if self._followed and time.monotonic() >= self._positions_due:
                yield from self._update_checkpoint_positions()
        except (KafkaException, RefundsError) as error:
            # The stages already report trouble with Kafka.
            log.debug("the standby waits: %s", error)
            self.close()

    def close(self) -> None:
        reader, self._reader = self._reader, None
        if reader is not None:
            with suppress(KafkaException):
                reader.close()

    def _chosen(self) -> Collection[int]:
        return chosen_partitions(self._partitions[JOURNAL], self._owned(), self._market_counts)

    def _connected(self) -> Consumer:
        if self._reader is None:
            connection = self._settings.connection
            settings = {"group.id": connection.topic(MARKET), "auto.offset.reset": "error", "queued.min.messages": 200}
            self._reader = connection.consumer(settings)
        return self._reader

    def _update_checkpoint_positions(self) -> Iterator[float]:
        started = time.monotonic()
        for _ in self._checkpoint_positions.read_on(self._partitions[CHECKPOINTS]):
            yield time.monotonic() - started
            started = time.monotonic()
        self._positions_due = time.monotonic() + _TIDY_SECONDS

    def _follow(self, number: int, digest: JournalDigest) -> Iterator[float]:
        if (followed := self._followed.get(number)) is None:
            loaded = _Followed(self._snapshots.load(number, self._partitions[JOURNAL]))
            followed = self._followed.setdefault(number, loaded)
        # A snapshot in a folder shared with the active worker may be newer than the committed digest.
        if followed.warm_at == digest or followed.replica.read_proof.offset > digest.offset:
            return
        slices, more = self._slices(followed, digest), True
        while more and number in self._chosen():
            started = time.monotonic()
            with followed.lock:
                if self._followed.get(number) is not followed:
                    break
                try:
                    more = next(slices, False)
                    self._market_counts[number] = len(followed.replica.fold.last_touched)
                except KafkaException:
                    raise
                except CALCULATION_ERRORS as error:
                    log.warning("the standby drops journal partition %d, and will try again: %s", number, error)
                    self._not_before[number], more = time.monotonic() + _REST_AFTER_FAULT_SECONDS, False
                    # If `take` is waiting for this replica, it must not get one with half an entry applied.
                    followed.replica = Replica(number, self._partitions[JOURNAL])
                    self._drop(number)
            yield time.monotonic() - started
        self._connected().unassign()

    def _slices(self, followed: _Followed, digest: JournalDigest) -> Iterator[bool]:
        replica = followed.replica
        yield from self._read(replica, digest.offset)
        # Another writer's open transaction may hide the rest for a while.
        if replica.start <= digest.offset:
            return
        if not digest.agrees_with(replica.read_proof):
            # So that the next try does not start from the same snapshot.
            replica.store.verdict.condemn(f"the standby's copy of partition {replica.partition} is not of this journal")
        replica.store.verdict.require_sound()
        replica.catch_up()
        for market in replica.markets.values():
            # The active worker reports a market that cannot be calculated.
            with suppress(*CALCULATION_ERRORS):
                for _ in check_by_month(market):
                    replica.store.shed((), [market])
                    yield True
        yield True
        replica.warm()
        if time.monotonic() >= followed.shed_due:
            replica.shed()
            followed.shed_due = time.monotonic() + _TIDY_SECONDS
        if followed.warm_at == EMPTY_DIGEST and replica.markets:
            release_freed_memory()
            log.info(
                "standing by", extra={"fields": {"markets": list(replica.markets), "version": replica.fold.version}}
            )
        followed.warm_at = digest

    def _read(self, replica: Replica, last: int) -> Iterator[bool]:
        """Read no further than `last`, since a takeover can check a replica only against a committed digest."""
        reader, deadline = self._connected(), time.monotonic() + REQUEST_SECONDS
        if replica.start <= last:
            prefetch_metadata(reader, [self._topic])
            reader.assign([TopicPartition(self._topic, replica.partition, replica.start)])
        while replica.start <= last and time.monotonic() < deadline:
            for message in reader.consume(_MESSAGES_AT_ONCE, 0.02):
                error, offset = message.error(), message.offset() or 0
                if error and error.code() == KafkaError._AUTO_OFFSET_RESET:
                    raise RefundsError(f"the journal has no offset {replica.start}")
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if error or offset > last:
                    deadline = 0
                    break
                replica.read(offset, message.value())
                deadline = time.monotonic() + REQUEST_SECONDS
            yield True

    def _drop(self, number: int) -> None:
        if self._followed.pop(number, None):
            release_freed_memory()


def chosen_partitions(count: int, owned: Mapping[int, int], market_counts: Mapping[int, int]) -> list[int]:
    """The partitions to follow: those numbered after the worker's first, for as long as their markets fit the limit.

    A partition that has never been read counts as having no markets.
    """
    room, first = max(MARKETS_AT_LEAST, sum(owned.values())), min(owned, default=0)
    chosen = []
    for number in (step % count for step in range(first, first + count)):
        if number not in owned and market_counts.get(number, 0) <= room:
            chosen.append(number)
            room -= market_counts.get(number, 0)
    return chosen
