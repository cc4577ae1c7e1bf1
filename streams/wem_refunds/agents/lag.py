"""How far the workers, all of them together, are behind their input. The broker alone is asked."""

from typing import NamedTuple

from confluent_kafka import ConsumerGroupTopicPartitions, KafkaException, TopicPartition
from confluent_kafka.admin import AdminClient

from wem_refunds.agents.connection import REQUEST_SECONDS, Connection
from wem_refunds.agents.progress import read_progress
from wem_refunds.agents.topics import FEEDS, JOURNAL, offsets_at


class Lag(NamedTuple):
    feed_messages: int
    journal_entries: int
    held_intervals: int

    @property
    def caught_up(self) -> bool:
        return not (self.feed_messages or self.journal_entries)

    @property
    def settled(self) -> bool:
        return self.caught_up and not self.held_intervals


def measure_lag(connection: Connection, admin: AdminClient) -> Lag:
    """Intake is asked first, so that work passing from it to the journal is counted at least once."""
    existing = connection.partitions(admin)
    feeds, journal = (
        {topic: existing.get(topic, 0) for topic in map(connection.topic, names)} for names in (FEEDS, [JOURNAL])
    )
    feed_messages, _ = _behind(admin, connection.topic("intake"), feeds)
    journal_entries, committed = _behind(admin, connection.topic("market"), journal)
    return Lag(feed_messages, journal_entries, sum(len(read_progress(place).held) for place in committed))


def _behind(admin: AdminClient, group: str, topics: dict[str, int]) -> tuple[int, list[TopicPartition]]:
    places = [TopicPartition(topic, partition) for topic, count in topics.items() for partition in range(count)]
    if not places:
        return 0, []
    asked = [ConsumerGroupTopicPartitions(group, places)]
    answer = admin.list_consumer_group_offsets(asked, request_timeout=REQUEST_SECONDS)[group].result()
    committed: list[TopicPartition] = answer.topic_partitions
    if failed := next((place.error for place in committed if place.error), None):
        raise KafkaException(failed)
    ends = offsets_at(admin, topics)
    return sum(max(0, ends[p.topic, p.partition] - max(0, p.offset)) for p in committed), committed
