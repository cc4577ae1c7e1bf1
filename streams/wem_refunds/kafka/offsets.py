"""Look up the start and end offsets of partitions with an admin client. `reading.extents` adds retries."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Future
from typing import Any

from confluent_kafka import IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from wem_refunds.kafka.errors import BrokerAwayError

REQUEST_SECONDS = 10
# A topic's full name and a partition number. Variables called `place` hold a `PartitionKey`.
PartitionKey = tuple[str, int]


def partitions_of(topics: Mapping[str, int]) -> list[PartitionKey]:
    """Every partition of these topics, given each topic's partition count."""
    return [(topic, partition) for topic, count in topics.items() for partition in range(count)]


def offsets_at(admin: AdminClient, topics: Mapping[str, int], start: bool = False) -> dict[PartitionKey, int]:
    """The end offset, or the start offset, of every partition of these topics. Open transactions are included."""
    return offsets_of(admin, partitions_of(topics), start=start)


def offsets_of(
    admin: AdminClient, places: Iterable[PartitionKey], start: bool = False, readable: bool = False
) -> dict[PartitionKey, int]:
    """The end offset, or the start offset, of each partition.

    With `readable`, the end is the last stable offset, where the oldest open transaction begins.
    """
    spec = OffsetSpec.earliest() if start else OffsetSpec.latest()  # type: ignore[no-untyped-call]
    isolation = IsolationLevel.READ_COMMITTED if readable else IsolationLevel.READ_UNCOMMITTED
    asked = {TopicPartition(*place): spec for place in places}
    answers = admin.list_offsets(asked, isolation_level=isolation, request_timeout=REQUEST_SECONDS) if asked else {}
    offsets = {(place.topic, place.partition): answer_to(answer).offset for place, answer in answers.items()}
    # While a partition has no leader, the client can answer with no error and no offset.
    if unknown := [place for place, offset in offsets.items() if offset < 0]:
        raise KafkaException(
            KafkaError(KafkaError.LEADER_NOT_AVAILABLE, "{} partition {} has no leader".format(*unknown[0]))
        )
    return offsets


def answer_to(request: Future[Any]) -> Any:
    """Wait, with a timeout, for the result of an admin request."""
    try:
        return request.result(4 * REQUEST_SECONDS)
    except TimeoutError:
        raise BrokerAwayError("a request to Kafka was never answered") from None
