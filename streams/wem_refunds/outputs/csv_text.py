"""Write a table as CSV, guarding any text that a spreadsheet would run as a formula."""

from collections.abc import Iterable
from dataclasses import astuple
from pathlib import Path
from typing import IO

import polars as pl

from wem_refunds.engine.tables import CODES, TEXT
from wem_refunds.feeds.io.formula_guard import FORMULA_START
from wem_refunds.feeds.io.formula_guard import unguarded as unguarded
from wem_refunds.feeds.rejection import Rejection

_OUR_OWN_TEXT = ("interval", "month", "status")


def write_csv(frame: pl.DataFrame, file: IO[bytes], header: bool = True) -> None:
    for name, dtype in frame.schema.items():
        if dtype == CODES:
            frame = frame.with_columns(pl.col(name).list.join(";").replace("", None))
        if (
            dtype in (TEXT, CODES)
            and name not in _OUR_OWN_TEXT
            and frame[name].unique().str.contains(FORMULA_START).any()
        ):
            frame = frame.with_columns(pl.col(name).str.replace(FORMULA_START, "'$1"))
    frame.write_csv(file, include_header=header, float_scientific=False)


def append_rejections(rejections: Iterable[Rejection], path: Path) -> None:
    """Append rows to a `rejected.csv`. A new file gets the header first."""
    frame = pl.DataFrame(
        list(map(astuple, rejections)), dict.fromkeys(("source", "reason", "input"), TEXT), orient="row"
    )
    with path.open("ab") as file:
        write_csv(frame, file, header=not file.tell())
