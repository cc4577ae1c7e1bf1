"""What the workers' groups have committed, asked without joining them."""

from collections.abc import Iterable, Mapping
from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from wem_refunds.kafka.connection import Connection, committed_offsets
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey, answer_to, places_of

INTAKE, MARKET = "intake", "market"


def group_observer(connection: Connection, group: str) -> Consumer:
    # Under read_committed the broker would wait for open transactions before it answered.
    return connection.consumer({"group.id": connection.topic(group), "isolation.level": "read_uncommitted"})


def places_among(connection: Connection, names: Iterable[str], existing: Mapping[str, int]) -> list[PartitionKey]:
    return places_of({topic: existing.get(topic, 0) for topic in map(connection.topic, names)})


def committed_by(
    connection: Connection, group: str, names: Iterable[str], existing: Mapping[str, int]
) -> list[TopicPartition]:
    """For each partition of those of the topics that exist. The offset is negative where there is none."""
    places = places_among(connection, names, existing)
    if not places:
        return []
    with closing(group_observer(connection, group)) as consumer:
        return committed_offsets(consumer, places, 3 * REQUEST_SECONDS)


def has_members(connection: Connection, group: str) -> bool:
    admin = connection.admin()
    (described,) = admin.describe_consumer_groups([connection.topic(group)], request_timeout=REQUEST_SECONDS).values()
    return bool(answer_to(described).members)
