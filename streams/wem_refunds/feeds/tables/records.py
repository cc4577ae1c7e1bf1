"""Read a table's rows as typed cells, and detect rows that are cut off or have shifted columns."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import datetime
from decimal import Decimal
from typing import Any, TypeVar

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.io.text import UNCALCULATED
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables import dates, numbers
from wem_refunds.feeds.tables.header import Header, plain_name
from wem_refunds.feeds.tables.sheet import Row, joined_lines_warning
from wem_refunds.feeds.tables.survey import INTERVAL_NUMBER, TRADING_DATE, TRADING_INTERVAL, TableSurvey, decimals_of

Parsed = TypeVar("Parsed")
_ROWS_THAT_SET_A_PATTERN = 5
_DIGITS = re.compile(r"\d+(\.\d+e0)?")
_FRACTIONS = ("shortfall_share", "dispatchable", "floor_factor", "refund_factor", "dynamic_factor")
_CUT_OFF = "the file is cut off in this row, which was not used"


class Table:
    """A table whose header is known. Making one reads the file once, and `records` reads it again."""

    def __init__(
        self,
        header: Header[Any],
        options: FileOptions,
        report: Report,
        examples: Iterable[tuple[Row, int]] | None = None,
    ) -> None:
        self.header, self.options, self.report = header, options, report
        self.survey = survey = TableSurvey(header, options, examples)
        self.name = header.sheet.file.name
        named = max(place for place, cell in enumerate(header.row.cells) if cell) + 1
        usual = max(survey.widths, key=survey.widths.__getitem__, default=named)
        self._least, self._most = named, max(len(header.row.cells), usual)
        self._no_heading = header.places_under_no_heading
        self._used = {place: name for name, place in (header.flag_places | header.places).items()}
        # Some programs leave out a row's empty last cells. Then a short row is no sign of damage.
        short_rows = sum(count for width, count in survey.widths.items() if width < named)
        self._ragged = header.sheet.file.from_workbook or short_rows > 1
        # A short row must extend past its required cells, the last of which may be cut, and have all of `any_of`.
        extent = dict.fromkeys(header.format.any_of, 1) | dict.fromkeys(header.format.required, 2)
        self._needed = max(place + extent[name] for name, place in header.places.items() if name in extent)
        self.revision = 0
        if survey.first_issue:
            self.revision = self._issue(*survey.first_issue)
        if survey.guessed_date:
            row, cell = survey.guessed_date
            advice = "If that is wrong, add --month-first"
            if options.month_first:
                advice = "This format is so, and --month-first applies only to a copy that shows itself otherwise"
            report.warn(Code.DATE_ORDER_GUESSED, f"{cell!r} was read day first. {advice}", header.sheet.source(row))
        survey.marks.warn_of_a_guess(report)
        if not survey.rows:
            report.warn(Code.NO_ROWS, "it has a header and no rows", self.name)

    def warn_of_other_columns(self, why: str, unless: Collection[str] = (), flags: Collection[str] = ()) -> None:
        """Warn of columns that are not read, except those in `unless` and the `flags` that apply to this table."""
        used, harmless = set(self.header.places.values()), set(map(plain_name, unless))
        used |= {place for flag, place in self.header.flag_places.items() if flag in flags}
        others = (cell for place, cell in enumerate(self.header.row.cells) if cell and place not in used)
        if unknown := [cell[:40] for cell in others if plain_name(cell) not in harmless]:
            self.report.warn(
                Code.IGNORED_COLUMN, f"these columns {why}, and were ignored: {', '.join(unknown[:20])}", self.name
            )

    def records(self, rows: Iterable[Row] | None = None) -> Iterator["Record"]:
        """Yield each row. `self.revision` follows the rows' time of issue, since a file may join several issues."""
        place = self.survey.issue_place
        for row in self.header.body() if rows is None else rows:
            if UNCALCULATED in row.cells and self._is_only_unused_formulas(row):
                continue
            if "\n" in row.text:
                self._warn_of_joined_rows(row)
            record = Record(self, row)
            if place is not None and not record.damage and place < len(row.cells) and row.cells[place]:
                self.revision = self._issue(row, row.cells[place])
            yield record

    def entries(
        self, convert: Callable[["Record"], dict[str, Any] | None], records: Iterable["Record"] | None = None
    ) -> Iterator[Entry]:
        """Yield one event for each row, or the row's error. A row for which `convert` returns None is skipped."""
        for record in self.records() if records is None else records:
            try:
                if fields := convert(record.whole()):
                    yield record.entry({"revision": self.revision} | record.flags() | fields)
            except BadValueError as error:
                yield record.entry(error)

    def damage_in(self, row: Row) -> str | None:
        """Why the row cannot be used, such as a missing end or a stray separator. None if it is intact."""
        width, is_last = len(row.cells), not row.ended
        if row.open_quote:
            return _CUT_OFF if is_last else "a quote is opened in this row and never closed"
        if not self.header.sheet.file.from_workbook and (
            width > self._most or any(row.cells[len(self.header.row.cells) :])
        ):
            return f"the row has {width} cells and the header {self._least}: is there a stray separator in it?"
        if fault := self._uncalculated_in(row) or self._value_under_no_heading(row):
            return fault
        usual = min(self.survey.widths, default=0) if self._ragged else self._least
        if is_last and width < min(usual, self._least):
            return _CUT_OFF
        if width < self._least and not self._ragged and width < self._needed:
            return f"the row has only {width} of {self._least} cells, so it may be cut off"
        return self._damage_in_last_cell(row) if is_last else None

    def _is_only_unused_formulas(self, row: Row) -> bool:
        """Whether the row has only formulas that are not read, such as durations filled down past the last row."""
        return set(row.cells) <= {"", UNCALCULATED} and not self._uncalculated_in(row)

    def _uncalculated_in(self, row: Row) -> str | None:
        places = (place for place in self._used if row.cells[place : place + 1] == [UNCALCULATED])
        if UNCALCULATED not in row.cells or (place := next(places, None)) is None:
            return None
        return (
            f"{self._used[place]} is a formula with no stored value. Open the workbook in a spreadsheet program, "
            "and save it again"
        )

    def _value_under_no_heading(self, row: Row) -> str | None:
        """A comma in a cell with no quotes moves the cells after it, so the row's other values may be wrong."""
        cells, headings = row.cells, self.header.row.cells
        for place in (place for place in self._no_heading if place < len(cells) and cells[place]):
            # People write beside a sheet's table. There, only digits that follow a column's can be a split number.
            follows_digits = (
                headings[place - 1] and cells[place - 1][-1:].isdigit() and cells[place - 1] != cells[place]
            )
            if not self.header.sheet.file.from_workbook or (follows_digits and _DIGITS.fullmatch(cells[place])):
                return (
                    f"the row has a value under no heading, {cells[place][:40]!r} in column {place + 1}. "
                    "If a comma split a cell, put that cell in quotes. Otherwise give the column a heading"
                )
        return None

    def _warn_of_joined_rows(self, row: Row) -> None:
        """Warn if a row runs over several lines, and a later line would be a valid row by itself."""
        form, places = self.header.format, self.header.places
        with_digits = [places[name] for name in form.required if name in form.times + form.numbers]
        least_width = max(places[name] + 1 for name in form.required) if form.required else self._least
        later = [line.split(self.header.sheet.delimiter) for line in row.text.split("\n")[1:]]
        if any(len(cells) >= least_width and all(re.search(r"\d", cells[n]) for n in with_digits) for cells in later):
            self.report.warn(Code.LINES_JOINED, joined_lines_warning(row), self.header.sheet.source(row))

    def _damage_in_last_cell(self, row: Row) -> str | None:
        """With no line end, a last cell may be whole or cut. Only the pattern of the other rows can tell."""
        place, form = len(row.cells) - 1, self.header.format
        column = next((name for name, index in self.header.places.items() if index == place), None)
        if column not in form.required + form.numbers + form.times or row.text.endswith('"'):
            return None
        if place in self.survey.places_with_times and column in form.required and ":" not in row.cells[-1]:
            return _CUT_OFF
        seen = self.survey.last_cell_decimals
        has_pattern = column in form.numbers and len(seen) == 1 and seen.total() >= _ROWS_THAT_SET_A_PATTERN
        if has_pattern and decimals_of(row.cells[-1]) < min(seen):
            return _CUT_OFF
        self.report.warn(
            Code.MAYBE_CUT_OFF,
            "there is no line end. If the file was cut off, its last cell is too",
            self.header.sheet.source(row),
        )
        return None

    def _issue(self, row: Row, cell: str) -> int:
        """The revision that a time of issue gives, in epoch seconds."""
        try:
            return int(dates.parse_when(cell, self.survey.month_first).moment.timestamp())
        except BadValueError as error:
            if self.options.revision is not None or (not row.ended and self.revision):
                return self.revision
            reason = f"the time of issue cannot be read: {error}. Mend it, or give --revision"
            raise UnreadableFileError(self.header.sheet.source(row), reason) from None


class Record:
    """One row. Each getter gives None for an empty cell, and raises `BadValueError` naming the column."""

    def __init__(self, table: Table, row: Row) -> None:
        self.table, self.row = table, row
        self.source = table.header.sheet.source(row)
        self.damage = table.damage_in(row)

    def whole(self) -> "Record":
        """This record, if its row is intact. Otherwise raises `BadValueError`."""
        if self.damage:
            raise BadValueError(self.damage)
        return self

    def entry(self, fields: object) -> Entry:
        return Entry(self.source, fields, self.row.text)

    def flags(self) -> dict[str, str]:
        """The row's quality, status and mark of deletion, where the table has such columns outside its format."""
        places, cells = self.table.header.flag_places, self.row.cells
        return {flag: cells[place] for flag, place in places.items() if place < len(cells) and cells[place]}

    def text(self, column: str) -> str | None:
        place = self.table.header.places.get(column)
        return self.row.cells[place] or None if place is not None and place < len(self.row.cells) else None

    def filled(self, column: str) -> str:
        if (cell := self.text(column)) is None:
            raise BadValueError(f"{column} is empty")
        return cell

    def number(self, column: str) -> Decimal | None:
        parse = numbers.parse_fraction if column in _FRACTIONS else numbers.parse_number
        return self.parsed(column, lambda cell: parse(cell, self.table.survey.mark))

    def moment(self, column: str) -> datetime | None:
        when = self.parsed(column, lambda cell: dates.parse_when(cell, self.table.survey.month_first))
        return when.moment if when else None

    def stamp(self, column: str, midnight_may_be_bare: bool = True) -> str:
        return self.timed(column, midnight_may_be_bare).isoformat()

    def timed(self, column: str, midnight_may_be_bare: bool = True) -> datetime:
        """The cell's date and time. A bare date is taken as midnight only if other cells in the column have times.

        Spreadsheets drop the time from midnight.
        """
        when = self.parsed(column, lambda cell: dates.parse_when(cell, self.table.survey.month_first))
        if when is None:
            raise BadValueError(f"{column} is empty")
        timed_column = self.table.header.places[column] in self.table.survey.places_with_times
        if not when.has_time and not (midnight_may_be_bare and timed_column):
            raise BadValueError(f"{column}: {self.text(column)!r} has no time of day (a Trading Day starts at 08:00)")
        if column == TRADING_INTERVAL and self.table.survey.cross_checked:
            self._cross_check(when.moment)
        return when.moment

    def date(self, column: str) -> str:
        if (moment := self.moment(column)) is None:
            raise BadValueError(f"{column} is empty")
        return moment.date().isoformat()

    def month(self, column: str) -> str | None:
        """The cell's month as 2022-11, which a spreadsheet may have turned into Nov-22 or the month's first day."""
        return self.parsed(column, lambda cell: dates.parse_month_name(cell, self.table.survey.month_first))

    def parsed(self, column: str, parse: Callable[[str], Parsed]) -> Parsed | None:
        cell = self.text(column)
        try:
            return None if cell is None else parse(cell)
        except BadValueError as error:
            raise BadValueError(f"{column}: {error}") from None

    def _cross_check(self, start: datetime) -> None:
        day, number = self.moment(TRADING_DATE), self.number(INTERVAL_NUMBER)
        if day and number is not None and (expected := dates.start_by_number(day, int(number))) != start:
            raise BadValueError(
                f"{TRADING_INTERVAL} is {start:%Y-%m-%d %H:%M}, but {TRADING_DATE} and {INTERVAL_NUMBER} "
                f"give {expected:%Y-%m-%d %H:%M}"
            )
