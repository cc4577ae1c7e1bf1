"""Normalise a table's numbers, codes and times, so that `diff` compares values and not their spelling."""

from collections.abc import Callable

import polars as pl

from wem_refunds.engine.tables import CODES, FLAG, TEXT, Table
from wem_refunds.errors import BadValueError, RefundsError
from wem_refunds.events import DEFAULT_MARKET, clean_code
from wem_refunds.feeds.io.formula_guard import unguarded
from wem_refunds.reconcile.diff import EXACT, is_numeric
from wem_refunds.rules import time


def as_text(frame: pl.DataFrame) -> pl.DataFrame:
    def text(name: str, dtype: pl.DataType) -> pl.Expr:
        if dtype == CODES:
            return pl.col(name).list.join(";")
        return pl.col(name).dt.to_string("iso:strict") if dtype == pl.Datetime else pl.col(name).cast(TEXT)

    return frame.select(text(name, dtype) for name, dtype in frame.schema.items())


def comparable(cells: pl.DataFrame, table: Table, source: str) -> pl.DataFrame:
    if "market" not in cells.columns:
        cells = cells.with_columns(market=pl.lit(DEFAULT_MARKET))
    typed = []
    for name in (name for name in table.schema if name in cells.columns):
        text = cells[name].str.strip_chars().replace("", None)
        if name in table.key and text.has_nulls():
            raise RefundsError(f"{source}: row {text.is_null().arg_true()[0] + 1} has no {name}")
        try:
            typed.append(_column(text, table).alias(name))
        except BadValueError as error:
            raise RefundsError(f"{source}: {name}: {error}") from None
    frame = pl.DataFrame(typed)
    if (repeated := frame.select(table.key).is_duplicated()).any():
        raise RefundsError(f"{source} has two rows for {'|'.join(frame.filter(repeated).select(table.key).row(0))}")
    return frame


def _column(text: pl.Series, table: Table) -> pl.Series:
    if is_numeric(table, text.name):
        numbers = text.cast(EXACT, strict=False)
        if len(bad := text.filter(numbers.is_null() & text.is_not_null())):
            raise BadValueError(f"{bad[0][:40]!r} is not a number")
        return numbers
    if table.schema[text.name] == FLAG or text.name == "status":
        return text.str.to_lowercase()
    text = text.to_frame().select(unguarded(pl.first())).to_series()
    spellings: dict[str, Callable[[str], str]] = {
        "interval": lambda cell: time.stamp(time.parse_interval(cell)),
        "month": lambda cell: time.month_name(time.parse_month(cell)),
        "missing": str.upper,
        "awaiting": str.upper,
    }
    standard = spellings.get(text.name, clean_code)
    return text.replace({cell: standard(cell) for cell in text.drop_nulls().unique()})
