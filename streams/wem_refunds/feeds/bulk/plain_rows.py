"""Separate a block's plain rows, which are read as arrays, from those that need the row-by-row reader.

A row is plain if its time, facility code and numbers are in unambiguous forms.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from heapq import merge
from operator import itemgetter
from typing import Any

import numpy as np

from wem_refunds.errors import BadValueError
from wem_refunds.events import MAX_QUANTITY, clean_code
from wem_refunds.feeds.bulk.blocks import Block, Distinct, blocks_of, digits_in, distinct, shapes
from wem_refunds.feeds.decoding.equal_rows import equal_rows
from wem_refunds.feeds.formats.scada_and_forecasts import EXTRACTED_AT, FACILITY_CODE
from wem_refunds.feeds.tables.dates import parse_when
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.sheet import Row
from wem_refunds.rules.arrays import Flags, Ints, millionths
from wem_refunds.rules.time import FIRST_YEAR, FIVE_MINUTES_SECONDS, LAST_YEAR

_STAMP = re.compile(r"(\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4})([ T]\d\d?:\d\d.{0,20})", re.ASCII)
_NUMBER_SHAPE = re.compile(r"(-?)(0+)(?:([.,])(0+))?")
# A float holds this many digits exactly, so that dividing by a power of ten gives what reading the text would.
_MOST_DIGITS = 15
_ANY_DATE, _MOST_COLUMNS, _UNKNOWN = "2020-01-15", 100, -(1 << 40)


class Numbers:
    """A column of numbers. `marks` and `decimals` are by shape (see `shapes`), and the other arrays by row."""

    def __init__(self, block: Block, place: int) -> None:
        cells = block.cells(place)
        texts, self.shape = shapes(cells)
        parts = [match.groups("") if (match := _NUMBER_SHAPE.fullmatch(text or "")) else ("",) * 4 for text in texts]
        self.marks = np.array([mark for _, _, mark, _ in parts])
        self.decimals = np.array([len(decimals) for *_, decimals in parts])
        counts = np.array([len(whole + decimals) for _, whole, _, decimals in parts])
        scales = np.array([float(f"{sign}1e{len(decimals)}") for sign, _, _, decimals in parts])
        digits = digits_in(cells)
        values = digits / scales.take(self.shape)
        self.plain: Flags = ((counts > 0) & (counts <= _MOST_DIGITS)).take(self.shape) & (
            np.abs(values) <= MAX_QUANTITY
        )
        self.millionths = millionths(values * self.plain)
        self.starts_with_zero: Flags = digits < (10 ** (counts.clip(1, _MOST_DIGITS) - 1)).take(self.shape)


class ClassifiedBlock:
    """A block whose rows are classified as plain or not, with the plain rows' cells parsed.

    Its arrays have an element for each regular line. The format's first time column is the row's timestamp.
    """

    def __init__(self, header: Header[Any], block: Block) -> None:
        self.header, self.block, form = header, block, header.format
        self._plain: Flags = block.regular + block.first_line > header.row.line
        self.numbers: list[Numbers] = []
        self.texts: dict[str, Distinct] = {}
        if not (
            len(block.regular) and max(map(header.places.__getitem__, form.required)) < block.width <= _MOST_COLUMNS
        ):
            self._plain[:] = False
            return
        names = {place: name for name, place in header.places.items()}
        # Rows that agree in all of these tell the survey the same.
        traits = [trait for place in range(block.width) for trait in self._read(place, names.get(place, ""))]
        block.forget_cells()
        cells, self.code = self.texts[FACILITY_CODE]
        self.codes = list(map(_code_in, cells))
        self._require(list(map(bool, self.codes)), self.code)
        self._plain &= ~block.within_reach(self._others(self._plain))[block.regular]
        if issues := self.texts.get(EXTRACTED_AT):
            # The row-by-row reader follows the time of issue, so it gets every row that may change it.
            repeats = self._plain[:-1] & (np.diff(issues.of_row) == 0) & (np.diff(block.regular) == 1)
            self._plain &= np.take([not text for text in issues.texts], issues.of_row) | np.append(False, repeats)
        firsts, sets = equal_rows(*traits, self._plain.astype(np.int64))
        chosen = self._plain[firsts]
        self._examples, self._counts = block.regular[firsts[chosen]], np.bincount(sets)[chosen].tolist()

    def examples(self) -> Iterator[tuple[Row, int]]:
        """Rows for `TableSurvey`, in order, each with how many rows it stands for."""
        others = ((row, 1) for row in self.header.body_among(self.block.rows(self._others(self._plain))))
        if not self._plain.any():
            return others
        return merge(others, zip(self.block.rows(self._examples), self._counts, strict=True), key=itemgetter(0))

    def settled(self, table: Table) -> tuple[Flags, Ints] | None:
        """Which rows are still plain under the file's decimal mark and date order, and their five-minute numbers.

        None if no row is plain.
        """
        # Plain rows are all as wide, so checking one is enough.
        if not self._plain.any() or table.damage_in(next(self.block.rows(self._examples[:1]))):
            return None
        midnights = np.array([_midnight(date, table.survey.month_first) for date in self._dates])
        five_minutes = (midnights[self._date_of_stamp] + self._clock_of_stamp).take(self._stamp)
        plain, other_mark = self._plain & (five_minutes > 0), "," if table.survey.mark == "point" else "."
        for column in self.numbers:
            plain &= (column.marks != other_mark).take(column.shape)
        return plain, five_minutes

    def other_records(self, table: Table, plain: Flags | None) -> Iterator[Record]:
        """Yield the rows that are not `plain`. Consume them all before calling `lines_and_revisions`."""
        self._lines, self._revisions = [0], [table.revision]
        lines = np.arange(self.block.line_count) if plain is None else self._others(plain)
        for record in table.records(self.header.body_among(self.block.rows(lines))):
            self._lines.append(record.row.line)
            self._revisions.append(table.revision)
            yield record

    def lines_and_revisions(self, rows: Ints) -> tuple[Ints, Ints]:
        lines = self.block.regular[rows] + self.block.first_line
        return lines, np.repeat(self._revisions, np.diff(np.searchsorted(lines, self._lines), append=len(lines)))

    def _read(self, place: int, name: str) -> Iterator[Ints]:
        """Parse a column, and yield the traits that decide which rows look the same to `TableSurvey`."""
        form = self.header.format
        if name in form.numbers:
            self.numbers.append(column := Numbers(self.block, place))
            self._plain &= column.plain
            # 0.427 cannot mean 427, and 1.427 can.
            yield column.shape * 2 + column.starts_with_zero
            return
        if name == form.times[0]:
            yield self._read_stamps(place)
        elif name:
            texts, of_row = self.texts[name] = distinct(self.block.cells(place))
            self._require([text is not None for text in texts], of_row)
            if name in (*form.times, EXTRACTED_AT):
                yield of_row
        is_last = place == self.block.width - 1
        if not name or (is_last and name != EXTRACTED_AT):
            texts, of_row = shapes(self.block.cells(place))
            has_heading = place < len(self.header.row.cells) and place not in self.header.places_under_no_heading
            self._require([text is not None and (has_heading or not text) for text in texts], of_row)
            if is_last:
                yield of_row

    def _read_stamps(self, place: int) -> Ints:
        """Parse the timestamps, and return each row's date number.

        Dates and times of day are parsed separately, since few of either are distinct.
        """
        texts, self._stamp = distinct(self.block.cells(place))
        dates: dict[str, int] = {}
        parts = [match.groups() if (match := _STAMP.fullmatch(text or "")) else ("", "") for text in texts]
        self._date_of_stamp = np.array([dates.setdefault(date, len(dates)) for date, _ in parts])
        self._clock_of_stamp, self._dates = np.array([_since_midnight(clock) for _, clock in parts]), list(dates)
        is_date = np.array([max(_midnight(date, False), _midnight(date, True)) > 0 for date in dates])
        self._require(is_date[self._date_of_stamp] & (self._clock_of_stamp != _UNKNOWN), self._stamp)
        return self._date_of_stamp.take(self._stamp)

    def _require(self, is_plain: list[bool] | Flags, of_row: Ints) -> None:
        if not np.all(is_plain):
            self._plain &= np.take(is_plain, of_row)

    def _others(self, plain: Flags) -> Ints:
        is_other = np.ones(self.block.line_count, np.bool_)
        is_other[self.block.regular] = ~plain
        return np.flatnonzero(is_other)


def sorted_blocks(header: Header[Any]) -> Iterator[ClassifiedBlock]:
    return (ClassifiedBlock(header, block) for block in blocks_of(header.sheet))


@lru_cache(maxsize=4_096)
def _code_in(cell: str | None) -> str:
    """The cell as a clean facility code, or an empty string if it is not valid."""
    with suppress(BadValueError):
        return clean_code(cell or "")
    return ""


@lru_cache(maxsize=4_096)
def _midnight(date: str, month_first: bool) -> int:
    """The five-minute number of the date's midnight, or `_UNKNOWN`.

    The first and last supported years are unknown too, since a time's zone could take it out of the range.
    """
    with suppress(BadValueError):
        if FIRST_YEAR < (moment := parse_when(date, month_first).moment).year < LAST_YEAR:
            return int(moment.timestamp()) // FIVE_MINUTES_SECONDS
    return _UNKNOWN


@lru_cache(maxsize=4_096)
def _since_midnight(clock: str) -> int:
    with suppress(BadValueError):
        when = parse_when(_ANY_DATE + clock)
        number, spare_seconds = divmod(when.moment.timestamp(), FIVE_MINUTES_SECONDS)
        if when.has_time and not spare_seconds:
            return int(number) - _midnight(_ANY_DATE, False)
    return _UNKNOWN
