"""JSON Lines, read a block at a time."""

import sys
from collections.abc import Iterator
from functools import partial
from typing import IO, NamedTuple

import numpy as np

from wem_refunds.engine.batch import Origins
from wem_refunds.engine.marks import origin_marks
from wem_refunds.feeds.decoder import Decoded, Decoder

_BLOCK_BYTES = 1 << 20


class Place(NamedTuple):
    """Where a line starts, and its number."""

    offset: int = 0
    line: int = 1


def read_json_lines(name: str, stream: IO[bytes], decoder: Decoder) -> Iterator[Decoded]:
    return (decoded for decoded, _ in chunks_from(name, stream, decoder, Place()))


def chunks_from(
    name: str, stream: IO[bytes], decoder: Decoder, start: Place, stop: int = sys.maxsize
) -> Iterator[tuple[Decoded, Place]]:
    """Each with the place that follows it. `stop` is an offset at which a line starts."""
    offset, first_line = start
    if offset:
        stream.seek(offset)
    for lines, after in _blocks_of_lines(stream, decoder.limits.max_message_bytes, offset, stop):
        numbers: range | list[int] = range(first_line, first_line + len(lines))
        first_line += len(lines)
        if not all(map(bytes.strip, lines)):
            numbers = [number for number, line in zip(numbers, lines, strict=True) if line.strip()]
            lines = [line for line in lines if line.strip()]
        origins = Origins([f"{name} line"], origin_marks(1, np.fromiter(numbers, np.int64, len(numbers))))
        yield decoder.messages(lines, partial(_source, name, numbers), origins), Place(after, first_line)


def end_of_chunk_near(stream: IO[bytes], offset: int) -> int:
    """Or 0. Reading up to there and then on from there gives the same chunks as reading straight through."""
    start = stream.seek(offset - offset % _BLOCK_BYTES)
    length = stream.read(_BLOCK_BYTES).rfind(b"\n") + 1
    return length and start + length


def _source(name: str, numbers: range | list[int], index: int) -> str:
    return f"{name} line {numbers[index]}"


def _blocks_of_lines(
    stream: IO[bytes], max_line_bytes: int, offset: int, stop: int
) -> Iterator[tuple[list[bytes], int]]:
    """A line over the limit is cut to just over it, which is enough to get it rejected."""
    unfinished = b""
    while block := stream.read(min(_BLOCK_BYTES - offset % _BLOCK_BYTES, stop - offset)):
        offset += len(block)
        lines = block.split(b"\n")
        lines[0] = unfinished if len(unfinished) > max_line_bytes else unfinished + lines[0]
        unfinished = lines.pop()
        if lines:
            yield lines, offset - len(unfinished)
    if unfinished:
        yield [unfinished], offset
