"""The poll loop that both agents share: follow the group's assignment, fetch, and restart after a Kafka error."""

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
from wem_refunds.kafka.reading import prefetch_metadata
from wem_refunds.kafka.transactions import StoppingError, TransactionalProducer, fence
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_check import check_journal_ends
from wem_refunds.topics import JOURNAL, raise_if_permanent

log = logging.getLogger(__name__)
_POLL_SECONDS = 0.1
# Shorter while joining, because a poll waits out its whole timeout even after a rebalance callback.
_JOINING_POLL_SECONDS = 0.02
_IDLE_SECONDS = 0.25
_SMALLEST_SCALE = 1 / 256


class _RebalancingError(Exception):
    """The assignment changed again while partitions were being taken over."""


class Stage(ABC):
    """One agent's consume-process-produce loop, in the consumer group `PREFIX.name`.

    `poll` and `process` alternate on one thread, so the assignment never changes in the middle of a batch.

    A partition is read only after `take_over` has fenced its previous producer. A partition that was revoked is always
    taken over afresh, even if it comes straight back.

    After a Kafka error nothing in memory is trusted: the stage leaves the group, joins again, and restores from the
    committed offsets. `scale` then shrinks the next batches, so that a transaction too slow to commit does not fail the
    same way for ever.
    """

    name: str
    # The most messages in one batch, and in one fetch. A batch may be made of several fetches.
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
        self._taken_over: set[PartitionKey] = set()
        self._restart_requested = False
        self._idle_from = 0.0

    @abstractmethod
    def topics(self) -> list[str]: ...

    @abstractmethod
    def take_over(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """Start on newly assigned partitions: fence, restore, and return the offsets to read from.

        `places` are in addition to any partitions that the stage already has.
        """

    @abstractmethod
    def drop_state(self) -> None:
        """Abort any open transaction, and forget the state of every partition."""

    def let_go(self, places: set[PartitionKey]) -> None:
        """Drop the state of revoked partitions. The range assignor always revokes them all."""
        self.drop_state()

    @abstractmethod
    def handle(self, messages: list[Message], ends: Mapping[PartitionKey, int]) -> None:
        """Process a batch in bounded time. `ends` has the end offset of each partition that was read to its end."""

    @property
    def busy(self) -> bool:
        """Whether there is work to do even if no message comes."""
        return False

    @property
    def idle(self) -> bool:
        """Whether the stage has had nothing to do for a moment. Safe to call from any thread."""
        return time.monotonic() >= self._idle_from

    @property
    def membership(self) -> Membership:
        if self._membership is None:
            self._membership = Membership(self.settings, self.name, self.topics(), self.assignor)
        return self._membership

    @property
    def consumer(self) -> Consumer:
        """The consumer that is a member of the group. It fetches no records."""
        return self.membership.consumer

    @property
    def reader(self) -> Consumer:
        """The consumer that fetches. It never joins the group, so a rebalance neither pauses nor rewinds it."""
        if self._reader is None:
            self._reader = self.connection.consumer(
                {
                    "group.id": self.connection.topic(self.name),
                    "auto.offset.reset": self.offset_reset,
                    "topic.metadata.refresh.interval.ms": 30_000,
                    "error_cb": self._on_client_error,
                    # The demo's broker waits out a fetch's whole timeout, even when a message arrives.
                    **({"fetch.wait.max.ms": 5} if self.settings.embedded else {}),
                }
            )
        return self._reader

    def poll(self) -> list[Message]:
        """Apply any change of assignment, then fetch the next messages."""
        if self._restart_requested:
            self._restart_requested = False
            self.close()
        with self._restarting_on_error():
            reader, joining = self.reader, not (self._taken_over or self.assigned)
            self.membership.listen(_JOINING_POLL_SECONDS if joining else 0)
            self._apply_assignment()
            first = reader.poll(0 if self.busy or not self.assigned else _POLL_SECONDS)
            return [] if first is None else [first, *self._fetch()]
        return []

    def waiting_messages(self, ends: dict[PartitionKey, int]) -> list[Message]:
        """Fetch more without waiting, for a batch larger than `messages_at_once`. Adds partition ends to `ends`."""
        return self._records_only(self._fetch(), ends)

    def _fetch(self) -> list[Message]:
        return self.reader.consume(min(self.messages_at_once, max(1, int(self.batch_messages * self.scale))), 0)

    def give_way_to_a_rebalance(self) -> None:
        """Interrupt a takeover if the assignment has changed. Call this whenever `take_over` waits.

        The wait may be for a dead worker's transaction, which stays open until that worker's partitions are reassigned.
        """
        self.membership.listen()
        if self.stopping():
            raise StoppingError
        if self.membership.news:
            raise _RebalancingError

    def process(self, messages: list[Message]) -> None:
        with self._restarting_on_error():
            ends: dict[PartitionKey, int] = {}
            messages = self._records_only(messages, ends)
            if self.assigned:
                if messages or self.busy:
                    self._idle_from = float("inf")
                self.handle(messages, ends)
                self.last_step = time.monotonic()
                self._idle_from = min(self._idle_from, self.last_step + _IDLE_SECONDS)

    def start_afresh(self) -> None:
        """Drop all state and rejoin the group at the next poll. Safe to call from any thread."""
        self._restart_requested = True

    def checked_partitions(self, names: Iterable[str]) -> dict[str, int]:
        """Every topic's partition count, fetched again for `names`. Fails if the journal is unsafe to write to."""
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
        """Create a fencing producer for each of `writers`, and return them with `checked_partitions(names)`.

        Input waits for both steps, so they run in parallel.
        """
        with ThreadPoolExecutor(1) as pool:
            checked = pool.submit(self.checked_partitions, names)
            return fence(self.settings, writers, self.stopping, compression), checked.result()

    def committed(self, places: list[PartitionKey]) -> list[TopicPartition]:
        """The committed offsets. Under read_committed, the broker answers once no transaction has offsets pending."""
        return committed_offsets(self.reader, places, REQUEST_SECONDS)

    def note_success(self) -> None:
        """Let batches grow back towards full size after a commit."""
        self.scale = min(1.0, self.scale * 1.25)

    def close(self) -> None:
        self.assigned = False
        self.drop_state()
        membership, reader = self._membership, self._reader
        self._membership, self._reader, self._taken_over = None, None, set()
        if membership is not None:
            membership.leave()
        if reader is not None:
            with suppress(KafkaException):
                reader.close()

    def _apply_assignment(self) -> None:
        """Drop revoked partitions and take over new ones.

        This repeats until no change is pending, so that no message is fetched that would not be handled.
        """
        membership = self.membership
        while membership.news:
            if revoked := membership.take_news() & self._taken_over:
                self.reader.incremental_unassign([TopicPartition(*place) for place in revoked])
                self._taken_over -= revoked
                self.let_go(revoked)
            new = sorted(membership.places - self._taken_over)
            self.assigned &= not new
            with suppress(_RebalancingError):
                if starts := self.take_over(new):
                    prefetch_metadata(self.reader, {place.topic for place in starts})
                    self.reader.incremental_assign(starts)
                self._taken_over.update(new)
        self.assigned = membership.known

    def _records_only(self, messages: list[Message], ends: dict[PartitionKey, int]) -> list[Message]:
        """Filter out the client's events: note each end of partition in `ends`, and raise any other error."""
        events = list(filter(Message.error, messages))
        for event in events:
            if (error := event.error()) and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            ends[event.topic() or "", event.partition() or 0] = event.offset() or 0
        return list(filterfalse(Message.error, messages)) if events else messages

    def _on_client_error(self, error: KafkaError) -> None:
        log.debug("%s: %s", self.name, error.str())

    @contextmanager
    def _restarting_on_error(self) -> Iterator[None]:
        try:
            yield
        except StoppingError:
            self.close()
        except (KafkaException, BrokerAwayError, ShortTopicError) as error:
            cause = error.args[0]
            # An offset that is out of range is not fatal here: the next takeover finds and reports the cause.
            if not (isinstance(cause, KafkaError) and cause.code() == KafkaError._AUTO_OFFSET_RESET):
                raise_if_permanent(error, f"the {self.name} agent")
            reason = cause.str() if isinstance(cause, KafkaError) else error
            self.tally.restarts += 1
            log.warning("the %s agent starts again from its last commit: %s", self.name, reason)
            self.scale = max(_SMALLEST_SCALE, self.scale / 4)
            self.close()
            time.sleep(0.2)
