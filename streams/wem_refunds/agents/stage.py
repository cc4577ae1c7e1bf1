"""What the intake and market stages share: membership of a consumer group, and starting afresh after a Kafka error."""

import logging
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import filterfalse

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.kafka.connection import REQUEST_SECONDS, BrokerAwayError, committed_offsets
from wem_refunds.kafka.errors import ShortTopicError
from wem_refunds.kafka.membership import RANGE, Membership
from wem_refunds.kafka.offsets import PartitionKey as PartitionKey
from wem_refunds.kafka.reading import look_up
from wem_refunds.kafka.transactions import StoppingError, TransactionalProducer, fence
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_check import check_journal_ends
from wem_refunds.topics import JOURNAL, raise_if_permanent

log = logging.getLogger(__name__)
_POLL_SECONDS = 0.1
# A poll sits out its whole wait after a rebalance callback.
_JOINING_POLL_SECONDS = 0.02
_IDLE_SECONDS = 0.25
_SMALLEST_SCALE = 1 / 256


class _RebalancingError(Exception):
    """The partitions moved again during a takeover."""


class Stage(ABC):
    """`poll` and `process` alternate on one thread, so partitions never move in the middle of a batch.

    A partition is read only once `take_over` has fenced its last owner, and what is known of it is kept only while
    the group has never taken it away.

    After a Kafka error nothing in memory is trusted: the stage leaves the group, joins again, and
    rebuilds from what the broker says was committed. `scale` shrinks the next batches, so that a
    transaction too slow to commit does not fail the same way for ever.
    """

    name: str
    batch_messages: int
    messages_at_once = sys.maxsize
    offset_reset: str
    assignor = RANGE

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[str, int], stopping: threading.Event, tally: WorkerCounters
    ) -> None:
        self.tally = tally
        self.settings, self.connection, self.partitions = settings, settings.connection, partitions
        self.stopping: Callable[[], bool] = stopping.is_set
        self.assigned = False
        self.scale = 1.0
        self.last_step = time.monotonic()
        self._membership: Membership | None = None
        self._reader: Consumer | None = None
        self._held: set[PartitionKey] = set()
        self._stale = False
        self._idle_from = 0.0

    @abstractmethod
    def topics(self) -> list[str]: ...

    @abstractmethod
    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Fence, restore what must be, and say where to read from. These are in addition to any that it has."""

    @abstractmethod
    def drop_state(self) -> None: ...

    def let_go(self, places: set[PartitionKey]) -> None:
        """Under the range assignor, these are all that it has."""
        self.drop_state()

    @abstractmethod
    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        """Do a bounded amount of work. `ends` has the partitions that were read to their end, and where that is."""

    @property
    def busy(self) -> bool:
        """Whether there is work to do even if no message comes."""
        return False

    @property
    def idle(self) -> bool:
        """Whether it has had nothing to do for a moment. Safe to call from any thread."""
        return time.monotonic() >= self._idle_from

    @property
    def membership(self) -> Membership:
        if self._membership is None:
            self._membership = Membership(self.settings, self.name, self.topics(), self.assignor)
        return self._membership

    @property
    def consumer(self) -> Consumer:
        """The group's member."""
        return self.membership.consumer

    @property
    def reader(self) -> Consumer:
        """It never joins the group, so a rebalance neither holds it up nor moves its positions."""
        if self._reader is None:
            self._reader = self.connection.consumer(
                {
                    "group.id": self.connection.topic(self.name),
                    "auto.offset.reset": self.offset_reset,
                    "topic.metadata.refresh.interval.ms": 30_000,
                    "error_cb": self._on_client_error,
                    # The embedded broker sits out a fetch's whole wait, even when a message arrives.
                    **({"fetch.wait.max.ms": 5} if self.settings.embedded else {}),
                }
            )
        return self._reader

    def poll(self) -> list[Message]:
        if self._stale:
            self._stale = False
            self.close()
        with self._starting_afresh_on_error():
            reader, joining = self.reader, not (self._held or self.assigned)
            self.membership.listen(_JOINING_POLL_SECONDS if joining else 0)
            self._follow_the_group()
            first = reader.poll(0 if self.busy or not self.assigned else _POLL_SECONDS)
            return [] if first is None else [first, *self._fetch()]
        return []

    def waiting_messages(self, ends: dict[PartitionKey, int]) -> list[Message]:
        """For `handle`, if a batch is more than `messages_at_once`. It adds to `ends`."""
        return self._without_notes(self._fetch(), ends)

    def _fetch(self) -> list[Message]:
        return self.reader.consume(min(self.messages_at_once, max(1, int(self.batch_messages * self.scale))), 0)

    def give_way_to_a_rebalance(self) -> None:
        """For a takeover that waits. A dead worker's transaction stays open until its partitions have moved."""
        self.membership.listen()
        if self.stopping():
            raise StoppingError
        if self.membership.news:
            raise _RebalancingError

    def process(self, messages: list[Message]) -> None:
        with self._starting_afresh_on_error():
            ends: dict[PartitionKey, int] = {}
            messages = self._without_notes(messages, ends)
            if self.assigned:
                if messages or self.busy:
                    self._idle_from = float("inf")
                self.handle(messages, ends)
                self.last_step = time.monotonic()
                self._idle_from = min(self._idle_from, self.last_step + _IDLE_SECONDS)

    def start_afresh(self) -> None:
        """At the next poll. Safe to call from any thread."""
        self._stale = True

    def checked_partitions(self, names: Iterable[str]) -> dict[str, int]:
        """The partition counts, with these topics' as they are now. It fails if the journal may not be written to."""
        if self.settings.embedded:
            return dict(self.partitions)
        check_journal_ends(self.connection, self.partitions[JOURNAL])
        existing = self.connection.partitions()
        if absent := [topic for topic in map(self.connection.topic, names) if topic not in existing]:
            raise BrokerAwayError(f"{absent[0]} has been deleted, and is yet to be made again")
        return {**self.partitions, **{name: existing[self.connection.topic(name)] for name in names}}

    def fence_and_check(
        self, writers: Iterable[str], names: Iterable[str], compression: str = "lz4"
    ) -> tuple[list[TransactionalProducer], dict[str, int]]:
        """New writers, and `checked_partitions`. Input waits for both, so they are done at once."""
        with ThreadPoolExecutor(1) as pool:
            checked = pool.submit(self.checked_partitions, names)
            return fence(self.settings, writers, self.stopping, compression), checked.result()

    def committed(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Under read_committed the broker answers only once no transaction has offsets pending."""
        return committed_offsets(self.reader, places, REQUEST_SECONDS)

    def note_success(self) -> None:
        self.scale = min(1.0, self.scale * 1.25)

    def close(self) -> None:
        self.assigned = False
        self.drop_state()
        membership, reader = self._membership, self._reader
        self._membership, self._reader, self._held = None, None, set()
        if membership is not None:
            membership.leave()
        if reader is not None:
            with suppress(KafkaException):
                reader.close()

    def _follow_the_group(self) -> None:
        """It ends with no news left, so that no message is fetched that would not be handled."""
        membership = self.membership
        while membership.news:
            if gone := membership.take_news() & self._held:
                self.reader.incremental_unassign([TopicPartition(*place) for place in gone])
                self._held -= gone
                self.let_go(gone)
            new = sorted(membership.places - self._held)
            self.assigned &= not new
            with suppress(_RebalancingError):
                if starts := self.take_over(new):
                    look_up(self.reader, {place.topic for place in starts})
                    self.reader.incremental_assign(starts)
                self._held.update(new)
        self.assigned = membership.known

    def _without_notes(self, messages: list[Message], ends: dict[PartitionKey, int]) -> list[Message]:
        """The client tells of a partition's end, and of a fault, in a message."""
        notes = list(filter(Message.error, messages))
        for note in notes:
            if (error := note.error()) and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            ends[note.topic() or "", note.partition() or 0] = note.offset() or 0
        return list(filterfalse(Message.error, messages)) if notes else messages

    def _on_client_error(self, error: KafkaError) -> None:
        log.debug("%s: %s", self.name, error.str())

    @contextmanager
    def _starting_afresh_on_error(self) -> Iterator[None]:
        try:
            yield
        except StoppingError:
            self.close()
        except (KafkaException, BrokerAwayError, ShortTopicError) as error:
            cause = error.args[0]
            # An offset that is out of range is for the next takeover to explain.
            if not (isinstance(cause, KafkaError) and cause.code() == KafkaError._AUTO_OFFSET_RESET):
                raise_if_permanent(error, f"the {self.name} agent")
            reason = cause.str() if isinstance(cause, KafkaError) else error
            self.tally.restarts += 1
            log.warning("the %s agent starts again from its last commit: %s", self.name, reason)
            self.scale = max(_SMALLEST_SCALE, self.scale / 4)
            self.close()
            time.sleep(0.2)
