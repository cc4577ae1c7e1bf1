"""Convert the sheets of an .xlsx workbook to CSV, so that the CSV reader serves workbooks too."""

import csv
import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

import openpyxl

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.io.sheet_layout import SheetLayout
from wem_refunds.feeds.io.text import UNCALCULATED
from wem_refunds.feeds.io.workbook_size import check_size
from wem_refunds.feeds.report import Report
from wem_refunds.rules.time import as_clock

_EXCEL_MAX_ROWS = 1_048_576
_MAX_MERGED_COLUMNS = 200


def sheets_as_csv(
    path: Path, name: str, target: Path, max_bytes: int, report: Report | None = None
) -> Iterator[tuple[str, bool]]:
    """Write each visible sheet that has cells to `target` in turn. Gives its title, and whether there are others."""
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            check_size(file, name)
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book:
                sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                for hidden in (sheet for sheet in book.worksheets if sheet not in sheets):
                    (report or Report(name)).warn(
                        Code.IGNORED_FILE, "passed over, because it is hidden", f"{name} sheet {hidden.title}"
                    )
                for sheet in sheets:
                    if _write(sheet, name, target, max_bytes) or len(sheets) == 1:
                        yield sheet.title, len(sheets) > 1
    except RefundsError:
        raise
    except Exception as error:
        # openpyxl reports a damaged file with whatever exception it happens to meet.
        raise UnreadableFileError(name, f"the workbook is damaged ({error})") from None


def _write(sheet: Any, name: str, target: Path, max_bytes: int) -> bool:
    # The size that a sheet declares is often wrong, and would cut rows off.
    sheet.reset_dimensions()
    has_cells, written = False, 0
    with target.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        for number, cells in enumerate(_rows(sheet), 1):
            has_cells = has_cells or any(cells)
            written += writer.writerow(cells)
            if number > _EXCEL_MAX_ROWS or written > max_bytes:
                raise UnreadableFileError(
                    name, f"the sheet {sheet.title} is larger than a workbook of this size can be"
                )
    return has_cells


def _rows(sheet: Any) -> Iterator[list[str]]:
    """Each row's cells as text. A merged cell's value is repeated in every row of its range that is not empty."""
    with sheet._get_source() as xml:
        layout = SheetLayout(xml)
    # By column, the text of a merged cell and its last row.
    merged: dict[int, tuple[str, int]] = {}
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = ["" if cell.value is None else _text(cell) for cell in row]
        for column in layout.uncalculated.get(number, ()):
            _put(cells, column, UNCALCULATED)
        for columns, last_row in layout.merged.get(number, ()):
            if columns.start < len(row) and (text := cells[columns.start]):
                # Text that is merged across is a title or a heading. A number or a date holds for each column.
                spread = columns[:1] if isinstance(row[columns.start].value, str) else columns[:_MAX_MERGED_COLUMNS]
                merged |= dict.fromkeys(spread, (text, last_row))
        if merged and any(cells):
            merged = {column: cell_and_end for column, cell_and_end in merged.items() if cell_and_end[1] >= number}
            for column, (text, _) in merged.items():
                _put(cells, column, text)
        yield cells


def _put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column + 1 - len(cells))
    cells[column] = text


def _text(cell: Any) -> str:
    value = cell.value
    if type(value) in (int, float) and _is_percentage(cell.number_format):
        text = f"{(Decimal(repr(value)) * 100).normalize():f}"
        return f"{text}{'e0' * ('.' in text)}%"
    if isinstance(value, float):
        # With an exponent, the number cannot be taken for one with a thousands separator.
        return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
    if isinstance(value, datetime):
        # Times are fractions of a day in the file, and come back with a rounding error.
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        is_date = moment.time() == time() and "h" not in cell.number_format.lower()
        return moment.date().isoformat() if is_date else moment.isoformat(" ")
    if isinstance(value, timedelta):
        return as_clock(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value).replace("\r", " ").replace("\n", " ")


@lru_cache(maxsize=256)
def _is_percentage(number_format: str | None) -> bool:
    """A per cent sign in quotes, or after a backslash, is only shown, and scales nothing."""
    return "%" in re.sub(r'"[^"]*"|[\\_*].', "", number_format or "")
