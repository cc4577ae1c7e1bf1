"""The sheets of an .xlsx workbook as CSV, so that one reader serves both."""

import csv
import warnings
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

import openpyxl

from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.dates import as_clock
from wem_refunds.feeds.tables.workbook_size import check_size
from wem_refunds.warnings.codes import Code

_EXCEL_MAX_ROWS = 1_048_576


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
        for number, row in enumerate(sheet.iter_rows(), 1):
            cells = ["" if cell.value is None else _text(cell) for cell in row]
            has_cells = has_cells or any(cells)
            written += writer.writerow(cells)
            if number > _EXCEL_MAX_ROWS or written > max_bytes:
                raise UnreadableFileError(
                    name, f"the sheet {sheet.title} is larger than a workbook of this size can be"
                )
    return has_cells


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, float):
        # With an exponent, the number cannot be taken for one with a thousands separator.
        return str(int(value)) if value.is_integer() else repr(value) + ("" if "e" in repr(value) else "e0")
    if isinstance(value, datetime):
        # Times are fractions of a day in the file, and come back a hair off.
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        is_date = moment.time() == time() and "h" not in cell.number_format.lower()
        return moment.date().isoformat() if is_date else moment.isoformat(" ")
    if isinstance(value, timedelta):
        return as_clock(value)
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value).replace("\r", " ").replace("\n", " ")
