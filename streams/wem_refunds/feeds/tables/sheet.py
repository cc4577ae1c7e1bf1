"""Split a delimited text file, such as CSV, into rows of cells."""

import csv
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import repeat
from typing import NamedTuple

from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.io.text import open_text
from wem_refunds.feeds.io.unpack import UnpackedFile
from wem_refunds.feeds.limits import Limits

DELIMITERS = ",;\t|"
PADDING = " \t\n\xa0\0\ufeff\x1a"
_MAX_COLUMNS = 16_384


class Row(NamedTuple):
    """One row's cells, with its line number and its text.

    `ended` is false for a last line with no line end. `open_quote` marks a row whose quote never closes.
    """

    line: int
    cells: list[str]
    text: str
    ended: bool
    open_quote: bool


def joined_lines_warning(row: Row) -> str:
    last = row.line + row.text.count("\n")
    return (
        f"lines {row.line} to {last} were read as one row, because a quotation mark makes one cell of them. "
        "They look like several rows, and only the first counts. If the mark was left open, close it"
    )


@dataclass(frozen=True)
class Sheet:
    """A text file read with one delimiter. A quoted cell may continue a row for up to `most_lines` more lines."""

    file: UnpackedFile
    delimiter: str
    limits: Limits
    most_lines: int = 20

    @property
    def origin(self) -> str:
        return f"{self.file.name} {'row' if self.file.from_workbook else 'line'}"

    @property
    def origin_as_text(self) -> str:
        """`origin`, with escapes for any bytes in the file's name that are not valid text."""
        return self.origin.encode("utf-8", "backslashreplace").decode()

    def source(self, row: Row) -> str:
        return f"{self.origin} {row.line}"

    def rows(self) -> Iterator[Row]:
        """Every row that has a cell filled, trimmed. Each call starts from the top."""
        return self.rows_in(self._lines())

    def rows_in(self, numbered_lines: Iterable[tuple[int, str]]) -> Iterator[Row]:
        lines = self._within_limits(numbered_lines)
        ahead: deque[tuple[int, str]] = deque()
        while numbered := ahead.popleft() if ahead else next(lines, None):
            number, text = numbered
            cells = self._split(text) if text.count('"') % 2 == 0 else None
            if cells is None:
                cells, text = self._with_line_ends(text, ahead, lines)
            trimmed = list(map(str.strip, cells or text.split(self.delimiter), repeat(PADDING)))
            if any(trimmed):
                yield Row(number, trimmed, text.rstrip("\n"), text.endswith("\n"), cells is None)

    def _with_line_ends(
        self, first: str, ahead: deque[tuple[int, str]], lines: Iterator[tuple[int, str]]
    ) -> tuple[list[str] | None, str]:
        """Read a row whose quoted cell holds line ends. If the quote is a stray one, only its line is lost."""
        taken: list[tuple[int, str]] = []

        def texts() -> Iterator[str]:
            size = len(first)
            yield first
            while len(taken) < self.most_lines and size <= self.limits.max_event_bytes:
                if not (numbered := ahead.popleft() if ahead else next(lines, None)):
                    return
                taken.append(numbered)
                size += len(numbered[1])
                yield numbered[1]

        try:
            cells = next(csv.reader(texts(), delimiter=self.delimiter, skipinitialspace=True, strict=True))
        except csv.Error:
            ahead.extendleft(reversed(taken))
            return None, first
        return cells, first + "".join(text for _, text in taken)

    def _lines(self) -> Iterator[tuple[int, str]]:
        with open_text(self.file.path) as file:
            yield from enumerate(iter(partial(file.readline, self.limits.max_event_bytes + 1), ""), 1)

    def _within_limits(self, lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
        most = self.limits.max_event_bytes
        for number, line in lines:
            if len(line) > most:
                raise UnreadableFileError(
                    self.file.name, f"line {number} is over {most:,} characters (max_event_bytes)"
                )
            if len(line) >= _MAX_COLUMNS and line.count(self.delimiter) >= _MAX_COLUMNS:
                raise UnreadableFileError(self.file.name, f"line {number} has over {_MAX_COLUMNS:,} columns")
            yield number, line

    def _split(self, text: str) -> list[str] | None:
        if '"' not in text:
            return text.split(self.delimiter)
        # Spaces after a closing quote are harmless, though not strictly CSV.
        try:
            return next(csv.reader([text], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return None
