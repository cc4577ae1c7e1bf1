"""A statement's content as plain data: sections, tables and a chart. Each format renders this and adds nothing."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import ROUND_HALF_UP, Decimal
from enum import Enum, auto
from typing import NamedTuple

_CENT = Decimal("0.01")
_SHORT_TABLE_ROWS = 12


class Kind(Enum):
    """How a column's values are formatted. `EXACT` is six decimals, as in the interval tables."""

    TEXT = auto()
    MONEY = auto()
    EXACT = auto()
    NUMBER = auto()
    COUNT = auto()
    TIME = auto()
    DAY = auto()


class Column(NamedTuple):
    heading: str
    kind: Kind = Kind.TEXT


class Cells(NamedTuple):
    """Neighbouring cells of one column."""

    table: "Table"
    column: int
    rows: range

    def amounts(self) -> list[Decimal]:
        """The numbers in these cells. Text is skipped, as in a spreadsheet's SUM."""
        values = (plain(self.table.rows[row][self.column]) for row in self.rows)
        return [Decimal(str(value)) for value in values if isinstance(value, Decimal | float)]


class Sum(NamedTuple):
    """An amount that a workbook gives as a formula."""

    value: Decimal
    plus: Sequence[Cells]
    minus: Sequence[Cells] = ()


# An amount that is missing is words, such as "no results", so that no format can show it as 0.
Value = str | Decimal | float | int | datetime | date
Cell = Value | Sum


def plain(cell: Cell) -> Value:
    return cell.value if isinstance(cell, Sum) else cell


def summed(plus: Iterable[Cells], minus: Iterable[Cells] = ()) -> Sum:
    """The `plus` cells less the `minus` cells, rounded to the cent."""
    plus, minus = list(plus), list(minus)
    added, taken = (sum((a for cells in side for a in cells.amounts()), Decimal()) for side in (plus, minus))
    return Sum((added - taken).quantize(_CENT, ROUND_HALF_UP), plus, minus)


@dataclass(eq=False)
class Table:
    """A table in a statement. `totals` are the numbers of the rows to emphasise."""

    columns: Sequence[Column]
    rows: list[Sequence[Cell]] = field(default_factory=list)
    totals: set[int] = field(default_factory=set)

    def cells(self, column: Column, rows: int | range | None = None) -> Cells:
        """Some rows of a column: by default, every row so far."""
        wanted = range(len(self.rows)) if rows is None else range(rows, rows + 1) if isinstance(rows, int) else rows
        return Cells(self, self.columns.index(column), wanted)

    def add(self, *cells: Cell, total: bool = False) -> list[Cell]:
        """Returns the row, to which the caller may append cells that refer to these."""
        if total:
            self.totals.add(len(self.rows))
        self.rows.append(row := list(cells))
        return row

    @property
    def last(self) -> int:
        return len(self.rows) - 1


class Chart(NamedTuple):
    """Bars of dollars: one group for each of `days`."""

    title: str
    days: Cells
    series: Sequence[Cells]


@dataclass(frozen=True)
class Section:
    """A titled part of a statement, shown in this order: `text`, `chart`, `table`, `points`.

    In a workbook, a section with no `sheet` goes on the first sheet.
    """

    title: str
    text: Sequence[str] = ()
    chart: Chart | None = None
    table: Table | None = None
    points: Sequence[str] = ()
    sheet: str = ""
    workbook_only: bool = False

    @property
    def is_short(self) -> bool:
        """Whether to keep the section on one page."""
        return not self.points and (self.table is None or len(self.table.rows) <= _SHORT_TABLE_ROWS)


class Due(NamedTuple):
    """The panel that shows the amount due.

    `amount` has no sign: `words` say who pays it. `beside` is emphasised, since it may name a far larger sum.
    """

    label: str
    amount: Decimal
    words: str
    text: str
    beside: str


@dataclass(frozen=True)
class Document:
    """A whole statement. `reference` identifies it on every page. `notices` must be read before it is paid."""

    title: str
    subtitle: str
    reference: str
    created: datetime
    particulars: Sequence[tuple[str, str]]
    notices: Sequence[str]
    due: Due
    sections: Sequence[Section]
    footer: str

    @property
    def printed_sections(self) -> list[Section]:
        return [section for section in self.sections if not section.workbook_only]
