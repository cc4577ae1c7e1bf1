"""Where each market's last checkpoint was, so that a takeover need not read years of them."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from wem_refunds.kafka.connection import Connection
from wem_refunds.results.checkpoints import CheckpointInPartition, decode_checkpoint, replaces
from wem_refunds.topics import CHECKPOINTS

_MESSAGES_AT_ONCE = 2_000


class _Mark(NamedTuple):
    placed: CheckpointInPartition
    offset: int


class _Read(NamedTuple):
    """By market, the highest checkpoint that is before `positions`."""

    marks: dict[str, _Mark]
    positions: dict[int, int]


class CheckpointPositions:
    """They only say where to start: a checkpoint counts once it has been read from the topic again.

    What is known is replaced, never changed, since the standby's thread and the market stage's both read on.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._known = connection, _Read({}, {})

    def forget(self) -> None:
        self._known = _Read({}, {})

    def read_on(self, partitions: int) -> Iterator[None]:
        """To the topic's end, a slice at a time."""
        known = self._known
        read = _Read(known.marks.copy(), known.positions.copy())
        for _ in self._read(read, partitions, {}, lambda: None):
            yield
        if self._known is known:
            self._known = read

    def highest(
        self, wanted: Callable[[str], bool], partitions: int, at_least: Mapping[int, int], on_wait: Callable[[], None]
    ) -> dict[str, CheckpointInPartition]:
        """The last checkpoint of each `wanted` market. If one is not where it was, the whole topic is read."""
        known = self._known
        expected = {market: mark for market, mark in known.marks.items() if wanted(market)}
        read = _Read({market: mark for market, mark in known.marks.items() if not wanted(market)}, {**known.positions})
        for mark in expected.values():
            read.positions[mark.placed.partition] = min(mark.offset, read.positions[mark.placed.partition])
        missing = set(expected)
        for marks in self._read(read, partitions, at_least, on_wait):
            missing -= {market for market, mark in marks if expected.get(market) == mark}
        if missing:
            self.forget()
            return self.highest(wanted, partitions, at_least, on_wait)
        self._known = read
        return {market: mark.placed for market, mark in read.marks.items() if wanted(market)}

    def _read(
        self, read: _Read, partitions: int, at_least: Mapping[int, int], on_wait: Callable[[], None]
    ) -> Iterator[list[tuple[str, _Mark]]]:
        topic, starts = self._connection.topic(CHECKPOINTS), read.positions.copy()
        polls = self._connection.read(topic, range(partitions), at_least, _MESSAGES_AT_ONCE, starts, False, on_wait)
        for messages in polls:
            marks = []
            for message in messages:
                partition, offset = message.partition() or 0, message.offset() or 0
                read.positions[partition] = offset + 1
                if checkpoint := decode_checkpoint(message, None):
                    marks.append((checkpoint.market, _Mark(CheckpointInPartition(checkpoint, partition), offset)))
            for market, mark in marks:
                if market not in read.marks or replaces(mark.placed.checkpoint, read.marks[market].placed.checkpoint):
                    read.marks[market] = mark
            yield marks
