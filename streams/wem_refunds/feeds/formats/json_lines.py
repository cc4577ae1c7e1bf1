"""Read JSON Lines (`.jsonl`), a block at a time. Each line is an event of any type, or an array of events."""

from codecs import BOM_UTF8
from collections.abc import Iterator
from functools import partial
from typing import IO

import numpy as np

from wem_refunds.engine.store.batch import Origins
from wem_refunds.engine.store.marks import origin_marks
from wem_refunds.feeds.decoding.decoder import Decoded, Decoder
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.rules.arrays import Ints

_BLOCK_BYTES = 2 << 20


def read_json_lines(name: str, stream: IO[bytes], decoder: Decoder) -> Iterator[Decoded]:
    first_line = 1
    for lines in _blocks_of_lines(stream, decoder.limits.max_message_bytes):
        is_used = lines.start_with(b"{")
        is_used[~is_used] = [bool(line.removeprefix(BOM_UTF8).strip()) for line in lines[~is_used]]
        numbers = first_line + np.flatnonzero(is_used)
        first_line += len(lines)
        origins = Origins([f"{name} line"], origin_marks(1, numbers))
        yield decoder.messages(lines[is_used], partial(_source, name, numbers), origins)


def _source(name: str, numbers: Ints, index: int) -> str:
    return f"{name} line {numbers[index]}"


def _blocks_of_lines(stream: IO[bytes], max_line_bytes: int) -> Iterator[Lines]:
    """A line over the limit is cut to just over it, which is enough to get it rejected."""
    unfinished = b""
    while block := stream.read(_BLOCK_BYTES):
        if len(unfinished) > max_line_bytes:
            block = b"".join(block.partition(b"\n")[1:])
        data = unfinished + block
        unfinished = data[data.rfind(b"\n") + 1 :]
        if len(unfinished) < len(data):
            yield Lines.ended_in(data)
    if unfinished:
        yield Lines.of([unfinished])
