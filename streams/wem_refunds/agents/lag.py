"""Measure the lag of the two consumer groups, over all workers. The figures come from the broker alone."""

from typing import NamedTuple

from confluent_kafka import Consumer, KafkaException, TopicPartition

from wem_refunds.journal.market_offsets import read_market_metadata
from wem_refunds.kafka.connection import Connection, committed_offsets, raise_if_group_is_forbidden
from wem_refunds.kafka.groups import INTAKE, MARKET, group_observer
from wem_refunds.kafka.offsets import PartitionKey
from wem_refunds.topics import FEEDS, JOURNAL, offsets_at

# Each partition's committed offset, and its end.
Positions = dict[PartitionKey, tuple[int, int]]


class Lag(NamedTuple):
    """The unprocessed offsets on the feeds and on the journal, and the intervals still in their grace period."""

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
    """Measures `Lag`, and keeps the positions from the last measurement in `feeds` and `journal`.

    Committed offsets are read through consumers that never join their group. The admin call for that,
    `list_consumer_group_offsets`, crashes librdkafka 2.16 when the coordinator has moved.
    """

    def __init__(self, connection: Connection) -> None:
        self.feeds: Positions = {}
        self.journal: Positions = {}
        self._connection, self._admin = connection, connection.admin()
        self._intake, self._market = group_observer(connection, INTAKE), group_observer(connection, MARKET)

    def measure(self) -> Lag:
        """Measure the feeds first, so that input moving from them to the journal is counted at least once."""
        existing = self._connection.partitions(self._admin)
        feeds, journal = (
            {topic: existing.get(topic, 0) for topic in map(self._connection.topic, names)}
            for names in (FEEDS, [JOURNAL])
        )
        self.feeds, _ = self._positions(self._intake, feeds)
        self.journal, committed = self._positions(self._market, journal)
        behind = (sum(max(0, end - at) for at, end in positions.values()) for positions in (self.feeds, self.journal))
        return Lag(next(behind), next(behind), sum(len(read_market_metadata(place).held) for place in committed))

    def _positions(self, group: Consumer, topics: dict[str, int]) -> tuple[Positions, list[TopicPartition]]:
        # This also drains the client's queue of logs and errors.
        raise_if_group_is_forbidden(group)
        committed = committed_offsets(group, [(topic, p) for topic, count in topics.items() for p in range(count)], 3)
        try:
            ends = offsets_at(self._admin, topics) if committed else {}
        except KafkaException:
            # An admin client never refreshes the leader epochs that it has cached, so this client would fail for ever.
            self._admin = self._connection.admin()
            raise
        return {(p.topic, p.partition): (max(0, p.offset), ends[p.topic, p.partition]) for p in committed}, committed
