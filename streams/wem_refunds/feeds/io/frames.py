"""Write a Polars or pandas frame to a CSV file, so that the file reader serves frames too."""

import csv
import json
import math
import re
from collections.abc import Iterator, Mapping
from datetime import date, datetime, time
from decimal import Decimal
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import polars as pl

from wem_refunds.events import EVENT_CLASSES

_RENAMED_DUPLICATE = re.compile(r"(.*)(?:\.\d+|_duplicated_\d+)")


class PandasFrame(Protocol):
    def to_dict(self, orient: Any) -> Any: ...


def is_frame(source: object) -> bool:
    return isinstance(source, pl.DataFrame | pl.LazyFrame) or (
        hasattr(source, "to_dict") and not isinstance(source, Mapping)
    )


def holds_events(frame: Any) -> bool:
    """Whether its rows name their own type. A column named `type` may also be one that a user has added."""
    if not len(getattr(frame, "columns", ())):
        return True
    return "type" in frame.columns and any(str(cell).strip().lower() in EVENT_CLASSES for cell in frame["type"])


def events_in(frame: Any) -> Iterator[dict[str, Any]]:
    if isinstance(frame, pl.DataFrame):
        return frame.iter_rows(named=True)
    return ({name: None if _is_blank(cell) else cell for name, cell in row.items()} for row in frame.to_dict("records"))


def write_frame(frame: Any, path: Path, decimal_comma: bool) -> None:
    """The header, then exactly one line for each row."""
    names, columns = _columns(frame)
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        # With commas between its cells, the reader would take the text 1.234 to have a decimal point.
        writer = csv.writer(file, delimiter=";" if decimal_comma else ",", lineterminator="\n")
        writer.writerow(_heading(name, names) for name in names)
        writer.writerows(zip(*map(_cells, columns), strict=True))


def _columns(frame: Any) -> tuple[list[str], list[Any]]:
    if isinstance(frame, pl.DataFrame):
        # Widened directly, a 32-bit 287.3 would become 287.299988.
        frame = frame.with_columns(pl.col(pl.Float32).cast(pl.String).cast(pl.Float64))
        return frame.columns, frame.get_columns()
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return list(map(_text, frame.columns)), [column.array for _, column in frame.items()]


def _heading(name: str, names: list[str]) -> str:
    """Undo the frame library's renaming of blank and repeated headings, which would hide a repeated column."""
    duplicate = _RENAMED_DUPLICATE.fullmatch(name)
    return (
        ""
        if re.fullmatch(r"Unnamed: \d+", name)
        else _text(duplicate[1] if duplicate and duplicate[1] in names else name)
    )


def _cells(column: Any) -> Iterator[str]:
    """pandas parses dates as midnights. They must stay dates, since a Trading Day starts at 08:00."""
    is_dates = all(_is_blank(cell) or _is_naive_midnight(cell) for cell in column)
    return (_text(cell.date() if is_dates and not _is_blank(cell) else cell) for cell in column)


def _is_naive_midnight(cell: object) -> bool:
    return isinstance(cell, datetime) and cell.tzinfo is None and cell.time() == time()


def _is_blank(cell: object) -> bool:
    """pandas has no null: NaN and NaT stand for an empty cell."""
    if isinstance(cell, float | np.floating):
        return math.isnan(cell)
    return cell is None or type(cell).__name__ in ("NaTType", "NAType")


def _text(cell: object) -> str:
    if _is_blank(cell):
        return ""
    if isinstance(cell, float | np.floating | Decimal):
        return _number(str(cell))
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, Mapping):
        return json.dumps({name: value for name, value in cell.items() if not _is_blank(value)}, default=float)
    return str(cell).replace("\r", " ").replace("\n", " ")


def _number(text: str) -> str:
    """Write a number so that the table reader cannot misread it.

    One blank turns a column of years or NMIs into floats, so ".0" is dropped. An exponent marks a point as decimal.
    """
    whole = text.removesuffix(".0")
    return f"{whole}E0" if re.fullmatch(r"-?\d+\.\d+", whole) else whole
