"""Write tables as the sheets of an .xlsx workbook, such as `statements.xlsx`."""

from collections.abc import Mapping
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path
from typing import IO

import polars as pl
from xlsxwriter import Workbook

# With a fixed creation date, the same figures always give the same bytes.
_CREATED = datetime(2000, 1, 1)


def write_workbook(sheets: Mapping[str, pl.DataFrame], target: Path | IO[bytes]) -> None:
    with Workbook(target, {"in_memory": True}) as book:
        book.set_properties({"created": _CREATED})
        bold = book.add_format({"bold": True})
        money, month = (book.add_format({"num_format": shape}) for shape in ("#,##0.00", "yyyy-mm"))
        for name, frame in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.write_row(0, 0, frame.columns, bold)
            for row, values in enumerate(frame.iter_rows(), 1):
                for column, (heading, value) in enumerate(zip(frame.columns, values, strict=True)):
                    if heading == "month":
                        sheet.write_datetime(row, column, date.fromisoformat(f"{value}-01"), month)
                    elif isinstance(value, str | list):
                        # `write` would turn text that starts with = into a formula.
                        sheet.write_string(row, column, value if isinstance(value, str) else ";".join(value))
                    else:
                        sheet.write(row, column, value, money if isinstance(value, Decimal) else None)
            sheet.set_column(0, frame.width - 1, 19)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, frame.height, frame.width - 1)
