"""Tombstones for rows that were withdrawn long ago, so that compaction drops their keys."""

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
    """It runs between its owner's transactions, and acts only once it has read them all.

    So a key that has come back to life is never deleted.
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
        """Says whether it sent any, for its owner to commit."""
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
