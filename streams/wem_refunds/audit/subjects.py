"""What `explain` and a history can be asked about: a facility's interval or month, or a participant's month.

A subject with a `viewer` gives only what that participant may see.
"""

from dataclasses import dataclass
from typing import Any

import polars as pl

from wem_refunds.audit.facility_month import explain_facility_month, facility_month_row
from wem_refunds.audit.interval import explain_interval
from wem_refunds.audit.statement import explain_statement
from wem_refunds.audit.tree import Step
from wem_refunds.audit.visibility import may_see
from wem_refunds.engine import rows
from wem_refunds.engine.market import Market
from wem_refunds.engine.tables import FACTORS, STATEMENTS
from wem_refunds.errors import NoSuchRowError
from wem_refunds.events import clean_code
from wem_refunds.rules import time

Row = dict[str, Any]
FACILITY_PREFIX = "facility:"


@dataclass(frozen=True)
class FacilityInterval:
    code: str
    interval: int
    viewer: str | None = None

    @property
    def intervals(self) -> range:
        return range(self.interval, self.interval + 1)

    def row(self, market: Market) -> Row | None:
        if not market.has_results(self.interval):
            return None
        factors = rows.interval_rows(market.code, market.money_at(self.interval))[FACTORS]
        return _only(factors.filter(pl.col("facility") == self.code), self.viewer)

    def explain(self, market: Market) -> Step:
        return explain_interval(market, self.code, self.interval, self.viewer)


@dataclass(frozen=True)
class _Month:
    code: str
    month: int
    viewer: str | None = None

    @property
    def intervals(self) -> range:
        return time.intervals_of_month(self.month)


@dataclass(frozen=True)
class ParticipantMonth(_Month):
    def row(self, market: Market) -> Row | None:
        statements = market.month_rows([self.month])[STATEMENTS]
        return _only(statements.filter(pl.col("participant") == self.code), self.viewer)

    def explain(self, market: Market) -> Step:
        return explain_statement(market, self.code, self.month, self.viewer)


@dataclass(frozen=True)
class FacilityMonth(_Month):
    def row(self, market: Market) -> Row | None:
        return facility_month_row(market, self.code, self.month, self.viewer)

    def explain(self, market: Market) -> Step:
        return explain_facility_month(market, self.code, self.month, self.viewer)


@dataclass(frozen=True)
class EitherMonth(ParticipantMonth):
    """A participant's statement, unless the market knows the code only as a facility's."""

    @property
    def as_participant(self) -> ParticipantMonth:
        return ParticipantMonth(self.code, self.month, self.viewer)

    @property
    def as_facility(self) -> FacilityMonth:
        return FacilityMonth(self.code, self.month, self.viewer)

    def meant_in(self, market: Market) -> ParticipantMonth | FacilityMonth:
        register, settled = market.facts.register, market.settled(self.month)
        is_participant = self.code in register.participant_numbers or (settled and self.code in settled.statements)
        return (
            self.as_facility if self.code in register.facility_numbers and not is_participant else self.as_participant
        )

    def row(self, market: Market) -> Row | None:
        return self.meant_in(market).row(market)

    def explain(self, market: Market) -> Step:
        meant = self.meant_in(market)
        if meant == self.as_facility or self.code not in market.facts.register.facility_numbers:
            return meant.explain(market)
        hint = f"for the facility of this name, ask for {FACILITY_PREFIX}{self.code}"
        try:
            statement = meant.explain(market)
        except NoSuchRowError as error:
            raise NoSuchRowError(f"{error}; {hint}") from None
        statement.formula += f"; {hint}"
        return statement


Subject = FacilityInterval | ParticipantMonth | FacilityMonth


def subject_of(code: str, when: str, viewer: str | None = None) -> Subject:
    """The subject that a code and an interval or month name. `facility:CODE` never means a participant."""
    cleaned = clean_code(code.removeprefix(FACILITY_PREFIX))
    if len(when.strip()) > len("2022-11"):
        return FacilityInterval(cleaned, time.parse_interval(when), viewer)
    # For a participant the register is not consulted, or the answer would reveal which other codes exist.
    if code.startswith(FACILITY_PREFIX) or not may_see(viewer, cleaned):
        return FacilityMonth(cleaned, time.parse_month(when), viewer)
    return (EitherMonth if viewer is None else ParticipantMonth)(cleaned, time.parse_month(when), viewer)


def _only(found: pl.DataFrame, viewer: str | None) -> Row | None:
    return next((row for row in found.iter_rows(named=True) if may_see(viewer, row["participant"])), None)
