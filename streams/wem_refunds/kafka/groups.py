"""Query the committed offsets and the members of the workers' consumer groups, without joining the groups."""

from collections.abc import Iterable, Mapping
from contextlib import closing

from confluent_kafka import Consumer, TopicPartition

from wem_refunds.kafka.connection import Connection, committed_offsets
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey, answer_to, partitions_of

# The two consumer groups, named without the prefix.
INTAKE, MARKET = "intake", "market"


def group_observer(connection: Connection, group: str) -> Consumer:
    """A consumer that has the group's id but never subscribes, so it can read offsets without a rebalance."""
    # Under read_committed the broker would wait for open transactions before it answered.
    return connection.consumer({"group.id": connection.topic(group), "isolation.level": "read_uncommitted"})


def existing_partitions(
    connection: Connection, names: Iterable[str], existing: Mapping[str, int]
) -> list[PartitionKey]:
    """Every partition of the named topics. `existing` is the result of `Connection.partitions`."""
    return partitions_of({topic: existing.get(topic, 0) for topic in map(connection.topic, names)})


def committed_by(
    connection: Connection, group: str, names: Iterable[str], existing: Mapping[str, int]
) -> list[TopicPartition]:
    """The group's committed offset for each existing partition of the named topics. Negative if there is none."""
    places = existing_partitions(connection, names, existing)
    if not places:
        return []
    with closing(group_observer(connection, group)) as consumer:
        return committed_offsets(consumer, places, 3 * REQUEST_SECONDS)


def has_members(connection: Connection, group: str) -> bool:
    admin = connection.admin()
    (described,) = admin.describe_consumer_groups([connection.topic(group)], request_timeout=REQUEST_SECONDS).values()
    return bool(answer_to(described).members)
