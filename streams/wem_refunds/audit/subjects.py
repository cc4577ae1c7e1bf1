"""The two kinds of row that can be explained and traced."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from wem_refunds.audit.interval import explain_interval
from wem_refunds.audit.statement import explain_statement
from wem_refunds.audit.tree import Step
from wem_refunds.engine import rows
from wem_refunds.engine.events import clean_code
from wem_refunds.engine.market import Market
from wem_refunds.engine.tables import FACTORS, STATEMENTS
from wem_refunds.rules import time

Row = dict[str, Any]


@dataclass(frozen=True)
class FacilityInterval:
    code: str
    interval: int

    @property
    def intervals(self) -> range:
        return range(self.interval, self.interval + 1)

    def row(self, market: Market) -> Row | None:
        if not market.has_results(self.interval):
            return None
        factors = rows.interval_rows(market.code, market.money_at(self.interval))[FACTORS]
        return next(factors.filter(pl.col("facility") == self.code).iter_rows(named=True), None)

    def explain(self, market: Market) -> Step:
        return explain_interval(market, self.code, self.interval)


@dataclass(frozen=True)
class ParticipantMonth:
    code: str
    month: int

    @property
    def intervals(self) -> range:
        return time.intervals_of_month(self.month)

    def row(self, market: Market) -> Row | None:
        statements = market.month_rows([self.month])[STATEMENTS]
        return next(statements.filter(pl.col("participant") == self.code).iter_rows(named=True), None)

    def explain(self, market: Market) -> Step:
        return explain_statement(market, self.code, self.month)


Subject = FacilityInterval | ParticipantMonth


def subject_of(code: str, when: str) -> Subject:
    """A facility and an interval, or a participant and a month."""
    if len(when.strip()) <= len("2022-11"):
        return ParticipantMonth(clean_code(code), time.parse_month(when))
    return FacilityInterval(clean_code(code), time.parse_interval(when))
