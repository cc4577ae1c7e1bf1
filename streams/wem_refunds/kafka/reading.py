"""Read a topic to its end offsets. A read that cannot get there raises an error, and never returns short."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, suppress
from typing import Any, Protocol

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from wem_refunds.errors import RefundsError
from wem_refunds.kafka.admin_reuse import Admin
from wem_refunds.kafka.errors import BrokerAwayError, OpenTransactionError, ShortTopicError
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey, offsets_of

# Long enough for the worker that takes over from a dead worker to abort the dead worker's transaction.
OPEN_TRANSACTION_SECONDS = 20.0
_NEW_TOPIC_SECONDS = 3
_LOOK_UP_SECONDS = 1


class Clients(Protocol):
    """The part of a `Connection` that reading needs. `Connection.read` is built on this module."""

    @property
    def broker(self) -> str: ...

    def consumer(self, settings: Mapping[str, Any] | None = None) -> Consumer: ...

    def admin(self) -> Admin: ...

    def lent_admin(self) -> AbstractContextManager[Admin]: ...


def partition_offsets(
    connection: Clients, places: Sequence[PartitionKey], start: bool = False, readable: bool = False
) -> dict[PartitionKey, int]:
    """Each partition's end offset, or start offset, as `offsets_of` gives them. Retries during a leader change."""
    started = time.monotonic()
    while places:
        try:
            with connection.lent_admin() as admin:
                # Without metadata, the client sometimes takes three seconds to answer an offset request.
                admin.list_topics(places[0][0], REQUEST_SECONDS)
                return offsets_of(admin, places, start=start, readable=readable)
        except KafkaException as error:
            cause = error.args[0]
            if cause.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise RefundsError(f"{places[0][0]} cannot be read: {cause.str()}") from None
            unknown = cause.code() in (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError._UNKNOWN_PARTITION)
            if time.monotonic() - started > (_NEW_TOPIC_SECONDS if unknown else 3 * REQUEST_SECONDS):
                raise BrokerAwayError(f"Kafka does not say where {places[0][0]} ends: {cause.str()}") from None
            time.sleep(0.1)
    return {}


def read_topic(
    connection: Clients,
    topic: str,
    partitions: Sequence[int],
    at_least: Mapping[int, int],
    batch: int,
    starts: Mapping[int, int],
    whole: bool,
    on_wait: Callable[[], None],
) -> Iterator[list[Message]]:
    """The implementation of `Connection.read`, which describes the parameters."""
    ends = {
        place[1]: end
        for place, end in partition_offsets(connection, [(topic, number) for number in partitions]).items()
    }
    for partition, end in ends.items():
        if end < at_least.get(partition, 0):
            raise ShortTopicError(
                f"{topic} partition {partition} ends at offset {end}, but held messages up to {at_least[partition]}: "
                "it has lost its end, or was deleted. `wem-refunds verify` says how to put that right"
            )
    needed = {
        number: end if whole else at_least.get(number, 0) for number, end in ends.items() if end > starts.get(number, 0)
    }
    if not needed:
        return
    with closing(connection.consumer({"fetch.wait.max.ms": 10, "auto.offset.reset": "earliest"})) as consumer:
        # Offset 0 is fetched at once, where asking for "the beginning" waits half a second for the leader.
        consumer.assign([TopicPartition(topic, partition, starts.get(partition, 0)) for partition in needed])
        stopped_at, last_heard = dict[int, int](), time.monotonic()
        while needed:
            messages = consumer.consume(batch, 0.02)
            for marker in filter(Message.error, messages):
                error, partition = marker.error(), marker.partition() or 0
                if error and error.code() != KafkaError._PARTITION_EOF:
                    forbidden = error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED
                    raise (RefundsError if forbidden else BrokerAwayError)(f"{topic} cannot be read: {error.str()}")
                stopped_at[partition] = marker.offset() or 0
                if stopped_at[partition] >= needed.get(partition, 0):
                    needed.pop(partition, None)
            if messages:
                yield [message for message in messages if not message.error()]
                last_heard = time.monotonic()
                continue
            on_wait()
            if time.monotonic() - last_heard > OPEN_TRANSACTION_SECONDS:
                _raise_if_hidden(
                    connection, topic, {number: needed[number] for number in needed.keys() & stopped_at.keys()}
                )
                if time.monotonic() - last_heard > 6 * REQUEST_SECONDS:
                    raise BrokerAwayError(
                        f"the Kafka broker at {connection.broker} stopped answering while {topic} was read"
                    )
                time.sleep(1)


def _raise_if_hidden(connection: Clients, topic: str, needed: Mapping[int, int]) -> None:
    """Raise `OpenTransactionError` if an open transaction starts before a needed offset."""
    admin = connection.admin()
    try:
        readable = offsets_of(admin, [(topic, partition) for partition in needed], readable=True)
    except KafkaException:
        return
    for (_, partition), offset in readable.items():
        if offset < needed[partition]:
            raise OpenTransactionError(topic, partition, offset, needed[partition])


def prefetch_metadata(consumer: Consumer, topics: Iterable[str]) -> None:
    """Fetch these topics' metadata. Without this before `assign`, a connected client can wait up to a second."""
    with suppress(KafkaException):
        for topic in topics:
            consumer.list_topics(topic, _LOOK_UP_SECONDS)
