"""A first pass over a table, to learn what no single row shows: its decimal mark, date order and time of issue."""

import re
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from itertools import repeat
from typing import Any

from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.tables import dates, numbers
from wem_refunds.feeds.tables.decimal_mark import MarkEvidence
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.sheet import Row

TRADING_DATE, INTERVAL_NUMBER, TRADING_INTERVAL = "Trading Date", "Interval Number", "Trading Interval"
FACILITY_CODE, PARTICIPANT_CODE = "Facility Code", "Participant Code"
ISSUE_COLUMNS = ("Extracted At", "AS_AT")
_AS_THE_OPERATOR_WRITES = re.compile(r"\d\d/\d\d/\d{4} \d\d:\d\d:\d\d")
_MOST_FACILITIES = 20_000


class TableSurvey:
    """What the first pass learnt about a table.

    The bulk readers give `examples` in place of the rows: the first row of each kind, in order, with its count.
    """

    def __init__(
        self, header: Header[Any], options: FileOptions, examples: Iterable[tuple[Row, int]] | None = None
    ) -> None:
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
        self.shared_facilities: set[str] = set()
        self.repeated_identities: set[int] = set()
        self._identities: set[int] = set()
        self._identity_places = [self._places[name] for name in header.format.identity if name in self._places]
        self._participants: dict[str, str] = {}
        self.marks = MarkEvidence(header.sheet)
        self._orders: Counter[bool] = Counter()
        self._month_first_date: tuple[Row, str] | None = None
        self._ambiguous_date: tuple[Row, str] | None = None
        for row, count in zip(header.body(), repeat(1)) if examples is None else examples:
            self._look_at(row, count)
        self.mark = self.marks.settled(options.decimal, (cell for row in header.body() for cell in row.cells))
        # A format that its publisher writes day first is unambiguous, unless a spreadsheet has saved it again.
        as_published = header.format.day_first and bool(
            self._ambiguous_date and _AS_THE_OPERATOR_WRITES.fullmatch(self._ambiguous_date[1])
        )
        overruled = options.month_first and as_published and not self._orders
        self.month_first = not overruled and self._month_first(options.month_first)
        # A date that was read day first only because nothing says otherwise.
        settled = bool(self._orders) or options.month_first or as_published
        self.guessed_date = self._ambiguous_date if overruled or not settled else None

    def identity_of(self, row: Row) -> int:
        """A hash of the row's `Format.identity` cells, to save memory. It is 0 if the first, the id, is blank."""
        cells = [row.cells[place].upper() if place < len(row.cells) else "" for place in self._identity_places]
        has_id = self._header.format.identity[0] in self._places and cells[0]
        return hash((numbers.as_digits(cells[0]), *cells[1:])) if has_id else 0

    def _look_at(self, row: Row, count: int) -> None:
        self.rows += count
        cells = row.cells + [""] * (len(self._header.row.cells) - len(row.cells))
        if row.ended:
            self.widths[len(row.cells)] += count
            self.last_cell_decimals[decimals_of(row.cells[-1])] += count
        if self.issue_place is not None and cells[self.issue_place] and not self.first_issue and not row.open_quote:
            self.first_issue = (row, cells[self.issue_place])
        if PARTICIPANT_CODE in self._places and len(self._participants) < _MOST_FACILITIES:
            facility, participant = (
                cells[self._places[name]][:100].upper() for name in (FACILITY_CODE, PARTICIPANT_CODE)
            )
            if self._participants.setdefault(facility, participant) != participant:
                self.shared_facilities.add(facility)
        if self._identity_places and (identity := self.identity_of(row)):
            (self.repeated_identities if identity in self._identities else self._identities).add(identity)
        for place in self._numbers:
            self.marks.see(row, cells[place], count)
        for place in self._times:
            if ":" in cells[place]:
                self.places_with_times.add(place)
        if date := next(filter(dates.is_numeric_date, map(cells.__getitem__, self._times)), None):
            fits = [month_first for month_first in (False, True) if self._dates_fit(cells, month_first)]
            if len(fits) == 1:
                self._orders[fits[0]] += count
            if fits == [True]:
                self._month_first_date = self._month_first_date or (row, date)
            elif len(fits) == 2 and dates.parse_when(date, False) != dates.parse_when(date, True):
                self._ambiguous_date = self._ambiguous_date or (row, date)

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

    def _month_first(self, told: bool) -> bool:
        if told:
            # One `--month-first` serves files that differ, so it yields to a file that shows itself day first.
            return self._orders[True] >= self._orders[False]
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
