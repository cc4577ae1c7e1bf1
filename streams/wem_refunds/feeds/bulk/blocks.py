"""Split a table's text into blocks, and a block's cells into NumPy arrays. `plain_rows` interprets the cells."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wem_refunds.feeds.decoding.equal_rows import equal_rows
from wem_refunds.feeds.io.text import open_text
from wem_refunds.feeds.tables.sheet import PADDING, Row, Sheet
from wem_refunds.rules.arrays import Flags, Ints

Bytes = NDArray[np.uint8]
BLOCK_CHARACTERS = 1 << 21
LONGEST_CELL = 72
_NEWLINE, _QUOTE, _ZERO = b'\n"0'
# No text has this byte, so it can fill a cell out to any width.
_FILLER = b"\xff"
_FILLERS = np.triu(np.full((LONGEST_CELL + 1, LONGEST_CELL), _FILLER[0], np.uint8))
_SIMPLE_CELL = re.compile(r' *"([^"]*(?:""[^"]*)*)" *|([^"]*)')
_SAMPLE_BYTES, _MOST_EXTRA_LINES = 20_000, 1_000


class TangledError(Exception):
    """So many lines have an unclosed quote that no safe place was found to end a block."""


class Distinct(NamedTuple):
    """A dictionary-encoded column: its distinct trimmed `texts`, and each row's index into them.

    A text with irregular quotes is None.
    """

    texts: list[str | None]
    of_row: Ints


def blocks_of(sheet: Sheet) -> Iterator["Block"]:
    """Split the file into blocks, so that no row continues from one block into the next."""
    first_line, most = 1, sheet.limits.max_event_bytes
    with open_text(sheet.file.path) as file:
        while text := file.read(BLOCK_CHARACTERS):
            text += file.readline(most + 1)
            start = len(text) - 1
            for _ in range(sheet.most_lines):
                start = text.rfind("\n", 0, max(0, start))
            last = [f"{line}\n" for line in text[start + 1 :].removesuffix("\n").split("\n")]
            known = len(last)
            while any(map(_may_run_on, last[-sheet.most_lines :])) and (line := file.readline(most + 1)):
                last.append(line)
                if len(last) > _MOST_EXTRA_LINES:
                    raise TangledError
            block = Block(sheet, first_line, "".join([text, *last[known:]]).encode())
            first_line += block.line_count
            yield block


def _may_run_on(line: str) -> bool:
    return line.count('"') % 2 == 1 or len(line) > csv.field_size_limit()


class Block:
    """About two megabytes of a table's text, with the position of every delimiter.

    Lines are numbered from 0. `regular` lists those that have a line end and the commonest count of cells.
    """

    def __init__(self, sheet: Sheet, first_line: int, text: bytes) -> None:
        self.sheet, self.first_line, self._text = sheet, first_line, text
        self._padded = text + _FILLER * LONGEST_CELL
        data = np.frombuffer(text, np.uint8)
        edges = np.flatnonzero((data == _NEWLINE) | (data == ord(sheet.delimiter)))
        if sheet.delimiter.encode() in b"".join(text[:_SAMPLE_BYTES].split(b'"')[1::2]):
            edges = _outside_quotes(data, edges)
        last_edges = np.flatnonzero(data.take(edges) == _NEWLINE)
        self._starts = np.append(0, edges[last_edges] + 1)
        self.line_count = len(last_edges) + (not text.endswith(b"\n"))
        widths = np.diff(last_edges, prepend=-1)
        # Blank lines have one cell, and may be as many as the rows.
        self.width = int(np.bincount(widths, minlength=3)[2:].argmax()) + 2
        self.regular = np.flatnonzero((widths == self.width) & (np.diff(self._starts) <= sheet.limits.max_event_bytes))
        self._edges, self._first_edges = edges, last_edges[self.regular] - (self.width - 1)

    def cells(self, place: int) -> Bytes:
        """Column `place` of the regular lines, padded to one width. A cell that is too long becomes a lone quote."""
        stops = self._edges.take(self._first_edges + place)
        starts = self._edges.take(self._first_edges + (place - 1)) + 1 if place else self._starts[self.regular]
        lengths = stops - starts
        if not lengths.any():
            return np.full((len(lengths), 8), _FILLER[0], np.uint8)
        too_long = np.flatnonzero(lengths > LONGEST_CELL)
        lengths[too_long] = 1
        size = max(8, -(-int(lengths.max()) // 8) * 8)
        windows = np.ndarray((len(self._text),), f"V{size}", self._padded, strides=(1,))
        cells = windows[starts].view(np.uint8).reshape(-1, size)
        cells |= np.ascontiguousarray(_FILLERS[:, :size]).take(lengths, axis=0)
        cells[too_long, 0] = _QUOTE
        return cells

    def forget_cells(self) -> None:
        """Free the memory that `cells` needs. `rows` still works afterwards."""
        self._padded, self._edges, self._first_edges = b"", np.empty(0, np.int64), np.empty(0, np.int64)

    def within_reach(self, lines: Ints) -> Flags:
        """For each line of the block, whether an unclosed quote on one of `lines` may continue into it."""
        continued = np.zeros(self.line_count, np.bool_)
        for line in lines.tolist():
            if _may_run_on(self._line(line)):
                continued[line : line + 1 + self.sheet.most_lines] = True
        return continued

    def rows(self, lines: Ints) -> Iterator[Row]:
        """Parse these lines as rows. They must be in order, and include any that `within_reach` marks for them."""
        return self.sheet.rows_in((self.first_line + line, self._line(line)) for line in lines.tolist())

    def _line(self, line: int) -> str:
        stop = self._starts[line + 1] if line + 1 < len(self._starts) else None
        return self._text[self._starts[line] : stop].decode()


def _outside_quotes(data: Bytes, edges: Ints) -> Ints:
    """Keep the delimiters and line ends that are outside quotes. Each line starts outside, whatever came before."""
    quotes = np.searchsorted(np.flatnonzero(data == _QUOTE), edges)
    ends_line = data[edges] == _NEWLINE
    before_line = np.maximum.accumulate(quotes * ends_line)
    outside: Ints = edges[(quotes - before_line) % 2 == 0]
    return outside


def distinct(cells: Bytes) -> Distinct:
    firsts, of_row = equal_rows(*cells.view(np.int64).T)
    found = (
        _SIMPLE_CELL.fullmatch(raw.rstrip(_FILLER).decode())
        for raw in cells[firsts].view(f"V{cells.shape[1]}").ravel().tolist()
    )
    return Distinct(
        [match and (match[1] or match[2] or "").replace('""', '"').strip(PADDING) for match in found], of_row
    )


def shapes(cells: Bytes) -> Distinct:
    """The distinct cells once every digit is replaced by 0, so that 1.25 and 3.75 have the same shape."""
    digits = cells - np.uint8(_ZERO)
    return distinct(cells - digits * (digits < 10))


def digits_in(cells: Bytes) -> Ints:
    """Each cell's digits as one whole number, whatever is between them."""
    numbers = np.zeros(len(cells), np.int64)
    for digits in np.ascontiguousarray(cells.T) - np.uint8(_ZERO):
        if (is_digit := digits < 10).any():
            numbers *= is_digit * np.uint8(9) + np.uint8(1)
            numbers += digits * is_digit
    return numbers
