"""Kafka transactions: one batch's output and its input offsets commit together or not at all."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Protocol

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from wem_refunds.kafka.connection import BrokerAwayError, ClientSettings, produce_waiting
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest, digest_of
from wem_refunds.kafka.first_message import StartedPartitions
from wem_refunds.kafka.offsets import PartitionKey

log = logging.getLogger(__name__)
_ATTEMPT_SECONDS = 5


class StoppingError(Exception):
    """The worker was told to stop while it waited for the broker."""


@contextmanager
def _as_kafka_errors() -> Iterator[None]:
    """Unwrap a `KafkaException` from a `SystemError`.

    The client wraps the error so when a producer is fenced while a delivery report is due.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KafkaException):
            raise cause from None
        raise


class Record(Protocol):
    def key(self) -> str | None: ...

    def value(self) -> bytes: ...


class TransactionalProducer:
    """A producer with the transactional id `PREFIX.name`. The first send begins a transaction.

    Creating the producer fences every earlier producer with that id, and ends the earlier producer's transaction.

    After `flush`, `ends` has the offset after the last message sent to each partition, and `last` has that message's
    offset and digest. A caller may fill in both with what earlier producers wrote.
    """

    def __init__(
        self, settings: ClientSettings, name: str, stopping: Callable[[], bool], compression: str = "lz4"
    ) -> None:
        self._stopping, self._seconds = stopping, settings.transaction_seconds
        self._producer = settings.connection.producer(
            {
                "transactional.id": settings.connection.topic(name),
                "compression.type": compression,
                # Short, so that a live batch's first rows are sent while the rest are calculated.
                "linger.ms": 3,
                # The fastest zstd level. lz4 is fastest by default, and giving it a level selects a slower method.
                **({"compression.level": 1} if compression == "zstd" else {}),
                "transaction.timeout.ms": int(settings.transaction_seconds * 1000),
            }
        )
        self._open, self._started_partitions = False, StartedPartitions()
        self.ends: dict[PartitionKey, int] = {}
        self.last: dict[PartitionKey, JournalDigest] = {}
        self._delivery_problem: str | None = None
        self._retrying(self._producer.init_transactions)

    @_as_kafka_errors()
    def send(
        self, topic: str, partition: int, keys: Sequence[bytes | str | None], values: Sequence[bytes | None]
    ) -> None:
        """Add messages for one partition to the transaction."""
        if not values:
            return
        self._begin()
        # The first message to a partition is delivered on its own: see `first_message.py`.
        if partition not in (started := self._started_partitions.of(topic)):
            started.add(partition)
            self.send(topic, partition, keys[:1], values[:1])
            self.flush()
            self.send(topic, partition, keys[1:], values[1:])
            return
        produce = self._producer.produce
        for value, key in zip(values[:-1], keys, strict=False):
            try:
                produce(topic, value, key, partition)
            except BufferError:
                produce_waiting(self._producer, partial(produce, topic, value, key, partition))
        # Delivery reports are slow, and a failed delivery fails the commit anyway, so only the last message has one.
        note_end = partial(self._note_end, len(values))
        last = partial(produce, topic, values[-1], keys[-1], partition, on_delivery=note_end)
        produce_waiting(self._producer, last)
        # Polling frees the delivered messages, so that the next messages reuse their memory.
        self._producer.poll(0)

    def append(self, journal: str, partition: int, due: Sequence[Record]) -> None:
        """Send records to a partition of the topic `journal`, and commit. `ends` then has the offset after them."""
        self.send(journal, partition, [record.key() for record in due], [record.value() for record in due])
        self.flush()
        self.commit()

    @_as_kafka_errors()
    def flush(self) -> None:
        """Wait for every message to be delivered. Raises an error if a delivery report is not as expected."""
        while self._producer.flush(1):
            if self._stopping():
                raise StoppingError
        if self._delivery_problem:
            raise BrokerAwayError(self._delivery_problem)

    def commit(self, consumer: Consumer | None = None, offsets: Sequence[TopicPartition] = ()) -> None:
        """Commit the transaction, with these input offsets of the consumer's group.

        If the consumer joined the group, the broker accepts the offsets only while the consumer is a current member.
        """
        self._begin()
        if consumer is not None:
            membership = consumer.consumer_group_metadata()
            self._retrying(partial(self._producer.send_offsets_to_transaction, list(offsets), membership))
        self._retrying(self._producer.commit_transaction)
        self._open = False

    def abandon(self) -> None:
        """Try to abort the open transaction. If that fails, the next producer with this id aborts it."""
        if self._open:
            try:
                self._call_with_timeout(self._producer.abort_transaction, 2)
            except (KafkaException, BrokerAwayError) as error:
                log.info("left a transaction for its successor to abort: %s", error)

    def _begin(self) -> None:
        if not self._open:
            self._producer.begin_transaction()
            self._open = True

    def _note_end(self, count: int, error: KafkaError | None, message: Message) -> None:
        """The delivery callback for the last of `count` messages: update `ends` and `last`."""
        place, offset, value = (message.topic() or "", message.partition() or 0), message.offset(), message.value()
        if error:
            return
        # A retry of a message that the broker had already written may be answered with no offset.
        if offset is None or offset < 0:
            self._delivery_problem = f"Kafka did not say where it put a message of {place[0]}"
            return
        if offset + 1 - count < max(self.ends.get(place, 0), self.last.get(place, EMPTY_DIGEST).offset + 1):
            self._delivery_problem = f"{place[0]} partition {place[1]} has lost messages that were written to it"
        self.ends[place] = offset + 1
        # Keep `last` in order of writing. A tombstone is left out: compaction removes it, so it cannot be looked up.
        self.last.pop(place, None)
        if value is not None:
            self.last[place] = JournalDigest(offset, digest_of(value))

    def _retrying(self, call: Callable[[float], object]) -> None:
        """Repeat a transactional call after a retriable error: the call resumes where it was. Raise other errors."""
        deadline = time.monotonic() + self._seconds
        while True:
            try:
                self._call_with_timeout(call, _ATTEMPT_SECONDS)
            except KafkaException as error:
                if not error.args[0].retriable() or time.monotonic() > deadline:
                    raise
                if self._stopping():
                    raise StoppingError from None
                log.warning("waiting for the Kafka broker: %s", error.args[0].str())
            else:
                return

    @_as_kafka_errors()
    def _call_with_timeout(self, call: Callable[[float], object], seconds: float) -> None:
        """Make the call on a separate thread: after a broker crash, librdkafka 2.16 can ignore its timeout for ever."""
        outcome: Future[object] = Future()

        def run() -> None:
            try:
                outcome.set_result(call(seconds))
            except Exception as error:
                outcome.set_exception(error)

        threading.Thread(target=run, daemon=True).start()
        try:
            outcome.result(2 * seconds)
        except TimeoutError:
            # This producer is given up, and the next producer with its id fences it.
            self._open = False
            raise BrokerAwayError("a call to Kafka did not return") from None


def fence(
    settings: ClientSettings, names: Iterable[str], stopping: Callable[[], bool], compression: str = "lz4"
) -> list[TransactionalProducer]:
    """Create a producer for each name, in parallel. That fences the earlier producers with those names."""
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(lambda name: TransactionalProducer(settings, name, stopping, compression), names))
