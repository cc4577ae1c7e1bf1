"""Total one market's refunds, rebates and factors under one set of rules."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from wem_refunds.engine.market import Market
from wem_refunds.errors import RefundsError
from wem_refunds.rules import time
from wem_refunds.rules.arrays import MILLION, ratio


@dataclass
class Outcome:
    """The totals of one side of a comparison.

    Cents come from the statements, after the annual caps. Dollars are interval amounts, before them.
    """

    net_cents: dict[str, int] = field(default_factory=lambda: defaultdict(int))
    refunds_cents: int = 0
    unallocated_cents: int = 0
    daily_refunds: dict[date, float] = field(default_factory=dict)
    exposure_per_mw: dict[str, float] = field(default_factory=dict)
    spare_mw: list[float] = field(default_factory=list)
    mean_factor: list[float] = field(default_factory=list)
    unpriced_months: list[str] = field(default_factory=list)
    provisional_intervals: int = 0


def outcome_of(market: Market) -> Outcome:
    outcome, exposure = Outcome(), defaultdict[str, float](float)
    for month in sorted({time.month_of(day) for day in market.facts.metered_days}):
        days = market.metered_days_in(time.days_of_month(month))
        if not (settled := market.settled(month)):
            outcome.unpriced_months += [time.month_name(month)] * bool(market.totals(days).intervals)
            continue
        outcome.unallocated_cents += settled.unallocated_cents
        for participant, statement in settled.statements.items():
            outcome.net_cents[participant] += statement.net_cents
            outcome.refunds_cents += statement.refund_cents
        for (item, _, facility), amount in settled.totals.amounts.items():
            exposure[facility] += -amount if item == "rebate" else amount
        for day in days:
            amounts = market.totals([day]).amounts
            outcome.daily_refunds[time.date_of(day)] = sum(
                v for k, v in amounts.items() if k.item in ("rebate", "unallocated")
            )
    if not outcome.daily_refunds:
        raise RefundsError(f"there is no money to compare: {market.code} has no metered interval with a price")
    credits_mw = _walk_intervals(market, outcome)
    outcome.exposure_per_mw = {code: exposure[code] / mw for code, mw in credits_mw.items()}
    return outcome


def _walk_intervals(market: Market, outcome: Outcome) -> dict[str, float]:
    """Fills in the outcome's factors. Gives each holder's mean credits over the intervals in which it held any."""
    codes = market.facts.register.facilities
    credits_w, held = np.zeros(len(codes)), np.zeros(len(codes))
    for grid in filter(None, map(market.grid, market.spans(market.facts.metered_days))):
        own_w = np.broadcast_to(grid.credits_w, grid.shape)
        credits_w += own_w.sum(axis=0)
        held += (own_w > 0).sum(axis=0)
        outcome.spare_mw += grid.spare_mw.tolist()
        outcome.mean_factor += ratio((grid.refund_factor * own_w).sum(axis=1), own_w.sum(axis=1)).tolist()
        outcome.provisional_intervals += int(grid.provisional.sum())
    return {code: mw for code, mw in zip(codes, (ratio(credits_w, held) / MILLION).tolist(), strict=True) if mw}
