"""Convert result tables to date and time types, for the library, and write them as Parquet."""

from pathlib import Path
from typing import TypeVar

import polars as pl

from wem_refunds.engine.tables import ALERT_TIMES, CODES, TEXT, Table
from wem_refunds.feeds.io.formula_guard import unguarded

# A fixed UTC+08:00; these zone names have the sign reversed. Australia/Perth would bring in 2006-09's daylight saving.
_WA_ZONE = "Etc/GMT-8"
Frame = TypeVar("Frame", pl.DataFrame, pl.LazyFrame)


def with_times(frame: Frame, table: Table) -> Frame:
    if "trading_day" in table.key:
        return frame.with_columns(pl.col("trading_day").str.to_date("%Y-%m-%d"))
    times = [name for name in ("interval", *ALERT_TIMES) if name in table.schema]
    return frame.with_columns(pl.col(times).str.to_datetime("%Y-%m-%dT%H:%M:%S%z", time_zone=_WA_ZONE))


def scan_table(path: Path, table: Table) -> pl.LazyFrame:
    """Read back a result table's CSV file, with the types of the table's schema."""
    stored = {name: TEXT if dtype == CODES else dtype for name, dtype in table.schema.items()}
    frame = pl.scan_csv(path, schema=stored, glob=False).with_columns(unguarded(pl.col(TEXT)))
    lists = [name for name, dtype in table.schema.items() if dtype == CODES]
    return frame.with_columns(pl.col(lists).str.split(";").fill_null(pl.lit([], CODES)))


def write_parquet(csv_path: Path, table: Table) -> None:
    """Write Parquet beside a CSV file. It is made from the CSV, so its bytes do not depend on how rows were batched."""
    with_times(scan_table(csv_path, table), table).sink_parquet(
        csv_path.with_suffix(".parquet"), row_group_size=250_000
    )
