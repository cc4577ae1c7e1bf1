"""A document as a workbook. Its sums are formulas, which carry their values for viewers that do not calculate."""

import io
from collections.abc import Sequence

from xlsxwriter import Workbook
from xlsxwriter.utility import xl_range

from wem_refunds.billing.documents import style
from wem_refunds.billing.documents.formatting import cell_text
from wem_refunds.billing.documents.model import Cells, Chart, Document, Kind, Section, Sum, Table
from wem_refunds.billing.documents.sheet import Looks, Sheet

_FIRST_SHEET = "Summary"
_FIRST_WIDTHS = (52, 21, 21, 21)
_CHART_ROWS, _PIXELS_A_CHARACTER = 15, 7
_MOST_MEASURED, _WIDEST, _PORTRAIT_WIDTH = 500, 46, 120


def render_workbook(document: Document) -> bytes:
    file = io.BytesIO()
    with Workbook(file, {"in_memory": True}) as book:
        book.set_properties({"title": document.reference, "created": document.created})
        _Writer(book, document).write()
    return file.getvalue()


class _Writer:
    """Writes a workbook. It places every table before it fills any in, since formulas refer to later sheets."""

    def __init__(self, book: Workbook, document: Document) -> None:
        self._book, self._document, self._looks = book, document, Looks(book)
        self._places: dict[Table, tuple[Sheet, int]] = {}
        self._charts: list[tuple[Chart, Sheet, int]] = []

    def write(self) -> None:
        first = self._sheet(_FIRST_SHEET, _FIRST_WIDTHS)
        self._head(first)
        for section in self._document.sections:
            if section.sheet and section.table:
                self._separate_sheet(section, section.table)
            else:
                self._section(first, section)
        for table, (sheet, top) in self._places.items():
            for number, row in enumerate(table.rows):
                sheet.table_row(top + number, table, row, number in table.totals, self._formula)
        for chart, sheet, top in self._charts:
            self._chart(chart, sheet, top)

    def _sheet(self, name: str, widths: Sequence[int]) -> Sheet:
        sheet = Sheet(self._book.add_worksheet(name), self._looks, widths)
        sheet.set_up_pages(self._document.reference, self._document.footer, landscape=sum(widths) > _PORTRAIT_WIDTH)
        return sheet

    def _head(self, sheet: Sheet) -> None:
        document, due = self._document, self._document.due
        sheet.line(document.title, "title")
        sheet.line(document.subtitle, "subtitle")
        sheet.worksheet.freeze_panes(sheet.row, 0)
        for name, value in document.particulars:
            sheet.pair(name, value)
        for notice in document.notices:
            sheet.row += 1
            sheet.line(notice, "notice")
        sheet.row += 1
        sheet.line(due.label, "due")
        sheet.line(due.amount, "amount")
        sheet.line(due.words, "due_words")
        sheet.line(due.text, "due")
        sheet.line(due.beside, "due_words")

    def _separate_sheet(self, section: Section, table: Table) -> None:
        sheet = self._sheet(section.sheet, _widths(table))
        sheet.line(self._document.reference, "secondary")
        self._section(sheet, section, gap=0)
        top = self._places[table][1]
        sheet.worksheet.freeze_panes(top, 1)
        sheet.worksheet.repeat_rows(top - 1)

    def _section(self, sheet: Sheet, section: Section, gap: int = 1) -> None:
        sheet.row += gap
        sheet.line(section.title, "heading")
        for text in section.text:
            sheet.line(text, "secondary")
        if section.chart:
            self._charts.append((section.chart, sheet, sheet.row))
            sheet.row += _CHART_ROWS
        if section.table:
            self._places[section.table] = sheet, sheet.start_table(section.table)
        for point in section.points:
            sheet.line(f"• {point}", "body")

    def _formula(self, total: Sum, home: Sheet) -> str:
        def terms(side: Sequence[Cells]) -> list[str]:
            references = (self._reference(cells, home) for cells in side)
            return [f"SUM({reference})" if ":" in reference else reference for reference in references]

        formula = "-".join(["+".join(terms(total.plus)), *terms(total.minus)])
        if any(cells.table.columns[cells.column].kind is Kind.EXACT for cells in total.plus):
            # As the engine rounds: to six decimals, and then half up.
            return f"=ROUND(ROUND({formula},6),2)"
        return f"=ROUND({formula},2)"

    def _reference(self, cells: Cells, home: Sheet | None = None) -> str:
        sheet, top = self._places[cells.table]
        area = xl_range(top + cells.rows[0], cells.column, top + cells.rows[-1], cells.column)
        return str(area) if sheet is home else f"{sheet.worksheet.name}!{area}"

    def _chart(self, chart: Chart, sheet: Sheet, top: int) -> None:
        bars, quiet = self._book.add_chart({"type": "column"}), {"color": style.QUIET, "size": 9}
        for cells, colour in zip(chart.series, style.SERIES, strict=False):
            source = {"categories": f"={self._reference(chart.days)}", "values": f"={self._reference(cells)}"}
            bars.add_series(
                source | {"name": cells.table.columns[cells.column].heading, "fill": {"color": colour}, "gap": 60}
            )
        lines = {"visible": True, "line": {"color": style.LINE}}
        bars.set_x_axis({"num_format": "d", "num_font": quiet, "text_axis": True, "interval_unit": 1})
        bars.set_y_axis({"num_format": "$#,##0", "num_font": quiet, "major_gridlines": lines, "line": {"none": True}})
        bars.set_legend({"position": "top", "font": quiet})
        bars.set_chartarea({"border": {"none": True}})
        bars.set_size({"width": sum(sheet.widths) * _PIXELS_A_CHARACTER, "height": _CHART_ROWS * 20 - 5})
        sheet.worksheet.insert_chart(top, 0, bars, {"description": chart.title})


def _widths(table: Table) -> list[int]:
    """Column widths in characters. A long table is measured from a sample of rows, so figures get room to spare."""
    sample = [*table.rows[:: 1 + len(table.rows) // _MOST_MEASURED], table.rows[-1]]
    widths = []
    for place, (heading, kind) in enumerate(table.columns):
        texts = [*heading.split(), *(line for row in sample for line in cell_text(row[place], kind).split("\n"))]
        least = {Kind.EXACT: 16, Kind.MONEY: 16}.get(kind, 9)
        widths.append(min(_WIDEST, max(least, *map(len, texts)) + 3))
    return widths
