"""Read one table of an invoice into a result table's columns, check its totals, and note every row that is skipped."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import takewhile

import polars as pl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.tables import TEXT, Table
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables import records
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.sheet import Row
from wem_refunds.reconcile.diff import UnknownColumn
from wem_refunds.reconcile.invoices import cells
from wem_refunds.reconcile.invoices.names import near_miss, related
from wem_refunds.reconcile.invoices.rows import InvoiceRowClassifier, Kind
from wem_refunds.reconcile.invoices.totals import Line, mismatch

_WITH_KEYS = (Kind.FIGURES, Kind.TOTAL_OR_CODE)


@dataclass(frozen=True)
class _Chosen(Header[Table]):
    """A header whose body is only the chosen rows, so that titles and footers do not affect how numbers are read."""

    rows: Sequence[Row]

    def body(self) -> Iterator[Row]:
        return iter(self.rows)

    @property
    def places_under_no_heading(self) -> list[int]:
        """None are refused, since `diff` warns of every column that it does not compare."""
        return []


class InvoiceTable:
    """One table of an invoice. It must be created while its file is still open.

    `cells` is called later, since only the other side of the comparison can show whether TOTAL is a real code.
    """

    def __init__(self, header: Header[Table], options: FileOptions, report: Report, given: Mapping[str, str]) -> None:
        self.table, self.name = header.format.meaning, header.sheet.file.name
        self._header, self._report, self._month_first = header, report, options.month_first
        self._given = {name: given[name] for name in self.table.key if name in given and name not in header.places}
        self._numbers = {name: place for name, place in header.places.items() if name in header.format.numbers}
        body = list(header.body())
        unread = self._unread(body)
        self.unread = tuple(unread.values())
        self._classifier = InvoiceRowClassifier(
            header, {*self._numbers.values(), *(place for place, column in unread.items() if column.like)}
        )
        self._rows = list(zip(map(self._with_plain_amounts, body), self._classifier.kinds(body), strict=True))
        self._titles = list(takewhile(lambda row: row.line < header.row.line, header.sheet.rows()))
        for row in self._titles:
            if self._classifier.has_every_key(row) and self._classifier.amounts_in(row) and header.format.required:
                raise UnreadableFileError(header.sheet.source(row), "these figures are above the header")
        figures = [row for row, kind in self._rows if kind is Kind.FIGURES]
        surveyed = figures or [row for row, kind in self._rows if kind in _WITH_KEYS]
        self._records = records.Table(
            _Chosen(header.sheet, header.row, header.format, header.places, surveyed), options, report
        )

    def codes(self) -> set[str]:
        """The labels of totals that could be real codes. A total's label is seldom one word in capitals."""
        place = self._header.places.get(self.table.key[-1], 0)
        ambiguous = (row.cells[place] for row, kind in self._rows if kind is Kind.TOTAL_OR_CODE)
        return {cell for cell in ambiguous if cell.isupper() and " " not in cell}

    def cells(self, real_codes: Collection[str]) -> tuple[pl.DataFrame, list[str]]:
        """The figures as text, and notes on the rest."""
        rows = self._resolved_rows(real_codes)
        figures = [row for row, kind in rows if kind is Kind.FIGURES]
        columns = dict.fromkeys(self._header.places, TEXT)
        frame = pl.DataFrame(list(map(self._standard, figures)), columns, orient="row")
        self._check_totals(figures, [row for row, kind in rows if kind is Kind.TOTAL])
        for row in (row for row, kind in rows if kind is Kind.STRAY_NUMBER):
            what = f"{_shown(row)} was taken for a footer, so its number was not compared"
            self._report.warn(Code.NOT_COMPARED, what, self._header.sheet.source(row))
        given = (pl.repeat(value, frame.height, dtype=TEXT).alias(name) for name, value in self._given.items())
        return frame.with_columns(given), list(self._notes(rows))

    @property
    def has_our_headings(self) -> bool:
        """Whether the headings are exactly this product's, with no titles above and only figures below."""
        return (
            set(self._header.row.cells) == set(self._header.places)
            and not self._titles
            and all(kind in _WITH_KEYS for _, kind in self._rows)
        )

    def _unread(self, body: Sequence[Row]) -> dict[int, UnknownColumn]:
        headings, found = self._header.row.cells, {}
        width = max(len(row.cells) for row in (self._header.row, *body))
        for place in (place for place in range(width) if place not in self._header.places.values()):
            heading = headings[place] if place < len(headings) else ""
            filled = [row.cells[place] for row in body if place < len(row.cells) and row.cells[place]]
            if key := self._overridden_key(heading, filled):
                reason = f"{heading!r} may hold each row's {key}, which --{key} would override. Rename the column"
                raise UnreadableFileError(self.name, reason)
            like = near_miss(heading, self.table.values)
            if not like and any(map(cells.is_amount, filled)):
                like = related(heading, self._header.format.numbers)
            if heading or filled:
                found[place] = UnknownColumn(self.table, heading[:80] or f"(column {place + 1}, with no heading)", like)
        return found

    def _overridden_key(self, heading: str, filled: Sequence[str]) -> str | None:
        month = self._given.get("month")
        if month and (related(heading, ["month"]) or any(cells.names_another_month(cell, month) for cell in filled)):
            return "month"
        return near_miss(heading, self._given)

    def _with_plain_amounts(self, row: Row) -> Row:
        plain = list(row.cells)
        for place in (place for place in self._numbers.values() if place < len(plain)):
            if cells.has_side(plain[place]) and cells.is_amount(plain[place]):
                what = "CR was read as below 0 and DR as above. If that is wrong, write the amounts with signs"
                self._report.warn(Code.SIGN_GUESSED, what, self._header.sheet.source(row))
            plain[place] = cells.plain_amount(plain[place])
        return row._replace(cells=plain)

    def _resolved_rows(self, real_codes: Collection[str]) -> list[tuple[Row, Kind]]:
        """The rows and their kinds, with each `TOTAL_OR_CODE` resolved as figures or as a total."""
        ambiguous = [row for row, kind in self._rows if kind is Kind.TOTAL_OR_CODE]
        if not ambiguous:
            return self._rows
        lines = [self._line(row) for row, kind in self._rows if kind is Kind.FIGURES]
        totals = [self._line(row) for row, kind in self._rows if kind in (Kind.TOTAL, Kind.TOTAL_OR_CODE)]
        first_with_key: dict[tuple[str, ...], int] = {}

        def is_code(row: Row) -> bool:
            line, code = self._line(row), self._classifier.code_of(row)
            if first_with_key.setdefault(line.keys, row.line) != row.line:
                return False
            has_status = "status" in self._header.places and records.Record(self._records, row).text("status")
            if code in real_codes or has_status or not lines:
                return True
            return "TOTAL" in row.cells and mismatch(line, lines, totals) is not None

        kinds = {row.line: Kind.FIGURES if is_code(row) else Kind.TOTAL for row in ambiguous}
        return [(row, kinds.get(row.line, kind)) for row, kind in self._rows]

    def _standard(self, row: Row) -> list[str | None]:
        record = records.Record(self._records, row)

        def cell(name: str) -> str | None:
            if name in self._numbers:
                return None if (number := record.number(name)) is None else f"{number:f}"
            if name in self.table.key and not record.text(name):
                raise BadValueError(f"the row has no {name}")
            if name == "month":
                return record.parsed(name, lambda text: cells.billed_month(text, self._month_first))
            return record.stamp(name) if name == "interval" else record.text(name)

        try:
            record.whole()
            return list(map(cell, self._header.places))
        except BadValueError as error:
            raise UnreadableFileError(record.source, str(error)) from None

    def _check_totals(self, figures: Sequence[Row], total_rows: Sequence[Row]) -> None:
        lines, totals = list(map(self._line, figures if total_rows else ())), list(map(self._line, total_rows))
        for row, total in zip(total_rows, totals, strict=True):
            if found := mismatch(total, lines, totals):
                what = f"the total of {found.column} is {found.stated:,f}, but its rows add up to {found.summed:,f}"
                self._report.warn(Code.TOTAL_DIFFERS, what, self._header.sheet.source(row))

    def _line(self, row: Row) -> Line:
        record, amounts = records.Record(self._records, row), dict[str, Decimal]()
        for name in (name for name in self._numbers if cells.is_amount(record.text(name) or "")):
            try:
                amounts[name] = record.number(name) or Decimal(0)
            except BadValueError as error:
                raise UnreadableFileError(record.source, str(error)) from None
        keys = tuple((record.text(name) or "").upper() for name in self._header.format.required)
        return Line(row.line, keys, amounts, " ".join(cell for cell in row.cells if not cells.is_amount(cell)))

    def _notes(self, rows: Sequence[tuple[Row, Kind]]) -> Iterator[str]:
        unit = "row" if self._header.sheet.file.from_workbook else "line"
        for what, skipped in (
            ("titles", self._titles),
            ("totals or tax", [row for row, kind in rows if kind is Kind.TOTAL]),
            ("text", [row for row, kind in rows if kind is Kind.TEXT]),
        ):
            if skipped:
                shown = some_of([f"{unit} {row.line} {_shown(row)}" for row in skipped])
                yield f"{self.name}: passed over as {what}: {shown}"
        for name, value in self._given.items():
            yield f"{self.name} has no {name} column, so its rows were taken as {value}"


def _shown(row: Row) -> str:
    return repr(" ".join(filter(None, row.cells))[:50])
