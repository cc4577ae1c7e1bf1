"""How far the workers, all of them together, are behind their input. The broker alone is asked."""

from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from wem_refunds.agents.connection import Connection, committed_offsets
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


class LagMeter:
    """Offsets are read through consumers that never join their group.

    The admin call for that, `list_consumer_group_offsets`, crashes librdkafka 2.16 when the coordinator has moved.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._admin = connection, connection.admin()
        # Under read_committed the broker would wait for open transactions before it answered.
        self._intake, self._market = (
            connection.consumer({"group.id": connection.topic(group), "isolation.level": "read_uncommitted"})
            for group in ("intake", "market")
        )

    def measure(self) -> Lag:
        """Intake is asked first, so that work passing from it to the journal is counted at least once."""
        existing = self._connection.partitions(self._admin)
        feeds, journal = (
            {topic: existing.get(topic, 0) for topic in map(self._connection.topic, names)}
            for names in (FEEDS, [JOURNAL])
        )
        feed_messages, _ = self._behind(self._intake, feeds)
        journal_entries, committed = self._behind(self._market, journal)
        return Lag(feed_messages, journal_entries, sum(len(read_progress(place).held) for place in committed))

    def _behind(self, group: Consumer, topics: dict[str, int]) -> tuple[int, list[TopicPartition]]:
        # This only drains the client's queue of logs and errors.
        group.poll(0)
        committed = committed_offsets(group, [(topic, p) for topic, count in topics.items() for p in range(count)], 3)
        try:
            ends = offsets_at(self._admin, topics) if committed else {}
        except KafkaException:
            # An admin client never refreshes the leader epochs that it has cached, so it would fail for ever.
            self._admin = self._connection.admin()
            raise
        return sum(max(0, ends[p.topic, p.partition] - max(0, p.offset)) for p in committed), committed
