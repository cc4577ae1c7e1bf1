"""Other workers' journal partitions, followed as far as they are published, so that a takeover needs only the tail."""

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
from wem_refunds.kafka.digests import NOTHING, JournalDigest
from wem_refunds.kafka.groups import MARKET
from wem_refunds.kafka.reading import look_up
from wem_refunds.kafka.transactions import StoppingError
from wem_refunds.results.checkpoint_positions import CheckpointPositions
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.memory import release_freed_memory
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.state.snapshots.replica import Replica
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS
from wem_refunds.topics import CHECKPOINTS, JOURNAL

log = logging.getLogger(__name__)
# A worker stands by for as many markets as it owns, or for this many if that is more.
MARKETS_AT_LEAST = 4
_ROUND_SECONDS, _REST_AFTER_FAULT_SECONDS, _LOOK_SECONDS = 1, 60, 0.05
# While the worker has work of its own, the standby takes at most a tenth of the time.
_REST_PER_SECOND_WORKED = 9
_MESSAGES_AT_ONCE = 20
_TIDY_SECONDS = 60


@dataclass
class _Followed:
    """`warm_at` is where it last agreed with the owner's proof, and had all worked out."""

    replica: Replica
    warm_at: JournalDigest = NOTHING
    shed_due: float = 0
    lock: threading.Lock = field(default_factory=threading.Lock)


class Standby:
    """It only follows. Nothing is served or published from a replica before an owner has taken it, and proved it.

    `owned` gives, by partition that this worker owns, how many markets it has. `keep` and `take` are for the market
    stage's thread, and the rest for the standby's own.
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
        self._bookmarks, self._bookmarks_due = bookmarks, 0.0

    def warm(self) -> dict[int, int]:
        """By partition, the last journal offset that is worked out. Safe to call from any thread."""
        return {number: own.warm_at.offset for number, own in self._followed.copy().items() if own.warm_at != NOTHING}

    def keep(self, replica: Replica | None) -> None:
        """Of a partition that has just moved to another worker."""
        if replica and self.enabled:
            self._followed[replica.partition] = _Followed(replica.copy())

    def take(self, number: int) -> Replica | None:
        """The standby never touches it again."""
        if followed := self._followed.pop(number, None):
            with followed.lock:
                return followed.replica
        return None

    def run(self, stopping: threading.Event, ready: Callable[[], bool], idle: Callable[[], bool]) -> None:
        """It shares one interpreter with the worker's own markets, so it works in slices, and gives way between."""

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
                if (proof := read_market_metadata(committed).proof) and proof.chain:
                    yield from self._follow(committed.partition, proof)
            if self._followed and time.monotonic() >= self._bookmarks_due:
                yield from self._move_bookmarks()
        except (KafkaException, RefundsError) as error:
            # The stages tell of trouble with Kafka.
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

    def _move_bookmarks(self) -> Iterator[float]:
        started = time.monotonic()
        for _ in self._bookmarks.read_on(self._partitions[CHECKPOINTS]):
            yield time.monotonic() - started
            started = time.monotonic()
        self._bookmarks_due = time.monotonic() + _TIDY_SECONDS

    def _follow(self, number: int, proof: JournalDigest) -> Iterator[float]:
        if (followed := self._followed.get(number)) is None:
            loaded = _Followed(self._snapshots.load(number, self._partitions[JOURNAL]))
            followed = self._followed.setdefault(number, loaded)
        # A snapshot that the owner shares may be newer than the proof.
        if followed.warm_at == proof or followed.replica.read_proof.offset > proof.offset:
            return
        slices, more = self._slices(followed, proof), True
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
                    # One that is being taken meanwhile must not be left with half an entry.
                    followed.replica = Replica(number, self._partitions[JOURNAL])
                    self._drop(number)
            yield time.monotonic() - started
        self._connected().unassign()

    def _slices(self, followed: _Followed, proof: JournalDigest) -> Iterator[bool]:
        replica = followed.replica
        yield from self._read(replica, proof.offset)
        # Another writer's open transaction may hide the rest for a while.
        if replica.start <= proof.offset:
            return
        if not proof.agrees_with(replica.read_proof):
            # So that the next try does not start from the same snapshot.
            replica.store.verdict.condemn(f"the standby's copy of partition {replica.partition} is not of this journal")
        replica.store.verdict.require_sound()
        replica.catch_up()
        for market in replica.markets.values():
            # A market that cannot be calculated is for its owner to tell of.
            with suppress(*CALCULATION_ERRORS):
                for _ in check_by_month(market):
                    replica.store.shed((), [market])
                    yield True
        yield True
        replica.warm()
        if time.monotonic() >= followed.shed_due:
            replica.shed()
            followed.shed_due = time.monotonic() + _TIDY_SECONDS
        if followed.warm_at == NOTHING and replica.markets:
            release_freed_memory()
            log.info(
                "standing by", extra={"fields": {"markets": list(replica.markets), "version": replica.fold.version}}
            )
        followed.warm_at = proof

    def _read(self, replica: Replica, last: int) -> Iterator[bool]:
        """No further than `last`, since an owner can prove only what was published."""
        reader, deadline = self._connected(), time.monotonic() + REQUEST_SECONDS
        if replica.start <= last:
            look_up(reader, [self._topic])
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
    """Those that follow the worker's own in turn, as far as they fit. One that was never read counts as empty."""
    room, first = max(MARKETS_AT_LEAST, sum(owned.values())), min(owned, default=0)
    chosen = []
    for number in (own % count for own in range(first, first + count)):
        if number not in owned and market_counts.get(number, 0) <= room:
            chosen.append(number)
            room -= market_counts.get(number, 0)
    return chosen
