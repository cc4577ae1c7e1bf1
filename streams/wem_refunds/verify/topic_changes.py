"""Notice, while a worker runs, that a topic was deleted, truncated, given partitions or blocked by a transaction."""

import time
from collections.abc import Iterator, Mapping

from confluent_kafka import KafkaException

from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import OpenTransactionError
from wem_refunds.kafka.offsets import PartitionKey, offsets_of, partitions_of
from wem_refunds.topics import CODES, FEEDS, REJECTED

# Longer than a transaction of ours takes, or a dead worker's stays open.
_BLOCKED_SECONDS = 15


class TopicWatch:
    def __init__(self, connection: Connection) -> None:
        self._connection, self._admin = connection, connection.admin()
        self._starts: dict[PartitionKey, int] = {}
        self._ends: dict[PartitionKey, int] = {}
        self._open_since: dict[tuple[PartitionKey, int], float] = {}

    def changes(self, partitions: Mapping[str, int]) -> list[str]:
        """A message for each change since the last call. `partitions` has the expected counts, by unprefixed name."""
        existing = self._connection.partitions(self._admin)
        counts = {self._connection.topic(name): count for name, count in partitions.items()}
        if changed := [topic for topic, count in counts.items() if existing.get(topic) != count]:
            self._starts, self._ends = {}, {}
            return [
                f"{topic} now has {existing[topic]} partitions" if topic in existing else f"{topic} has been deleted"
                for topic in changed
            ]
        try:
            return list(self._truncations(partitions_of(counts)))
        except KafkaException:
            # An admin client never refreshes the leader epochs that it has cached.
            self._admin = self._connection.admin()
            raise

    def blocks(self, seconds: float = _BLOCKED_SECONDS) -> dict[str, OpenTransactionError]:
        """By topic, the transactions that have been open for that long."""
        cutoff, ends = time.monotonic() - seconds, self._ends
        return {
            place[0]: OpenTransactionError(*place, offset, ends[place])
            for (place, offset), since in self._open_since.items()
            if since < cutoff and place in ends
        }

    def _truncations(self, places: list[PartitionKey]) -> Iterator[str]:
        ends, starts = offsets_of(self._admin, places), offsets_of(self._admin, places, start=True)
        readable = offsets_of(self._admin, places, readable=True)
        # Intake notices for itself when a feed's start passes it.
        may_expire = set(map(self._connection.topic, (*FEEDS, REJECTED, CODES)))
        for place in places:
            if ends[place] < self._ends.get(place, 0):
                yield f"{place[0]} partition {place[1]} has lost its end"
            elif starts[place] > self._starts.get(place, starts[place]) and place[0] not in may_expire:
                yield f"{place[0]} partition {place[1]} has lost its start"
        still_open = [(place, offset) for place, offset in readable.items() if offset < ends[place]]
        self._open_since = {key: self._open_since.get(key, time.monotonic()) for key in still_open}
        self._starts, self._ends = starts, ends
