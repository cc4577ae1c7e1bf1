"""Find open transactions that block readers, and read a group's committed offsets if the ACLs allow."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

from confluent_kafka import KafkaError, KafkaException, TopicPartition

from wem_refunds.errors import RefundsError
from wem_refunds.kafka.connection import Connection, committed_offsets
from wem_refunds.kafka.errors import BrokerAwayError, OpenTransactionError
from wem_refunds.kafka.groups import group_observer
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey, offsets_of
from wem_refunds.kafka.reading import OPEN_TRANSACTION_SECONDS, partition_offsets

_NOT_ALLOWED = (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError.TOPIC_AUTHORIZATION_FAILED)


def visible_commits(connection: Connection, group: str, places: Sequence[PartitionKey]) -> list[TopicPartition]:
    """The group's committed offsets, or [] if the ACLs deny them: a reader needs no access to the groups."""
    with closing(group_observer(connection, group)) as consumer:
        try:
            return committed_offsets(consumer, places, 3 * REQUEST_SECONDS)
        except RefundsError:
            # `committed_offsets` raises this when the ACLs deny access to the group.
            return []
        except KafkaException as error:
            if (cause := error.args[0]).code() in _NOT_ALLOWED:
                return []
            raise BrokerAwayError(
                f"Kafka does not give the offsets of {connection.topic(group)}: {cause.str()}"
            ) from None


def open_transactions(
    connection: Connection, places: Sequence[PartitionKey], pause: Callable[[], object] = lambda: None
) -> list[OpenTransactionError]:
    """Wait until each partition is readable to its present end. Return an error for each that stays blocked."""
    # The admin client is created first, so that it connects while the end offsets are fetched.
    admin, hidden = connection.admin(), partition_offsets(connection, places)
    deadline = time.monotonic() + OPEN_TRANSACTION_SECONDS
    while True:
        try:
            readable = offsets_of(admin, hidden, readable=True)
        except KafkaException as error:
            if time.monotonic() > deadline:
                raise BrokerAwayError(f"Kafka does not say where {places[0][0]} ends: {error.args[0].str()}") from None
            admin = connection.admin()
        else:
            hidden = {place: end for place, end in hidden.items() if readable[place] < end}
            if not hidden or time.monotonic() > deadline:
                return [OpenTransactionError(*place, readable[place], end) for place, end in hidden.items()]
        time.sleep(0.05)
        pause()
