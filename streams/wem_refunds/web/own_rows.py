"""A result table's rows, as one participant may see them."""

from collections.abc import Callable

import polars as pl

from wem_refunds.audit.holdings import Holdings
from wem_refunds.engine.tables import (
    ALERTS,
    CODES,
    DAYS,
    FACTORS,
    FORECASTS,
    INTERVALS,
    MONTHS,
    RUNS,
    SHORTFALLS,
    STATEMENTS,
    Table,
)
from wem_refunds.outlook.forecast import own_alerts
from wem_refunds.rules.time import parse_interval


def own_rows(table: Table, rows: pl.DataFrame, holdings: Holdings | None) -> pl.DataFrame:
    """It fails for a table that is not listed below."""
    return rows if holdings is None else _VIEWS[table](rows, holdings)


def _by_participant(rows: pl.DataFrame, holdings: Holdings) -> pl.DataFrame:
    """A facility's row names whoever held it in that interval."""
    return rows.filter(pl.col("participant") == holdings.participant)


def _intervals(rows: pl.DataFrame, holdings: Holdings) -> pl.DataFrame:
    missing = [
        [code for code in codes if holdings.holds(code, parse_interval(interval))]
        for interval, codes in rows.select("interval", "missing").iter_rows()
    ]
    return rows.with_columns(pl.Series("missing", missing, CODES))


def _months(rows: pl.DataFrame, holdings: Holdings) -> pl.DataFrame:
    return rows.with_columns(pl.col("awaiting").list.filter(pl.element() == holdings.participant))


def _runs(rows: pl.DataFrame, holdings: Holdings) -> pl.DataFrame:
    """The note and the objections are written for the whole run, and may name anyone."""
    forced = pl.when(pl.col("forced").is_not_null()).then(pl.lit("the month failed a check for closing"))
    return _by_participant(rows, holdings).with_columns(note=pl.lit(None, pl.String), forced=forced)


_VIEWS: dict[Table, Callable[[pl.DataFrame, Holdings], pl.DataFrame]] = {
    **dict.fromkeys((FACTORS, SHORTFALLS, STATEMENTS, DAYS), _by_participant),
    INTERVALS: _intervals,
    MONTHS: _months,
    RUNS: _runs,
    ALERTS: lambda rows, holdings: own_alerts(rows, holdings.participant),
    FORECASTS: lambda rows, holdings: rows,
}
