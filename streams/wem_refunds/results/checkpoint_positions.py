"""Remember the offset of each market's last checkpoint, so that a takeover need not read years of checkpoints."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from wem_refunds.kafka.connection import Connection
from wem_refunds.results.checkpoints import CheckpointInPartition, decode_checkpoint, replaces
from wem_refunds.topics import CHECKPOINTS

_MESSAGES_AT_ONCE = 2_000


class _CheckpointAtOffset(NamedTuple):
    placed: CheckpointInPartition
    offset: int


class _ReadSoFar(NamedTuple):
    """`marks` has each market's highest checkpoint below `positions`, the next offset to read in each partition."""

    marks: dict[str, _CheckpointAtOffset]
    positions: dict[int, int]


class CheckpointPositions:
    """A cache of where each market's last checkpoint is on the checkpoints topic.

    The cache only says where to start reading: a checkpoint counts once it has been read from the topic again. `_known`
    is replaced and never changed in place, because the standby and the market stage update it from different threads.
    """

    def __init__(self, connection: Connection) -> None:
        self._connection, self._known = connection, _ReadSoFar({}, {})

    def forget(self) -> None:
        self._known = _ReadSoFar({}, {})

    def read_on(self, partitions: int) -> Iterator[None]:
        """Bring the cache up to the topic's end. Yields after each poll, so that the caller can pause."""
        known = self._known
        read = _ReadSoFar(known.marks.copy(), known.positions.copy())
        for _ in self._read(read, partitions, {}, lambda: None):
            yield
        if self._known is known:
            self._known = read

    def highest(
        self, wanted: Callable[[str], bool], partitions: int, at_least: Mapping[int, int], on_wait: Callable[[], None]
    ) -> dict[str, CheckpointInPartition]:
        """The last checkpoint of each `wanted` market. If any is not at its cached offset, read the whole topic."""
        known = self._known
        expected = {market: mark for market, mark in known.marks.items() if wanted(market)}
        read = _ReadSoFar(
            {market: mark for market, mark in known.marks.items() if not wanted(market)}, {**known.positions}
        )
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
        self, read: _ReadSoFar, partitions: int, at_least: Mapping[int, int], on_wait: Callable[[], None]
    ) -> Iterator[list[tuple[str, _CheckpointAtOffset]]]:
        topic, starts = self._connection.topic(CHECKPOINTS), read.positions.copy()
        polls = self._connection.read(topic, range(partitions), at_least, _MESSAGES_AT_ONCE, starts, False, on_wait)
        for messages in polls:
            marks = []
            for message in messages:
                partition, offset = message.partition() or 0, message.offset() or 0
                read.positions[partition] = offset + 1
                if checkpoint := decode_checkpoint(message, None):
                    marks.append(
                        (checkpoint.market, _CheckpointAtOffset(CheckpointInPartition(checkpoint, partition), offset))
                    )
            for market, mark in marks:
                if market not in read.marks or replaces(mark.placed.checkpoint, read.marks[market].placed.checkpoint):
                    read.marks[market] = mark
            yield marks
