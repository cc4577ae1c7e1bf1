"""Filters and pages a result table for the API's table routes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from wem_refunds.audit.visibility import holdings_of, visible_rows
from wem_refunds.engine.affected_intervals import capacity_years_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.engine.tables import ALERTS, DAYS, FORECASTS, Frames, Table
from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.rules import time
from wem_refunds.rules.time import INTERVALS_PER_DAY

DEFAULT_LIMIT, MAX_LIMIT = 1_000, 20_000


def intervals_named(text: str) -> range:
    """Parse a period from a URL, where an unescaped + arrives as a space."""
    return time.parse_period(re.sub(r"(?<=:\d\d) (?=\d\d:?\d\d$)", "+", text.strip()))


@dataclass(frozen=True)
class TableQuery:
    """A request for some rows of a result table.

    `first` and `last` are intervals, and both are included. `after` is the key of the last row already given. A
    `viewer` is a participant, who gets only what it may see.
    """

    table: Table
    first: int
    last: int
    codes: dict[str, str]
    after: str | None
    limit: int
    viewer: str | None = None

    @classmethod
    def parse(cls, table: Table, query: Mapping[str, str], viewer: str | None = None) -> "TableQuery":
        codes = {name: clean_code(query[name]) for name in ("facility", "participant") if name in query}
        if unusable := [name for name in codes if name not in table.schema]:
            raise BadValueError(f"{table.name} has no {unusable[0]} to filter by")
        limit = query.get("limit", str(DEFAULT_LIMIT))
        if not re.fullmatch(r"[0-9]{1,6}", limit) or not 1 <= int(limit) <= MAX_LIMIT:
            raise BadValueError(f"limit must be from 1 to {MAX_LIMIT:,}")
        after = query.get("after")
        resumed = after and table is not ALERTS and after.split("|")[0]
        starts = [intervals_named(text)[0] for text in (query.get("from"), resumed) if text]
        last = intervals_named(query["to"])[-1] if "to" in query else FOREVER
        return cls(table, max(starts, default=0), last, codes, after, int(limit), viewer)

    @property
    def months(self) -> range:
        return range(time.month_of(self.first // INTERVALS_PER_DAY), time.month_of(self.last // INTERVALS_PER_DAY) + 1)

    def page(self, market: Market) -> tuple[pl.DataFrame, str | None]:
        """The rows, and the `after` of the next page if there is one."""
        rows = self.table.empty()
        for piece in self.pieces(market):
            rows = rows.vstack(piece)
            if rows.height > self.limit:
                return rows.head(self.limit), "|".join(rows.row(self.limit - 1)[1 : len(self.table.key)])
        return rows, None

    def pieces(self, market: Market) -> Iterator[pl.DataFrame]:
        table, days = self.table, range(self.first // INTERVALS_PER_DAY, self.last // INTERVALS_PER_DAY + 1)
        conditions = [pl.col(name) == code for name, code in self.codes.items()]
        if self.after:
            conditions.append(_later(table.key[1:], self.after.split("|", len(table.key) - 2)))
        pieces: Iterator[Frames]
        if "month" in table.key:
            months, years = self.months, map(time.months_of_year, capacity_years_of(market.facts.metered_days))
            pieces = (market.month_rows(month for month in year if month in months) for year in years)
        elif table is DAYS:
            pieces = market.day_rows(market.metered_days_in(days))
        else:
            timed = pl.col("start" if table is ALERTS else "interval")
            conditions.append(timed.is_between(pl.lit(time.stamp(self.first)), pl.lit(time.stamp(self.last))))
            if table is ALERTS:
                pieces = iter([market.alert_rows()])
            elif table is FORECASTS:
                pieces = market.forecast_rows(day for day in market.facts.documents["forecast"].days if day in days)
            else:
                pieces = market.interval_rows(market.metered_days_in(days))
        holdings = holdings_of(market.facts.register, self.viewer)
        return (
            visible_rows(table, frames[table].filter(True, *conditions), holdings)
            for frames in pieces
            if table in frames
        )


def _later(key: Sequence[str], values: Sequence[str]) -> pl.Expr:
    """Whether a row sorts after every row whose key starts with these values."""
    later = pl.col(key[0]) > values[0]
    return later | (pl.col(key[0]) == values[0]) & _later(key[1:], values[1:]) if any(values[1:]) else later
