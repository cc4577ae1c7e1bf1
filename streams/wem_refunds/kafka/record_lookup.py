"""Check that a record still exists at a known offset."""

import time
from collections.abc import Collection
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.digests import digest_of
from wem_refunds.kafka.errors import BrokerAwayError
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey

RecordPosition = tuple[PartitionKey, int]
# The records to look up were committed, and an earlier open transaction must not hide them.
_SETTINGS = {
    "isolation.level": "read_uncommitted",
    "auto.offset.reset": "latest",
    "fetch.wait.max.ms": 10,
    "queued.min.messages": 1,
}


def digests_at(connection: Connection, spots: Collection[RecordPosition]) -> dict[RecordPosition, str]:
    """The digest of the record at each position. A position that holds no record is left out."""
    found: dict[RecordPosition, str] = {}
    waiting = set(spots)
    while waiting:
        # A consumer has one position in a partition, so each round takes one offset from each partition.
        asked = dict(waiting)
        waiting -= set(asked.items())
        found |= _fetch_one_per_partition(connection, asked)
    return found


def _fetch_one_per_partition(connection: Connection, asked: dict[PartitionKey, int]) -> dict[RecordPosition, str]:
    found, deadline = {}, time.monotonic() + 3 * REQUEST_SECONDS
    with closing(connection.consumer(_SETTINGS)) as consumer:
        consumer.assign([TopicPartition(*place, offset) for place, offset in asked.items()])
        while asked:
            if time.monotonic() > deadline:
                raise BrokerAwayError(f"the Kafka broker at {connection.broker} does not serve {min(asked)[0]}")
            if (message := consumer.poll(0.1)) is None:
                continue
            place, error = (message.topic() or "", message.partition() or 0), message.error()
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if (offset := asked.pop(place, None)) is not None:
                consumer.pause([TopicPartition(*place)])
                if not error and message.offset() == offset:
                    found[place, offset] = digest_of(message.value() or b"")
    return found
