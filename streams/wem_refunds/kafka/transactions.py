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
from wem_refunds.kafka.digests import NOTHING, JournalDigest, digest_of
from wem_refunds.kafka.first_message import StartedPartitions
from wem_refunds.kafka.offsets import PartitionKey

log = logging.getLogger(__name__)
_ATTEMPT_SECONDS = 5


class StoppingError(Exception):
    """The worker was told to stop while it waited for the broker."""


@contextmanager
def _as_kafka_errors() -> Iterator[None]:
    """When a producer is fenced while a delivery report is due, the client wraps that error in a `SystemError`."""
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
    """A transactional producer. Making one fences every earlier writer of the same name, and ends its transaction."""

    def __init__(
        self, settings: ClientSettings, name: str, stopping: Callable[[], bool], compression: str = "lz4"
    ) -> None:
        self._stopping, self._seconds = stopping, settings.transaction_seconds
        self._producer = settings.connection.producer(
            {
                "transactional.id": settings.connection.topic(name),
                "compression.type": compression,
                # A live batch's first rows are then on their way while the rest are worked out.
                "linger.ms": 3,
                # The quickest. For lz4 that is the default, and its levels are another, slower method.
                **({"compression.level": 1} if compression == "zstd" else {}),
                "transaction.timeout.ms": int(settings.transaction_seconds * 1000),
            }
        )
        self._open, self._primed = False, StartedPartitions()
        self.ends: dict[PartitionKey, int] = {}
        self.last: dict[PartitionKey, JournalDigest] = {}
        self._doubt: str | None = None
        self._retrying(self._producer.init_transactions)

    @_as_kafka_errors()
    def send(
        self, topic: str, partition: int, keys: Sequence[bytes | str | None], values: Sequence[bytes | None]
    ) -> None:
        """Add messages to the transaction. After `flush`, `ends` and `last` say where they went."""
        if not values:
            return
        self._begin()
        if partition not in (primed := self._primed.of(topic)):
            primed.add(partition)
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
        # Delivery reports are slow, and a failed delivery fails the commit anyway: only the last one is asked for.
        note_end = partial(self._note_end, len(values))
        last = partial(produce, topic, values[-1], keys[-1], partition, on_delivery=note_end)
        produce_waiting(self._producer, last)
        # This frees what was delivered, so that the next messages reuse its memory.
        self._producer.poll(0)

    def append(self, journal: str, partition: int, due: Sequence[Record]) -> None:
        """Commit these records to a partition of the topic `journal`. `ends` then has the offset after them."""
        self.send(journal, partition, [record.key() for record in due], [record.value() for record in due])
        self.flush()
        self.commit()

    @_as_kafka_errors()
    def flush(self) -> None:
        while self._producer.flush(1):
            if self._stopping():
                raise StoppingError
        if self._doubt:
            raise BrokerAwayError(self._doubt)

    def commit(self, consumer: Consumer | None = None, offsets: Sequence[TopicPartition] = ()) -> None:
        """The broker takes the offsets only from a current member of the consumer's group."""
        self._begin()
        if consumer is not None:
            membership = consumer.consumer_group_metadata()
            self._retrying(partial(self._producer.send_offsets_to_transaction, list(offsets), membership))
        self._retrying(self._producer.commit_transaction)
        self._open = False

    def abandon(self) -> None:
        """Abort if the broker lets us. If not, the next writer of this name does it."""
        if self._open:
            try:
                self._bounded(self._producer.abort_transaction, 2)
            except (KafkaException, BrokerAwayError) as error:
                log.info("left a transaction for its successor to abort: %s", error)

    def _begin(self) -> None:
        if not self._open:
            self._producer.begin_transaction()
            self._open = True

    def _note_end(self, count: int, error: KafkaError | None, message: Message) -> None:
        place, offset, value = (message.topic() or "", message.partition() or 0), message.offset(), message.value()
        if error:
            return
        # A retry that the broker had already taken may be answered with no offset.
        if offset is None or offset < 0:
            self._doubt = f"Kafka did not say where it put a message of {place[0]}"
            return
        if offset + 1 - count < max(self.ends.get(place, 0), self.last.get(place, NOTHING).offset + 1):
            self._doubt = f"{place[0]} partition {place[1]} has lost messages that were written to it"
        self.ends[place] = offset + 1
        # The newest goes last. Compaction drops a tombstone, so it cannot be looked for later.
        self.last.pop(place, None)
        if value is not None:
            self.last[place] = JournalDigest(offset, digest_of(value))

    def _retrying(self, call: Callable[[float], object]) -> None:
        """A retriable call is repeated, and resumes where it was. Any other error is the caller's to handle."""
        deadline = time.monotonic() + self._seconds
        while True:
            try:
                self._bounded(call, _ATTEMPT_SECONDS)
            except KafkaException as error:
                if not error.args[0].retriable() or time.monotonic() > deadline:
                    raise
                if self._stopping():
                    raise StoppingError from None
                log.warning("waiting for the Kafka broker: %s", error.args[0].str())
            else:
                return

    @_as_kafka_errors()
    def _bounded(self, call: Callable[[float], object], seconds: float) -> None:
        """After a broker crash, librdkafka 2.16 can ignore a call's timeout for good. So the call has a thread."""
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
            # The producer is left behind, and the next writer of its name fences it.
            self._open = False
            raise BrokerAwayError("a call to Kafka did not return") from None


def fence(
    settings: ClientSettings, names: Iterable[str], stopping: Callable[[], bool], compression: str = "lz4"
) -> list[TransactionalProducer]:
    with ThreadPoolExecutor(8) as pool:
        return list(pool.map(lambda name: TransactionalProducer(settings, name, stopping, compression), names))
