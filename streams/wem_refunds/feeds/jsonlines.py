"""JSON Lines, read a block at a time."""

from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from wem_refunds.engine.batch import Origins
from wem_refunds.engine.marks import origin_marks
from wem_refunds.feeds.decoder import Decoded, Decoder

_BLOCK_BYTES = 1 << 20


def read_json_lines(name: str, stream: IO[bytes], decoder: Decoder) -> Iterator[Decoded]:
    first_line = 1
    for lines in _blocks_of_lines(stream, decoder.limits.max_message_bytes):
        numbers: range | list[int] = range(first_line, first_line + len(lines))
        first_line += len(lines)
        if not all(map(bytes.strip, lines)):
            numbers = [number for number, line in zip(numbers, lines, strict=True) if line.strip()]
            lines = [line for line in lines if line.strip()]
        origins = Origins([f"{name} line"], origin_marks(1, np.fromiter(numbers, np.int64, len(numbers))))
        yield decoder.messages(lines, partial(_source, name, numbers), origins)


def _source(name: str, numbers: range | list[int], index: int) -> str:
    return f"{name} line {numbers[index]}"


def _blocks_of_lines(stream: IO[bytes], max_line_bytes: int) -> Iterator[list[bytes]]:
    """A line over the limit is cut to just over it, which is enough to get it rejected."""
    unfinished = b""
    while block := stream.read(_BLOCK_BYTES):
        lines = block.split(b"\n")
        lines[0] = unfinished if len(unfinished) > max_line_bytes else unfinished + lines[0]
        unfinished = lines.pop()
        if lines:
            yield lines
    if unfinished:
        yield [unfinished]
