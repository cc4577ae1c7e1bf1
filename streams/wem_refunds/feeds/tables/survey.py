"""A first pass over a table, to learn what no single row can tell: how it writes numbers and dates, and its issue."""

from collections import Counter
from contextlib import suppress
from typing import Any

from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.tables import dates, numbers
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.sheet import Row

TRADING_DATE, INTERVAL_NUMBER, TRADING_INTERVAL = "Trading Date", "Interval Number", "Trading Interval"
ISSUE_COLUMNS = ("Extracted At", "AS_AT")


class Survey:
    def __init__(self, header: Header[Any], options: FileOptions) -> None:
        self._header, self._places = header, header.places
        self._numbers = [place for name, place in self._places.items() if name in header.format.numbers]
        self._times = [place for name, place in self._places.items() if name in header.format.times + ISSUE_COLUMNS]
        self.issue_place = next((self._places[name] for name in ISSUE_COLUMNS if name in self._places), None)
        self.cross_checked = {TRADING_DATE, INTERVAL_NUMBER, TRADING_INTERVAL} <= self._places.keys()
        self.rows = 0
        self.first_issue: tuple[Row, str] | None = None
        self.places_with_times: set[int] = set()
        self.last_cell_decimals: Counter[int] = Counter()
        self.widths: Counter[int] = Counter()
        self._marks: Counter[numbers.Mark] = Counter()
        self._ambiguous_number: tuple[Row, str] | None = None
        self._orders: Counter[bool] = Counter()
        self._month_first_date: tuple[Row, str] | None = None
        for row in header.body():
            self._look_at(row)
        self.mark = options.decimal or self._mark()
        self.month_first = options.month_first or self._month_first()

    def _look_at(self, row: Row) -> None:
        self.rows += 1
        cells = row.cells + [""] * (len(self._header.row.cells) - len(row.cells))
        if row.ended:
            self.widths[len(row.cells)] += 1
            self.last_cell_decimals[decimals_of(row.cells[-1])] += 1
        if self.issue_place is not None and cells[self.issue_place] and not self.first_issue and not row.open_quote:
            self.first_issue = (row, cells[self.issue_place])
        for place in self._numbers:
            marks = numbers.marks_that_fit(cells[place])
            if len(marks) == 1:
                self._marks[marks[0]] += 1
            elif marks and "," in cells[place]:
                self._ambiguous_number = self._ambiguous_number or (row, cells[place])
        for place in self._times:
            if ":" in cells[place]:
                self.places_with_times.add(place)
        if any(dates.is_numeric_date(cells[place]) for place in self._times):
            fits = [month_first for month_first in (False, True) if self._dates_fit(cells, month_first)]
            if len(fits) == 1:
                self._orders[fits[0]] += 1
                if fits[0] and not self._month_first_date:
                    self._month_first_date = (
                        row,
                        next(cells[p] for p in self._times if dates.is_numeric_date(cells[p])),
                    )

    def _dates_fit(self, cells: list[str], month_first: bool) -> bool:
        with suppress(BadValueError):
            read = {place: dates.parse_when(cells[place], month_first).moment for place in self._times if cells[place]}
            if not self.cross_checked:
                return True
            day, number, start = (self._places[name] for name in (TRADING_DATE, INTERVAL_NUMBER, TRADING_INTERVAL))
            if day not in read or start not in read or not cells[number]:
                return True
            return dates.start_by_number(read[day], int(numbers.parse_number(cells[number], "point"))) == read[start]
        return False

    def _mark(self) -> numbers.Mark:
        """The used columns decide. Failing them any column may, since `1,234` alone could be either."""
        if not self._marks and self._ambiguous_number:
            fitting = (numbers.marks_that_fit(cell) for row in self._header.body() for cell in row.cells)
            self._marks.update(marks[0] for marks in fitting if len(marks) == 1)
        if self._ambiguous_number and self._marks["comma"] == self._marks["point"]:
            row, cell = self._ambiguous_number
            raise UnreadableFileError(
                self._header.sheet.source(row),
                f"the comma in {cell!r} could mark decimals or thousands. Give --decimal comma or --decimal point",
            )
        return "comma" if self._marks["comma"] > self._marks["point"] else "point"

    def _month_first(self) -> bool:
        if self._orders[True] <= self._orders[False] or not self._month_first_date:
            return False
        if not self.cross_checked:
            row, cell = self._month_first_date
            raise UnreadableFileError(
                self._header.sheet.source(row),
                f"{cell!r} has its month first, and dates are read day first. If they all do, add --month-first",
            )
        return True


def decimals_of(cell: str) -> int:
    """How many digits follow the decimal mark; -1 for an empty cell."""
    mark = max(cell.rfind("."), cell.rfind(","))
    return min(20, len(cell) - mark - 1) if mark >= 0 else 0 if cell else -1
