"""Send tombstones for rows that were withdrawn long ago, so that compaction drops their keys."""

import time
from collections.abc import Collection, Iterable
from itertools import islice

from confluent_kafka import Message

from wem_refunds.engine.tables import WITHDRAWN
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.offsets import PartitionKey
from wem_refunds.kafka.transactions import TransactionalProducer

_WITHDRAWAL = f'"status":"{WITHDRAWN}"'.encode()
_POLLS_A_STEP, _MOST_TOMBSTONES = 3, 20_000
_BUSY_REST_SECONDS, _LONGEST_REST_SECONDS = 1, 3_600


class WithdrawnRowCleaner:
    """Follows a task's result partitions, and tombstones the keys withdrawn at least `after_seconds` ago.

    The cleaner runs between the task's transactions, and sends only after reading everything that the task wrote. So a
    key that was withdrawn and then published again is never deleted.
    """

    def __init__(
        self,
        connection: Connection,
        writer: TransactionalProducer,
        places: Iterable[PartitionKey],
        after_seconds: float,
    ) -> None:
        self._connection, self._writer, self._after_seconds = connection, writer, after_seconds
        self._read = dict.fromkeys(places, 0)
        self._withdrawn_at: dict[PartitionKey, dict[bytes, float]] = {place: {} for place in self._read}
        self._next_step = 0.0

    def step(self, markets: Collection[str]) -> bool:
        """Send the tombstones that are due for these markets. Return whether the task has any to commit."""
        if time.monotonic() < self._next_step:
            return False
        sent = False
        caught_up = all(map(self._catch_up, self._read))
        for place, withdrawn_at in self._withdrawn_at.items() if caught_up else ():
            cutoff, ours = time.time() - self._after_seconds, tuple(f"{code}|".encode() for code in markets)
            old = (key for key, at in withdrawn_at.items() if at <= cutoff and key.startswith(ours))
            keys = list(islice(old, _MOST_TOMBSTONES))
            self._writer.send(*place, keys, [None] * len(keys))
            sent |= bool(keys)
        rest = min(self._after_seconds, _LONGEST_REST_SECONDS) if caught_up and not sent else 0
        self._next_step = time.monotonic() + max(rest, _BUSY_REST_SECONDS)
        return sent

    def _catch_up(self, place: PartitionKey) -> bool:
        """Read a few more batches of a partition. Return whether the partition is now read to its end."""
        (topic, partition), end = place, self._writer.ends[place]
        if self._read[place] >= end:
            return True
        polls = self._connection.read(
            topic, [partition], {partition: end}, starts={partition: self._read[place]}, whole=False
        )
        for number, messages in enumerate(polls, 1):
            self._note(place, messages)
            if number > _POLLS_A_STEP and self._read[place] < end:
                return False
        self._read[place] = max(end, self._read[place])
        return True

    def _note(self, place: PartitionKey, messages: list[Message]) -> None:
        withdrawn_at = self._withdrawn_at[place]
        for message in messages:
            if _WITHDRAWAL in (message.value() or b""):
                withdrawn_at[message.key() or b""] = message.timestamp()[1] / 1000
            elif withdrawn_at:
                withdrawn_at.pop(message.key() or b"", None)
            self._read[place] = (message.offset() or 0) + 1
