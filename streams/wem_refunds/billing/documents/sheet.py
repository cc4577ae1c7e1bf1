"""One worksheet, written from the top down. Text is only ever written as text, never as a formula or a link."""

import textwrap
from collections.abc import Callable, Sequence
from datetime import date
from decimal import Decimal
from functools import cache
from typing import Any

from xlsxwriter import Workbook

from wem_refunds.billing.documents import style
from wem_refunds.billing.documents.formatting import is_numeric
from wem_refunds.billing.documents.model import Cell, Kind, Sum, Table
from wem_refunds.errors import RefundsError

_A4, _FONT_SIZE, _MOST_HEIGHT = 9, 10, 409
_NUMBER_FORMATS = {
    Kind.MONEY: "#,##0.00",
    Kind.EXACT: "#,##0.000000",
    Kind.NUMBER: "#,##0.00####",
    Kind.COUNT: "#,##0",
    Kind.TIME: "d mmm yyyy hh:mm",
    Kind.DAY: "d mmm yyyy",
}
_PANEL = {"bg_color": style.PANEL}
_LOOKS: dict[str, dict[str, Any]] = {
    "body": {},
    "secondary": {"font_color": style.QUIET},
    "title": {"bold": True, "font_size": 18, "font_color": style.ACCENT},
    "subtitle": {"font_size": 12, "font_color": style.QUIET, "bottom": 2, "bottom_color": style.ACCENT},
    "heading": {"bold": True, "font_size": 12, "font_color": style.ACCENT},
    "notice": {"bold": True, "bg_color": style.NOTICE},
    "due": _PANEL,
    "due_words": _PANEL | {"bold": True},
    "amount": _PANEL | {"bold": True, "font_size": 20, "font_color": style.ACCENT, "num_format": "$#,##0.00"},
    "column": {"bold": True, "font_color": "#ffffff", "bg_color": style.ACCENT, "valign": "bottom"},
    "cell": {"bottom": 1, "bottom_color": style.LINE},
    "total": _PANEL | {"bold": True, "top": 1, "top_color": style.ACCENT},
}


class Looks:
    """A workbook's cell formats, each made once."""

    def __init__(self, book: Workbook) -> None:
        self._book = book
        self.of = cache(self._make)

    def _make(self, name: str, kind: Kind = Kind.TEXT) -> Any:
        base = {"font_name": "Arial", "font_size": _FONT_SIZE, "font_color": style.INK, "valign": "top"}
        shape = {"align": "right" if is_numeric(kind) else "left", "text_wrap": kind is Kind.TEXT or name == "column"}
        number = {} if kind is Kind.TEXT else {"num_format": _NUMBER_FORMATS[kind]}
        return self._book.add_format(base | shape | number | _LOOKS[name])


class Sheet:
    """Writes one worksheet. `row` is the next free row, and `widths` are in characters."""

    def __init__(self, worksheet: Any, looks: Looks, widths: Sequence[int]) -> None:
        self.worksheet, self.widths, self.row, self._look = worksheet, widths, 0, looks.of
        worksheet.hide_gridlines(2)
        for column, width in enumerate(widths):
            worksheet.set_column(column, column, width)

    def set_up_pages(self, reference: str, footer: str, landscape: bool) -> None:
        sheet = self.worksheet
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        sheet.set_margins(left=0.6, right=0.6)
        if landscape:
            sheet.set_landscape()
        # & starts a command here. Excel allows 255 characters, which two long codes can exceed.
        sheet.set_header("&L&8 " + reference[:120].replace("&", "&&"))
        sheet.set_footer(f"&L&8 {footer}&R&8 &A, page &P of &N")

    def line(self, content: str | Decimal, look: str, first_column: int = 0) -> None:
        """Write the next row as one cell, merged across the sheet."""
        cell_format = self._look(look)
        self.worksheet.merge_range(self.row, first_column, self.row, len(self.widths) - 1, "", cell_format)
        self._write(self.row, first_column, content, cell_format)
        self._fit(self.row, [(str(content), sum(self.widths[first_column:]))], look)
        self.row += 1

    def pair(self, name: str, value: str) -> None:
        self._write(self.row, 0, name, self._look("secondary"))
        self.line(value, "body", 1)

    def start_table(self, table: Table) -> int:
        """Write the headings and leave room for the rows. Returns the number of the first row."""
        if self.row + len(table.rows) >= self.worksheet.xls_rowmax:
            raise RefundsError(f"a worksheet cannot hold the {len(table.rows):,} rows of detail: ask for a PDF or HTML")
        for column, (heading, kind) in enumerate(table.columns):
            self._write(self.row, column, heading, self._look("column", kind))
        self._fit(
            self.row,
            [(column.heading, width) for column, width in zip(table.columns, self.widths, strict=False)],
            "column",
        )
        top = self.row + 1
        self.row = top + len(table.rows)
        return top

    def table_row(
        self, row: int, table: Table, cells: Sequence[Cell], is_total: bool, formula: Callable[[Sum, "Sheet"], str]
    ) -> None:
        name = "total" if is_total else "cell"
        for column, (cell, (_, kind)) in enumerate(zip(cells, table.columns, strict=True)):
            if isinstance(cell, Sum):
                self.worksheet.write_formula(
                    row, column, formula(cell, self), self._look(name, kind), float(cell.value)
                )
            else:
                self._write(row, column, cell, self._look(name, kind))
        sized = zip(cells, self.widths, strict=False)
        if wrapped := [(cell, width) for cell, width in sized if isinstance(cell, str) and len(cell) > width - 3]:
            self._fit(row, wrapped, name)

    def _write(self, row: int, column: int, value: object, look: Any) -> None:
        if value == "":
            self.worksheet.write_blank(row, column, None, look)
        elif isinstance(value, str):
            self.worksheet.write_string(row, column, value, look)
        elif isinstance(value, date):
            self.worksheet.write_datetime(row, column, value, look)
        else:
            self.worksheet.write_number(row, column, value, look)

    def _fit(self, row: int, texts: Sequence[tuple[str, int]], look: str) -> None:
        """No spreadsheet fits a merged cell's height to its text, so this estimates it."""
        size = _LOOKS[look].get("font_size", _FONT_SIZE)
        scale = _FONT_SIZE / size * (0.9 if _LOOKS[look].get("bold") else 1)
        lines = max(
            sum(len(textwrap.wrap(part, int(width * scale))) or 1 for part in text.split("\n")) for text, width in texts
        )
        self.worksheet.set_row(row, min(_MOST_HEIGHT, lines * size * 1.3 + 3))
