"""The table `alerts`: notice of a high forecast factor, a lapse in eligibility, or an annual cap nearly reached.

The engine has no clock, so "now" is the last interval with results.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import groupby
from math import fsum
from typing import NamedTuple, Protocol

import numpy as np
import polars as pl

from wem_refunds.engine.affected_intervals import AffectedIntervals
from wem_refunds.engine.intervals.forecasts import ForecastGrid
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.months.statements import Payee, Payments, SettledMonth
from wem_refunds.engine.months.totals import Account, Totals
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.tables import ALERTS
from wem_refunds.rules import time
from wem_refunds.rules.arrays import Floats, Ints, six_decimals
from wem_refunds.rules.cents import to_cents, to_dollars
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import INTERVALS_PER_DAY, spoken, stamp

KINDS = ("cap", "eligibility", "factor")
_REBATE_DAYS = 30
_GROUP_WORDS = {"generators": "generators", "dsps": "demand side programmes"}


class MarketResults(Protocol):
    """The part of a `Market` that alerts are worked out from. A `Market` calls this module for its alerts."""

    code: str
    facts: Facts
    rules: Rules

    def now(self) -> int | None: ...

    def metered_days_in(self, days: range) -> Sequence[int]: ...

    def grid(self, span: Sequence[int]) -> Grid | None: ...

    def forecast_grids(self, days: Iterable[int]) -> Iterator[ForecastGrid]: ...

    def day_totals(self, days: Sequence[int]) -> dict[int, Totals]: ...

    def payments(self, capacity_year: int) -> Payments: ...

    def settled(self, month: int) -> SettledMonth | None: ...


class Alert(NamedTuple):
    """A row of `alerts`, without its first column, `market`."""

    kind: str
    subject: str
    start: str
    participant: str | None = None
    end: str | None = None
    peak: float | None = None
    peak_interval: str | None = None
    spare_mw: float | None = None
    rebates: Decimal | None = None
    charged: Decimal | None = None
    cap: Decimal | None = None
    groups: tuple[str, ...] = ()
    message: str = ""


class _TightInterval(NamedTuple):
    """An interval whose forecast factor is at least `alert_factor`."""

    interval: int
    factor: float
    spare_mw: float


class _DayOfRebates(NamedTuple):
    """One day's rebates, and who earned them, by interval and facility. The numbers are those of `register`."""

    register: Register
    intervals: Ints
    rebate: Floats
    owner: Ints


@dataclass
class AlertCache:
    """The high forecast factors and the rebates behind the alerts, by day, kept from one batch to the next."""

    tight: dict[int, list[_TightInterval]] = field(default_factory=dict)
    rebates: dict[int, _DayOfRebates] = field(default_factory=dict)

    def after(self, reach: AffectedIntervals) -> "AlertCache":
        """The cache for the market's next state, without the affected days."""
        # Copies, because another thread may be filling the cache.
        return AlertCache(
            {day: intervals for day, intervals in self.tight.copy().items() if day not in reach.forecast_days},
            {day: rebates for day, rebates in self.rebates.copy().items() if day not in reach.days},
        )


def alert_rows(market: MarketResults, memo: AlertCache) -> pl.DataFrame:
    now = market.now()
    alerts = list(_high_factor_alerts(market, memo, -1 if now is None else now))
    if now is not None:
        alerts += [*_lapse_alerts(market, memo, now), *_cap_alerts(market, now)]
    rows = [
        (market.code, *alert[:-2], list(alert.groups), alert.message)
        for alert in sorted(alerts, key=lambda alert: alert[:3])
    ]
    return pl.DataFrame(rows, ALERTS.schema, orient="row") if rows else ALERTS.empty()


def _high_factor_alerts(market: MarketResults, cache: AlertCache, now: int) -> Iterator[Alert]:
    """One alert for each unbroken run of high forecast factors. An interval with no forecast ends a run."""
    days = sorted(day for day in market.facts.documents["forecast"].days if day >= (now + 1) // INTERVALS_PER_DAY)
    by_day = {day: cache.tight.get(day, []) for day in days}
    for grid in market.forecast_grids(day for day in days if day not in cache.tight):
        factor = six_decimals(grid.market_factor)
        high = factor >= grid.parameters.alert_factor
        for row in zip(*(column[high].tolist() for column in (grid.intervals, factor, grid.spare_mw)), strict=True):
            by_day[row[0] // INTERVALS_PER_DAY].append(_TightInterval(*row))
    cache.tight = by_day
    ahead = (tight for day in by_day.values() for tight in day if tight.interval > now)
    for _, numbered in groupby(enumerate(ahead), lambda pair: pair[1].interval - pair[0]):
        run = [tight for _, tight in numbered]
        first, last = run[0].interval, run[-1].interval
        peak, spare_mw = (
            max(run, key=lambda tight: (tight.factor, -tight.spare_mw)),
            min(tight.spare_mw for tight in run),
        )
        beyond = "" if _has_forecast(market, last + 1) else ", and the forecast stops there"
        message = (
            f"The refund factor is forecast to reach {peak.factor:.2f}, with spare capacity as low as "
            f"{spare_mw:,.0f} MW. It is high for {len(run) / 2:g} h from {spoken(first)}{beyond}"
        )
        yield Alert(
            "factor", market.code, stamp(first), None, stamp(last), peak.factor, stamp(peak.interval), spare_mw
        )._replace(message=message)


def _has_forecast(market: MarketResults, interval: int) -> bool:
    forecast = market.facts.documents["forecast"].days.get(interval // INTERVALS_PER_DAY, {}).get(stamp(interval))
    return bool(forecast and forecast.stands)


def _lapse_alerts(market: MarketResults, cache: AlertCache, now: int) -> Iterator[Alert]:
    grid = Grid(market.facts, market.rules, np.array([now]))
    lapses = grid.last_qualifying[0] + grid.parameters.eligibility_window
    soon = grid.eligible[0] & (lapses - now <= grid.parameters.alert_lapse_days * INTERVALS_PER_DAY)
    records = {number: grid.register.records[grid.records[0, number]] for number in np.flatnonzero(soon).tolist()}
    accounts = {number: Account("rebate", record.participant, record.facility) for number, record in records.items()}
    earned = _recent_rebates(market, cache, now, accounts) if accounts else None
    for number, record in records.items():
        lapse, rebates = int(lapses[number]), None if earned is None else to_dollars(to_cents(earned[number]))
        unless = "is dispatched and reduces its load" if record.kind == "dsp" else "runs or passes a test"
        worth = "With no price, its rebates are not known" if rebates is None else f"It earned ${rebates:,} in rebates"
        message = (
            f"{record.facility} loses its eligibility for rebates at {spoken(lapse)}, unless it {unless} first. "
            f"{worth} in the last {_REBATE_DAYS} days"
        )
        yield Alert("eligibility", record.facility, stamp(lapse), record.participant, rebates=rebates, message=message)


def _recent_rebates(
    market: MarketResults, cache: AlertCache, now: int, accounts: dict[int, Account]
) -> dict[int, float] | None:
    """By facility, the last 30 days' rebates to its present participant. None if a day has results but no price."""
    first = now - _REBATE_DAYS * INTERVALS_PER_DAY + 1
    edge, register = first // INTERVALS_PER_DAY, market.facts.register
    amounts: dict[int, list[float]] = defaultdict(list)
    days = market.metered_days_in(range(edge + 1, now // INTERVALS_PER_DAY + 1))
    for day, totals in market.day_totals(days).items():
        if totals.intervals and time.capacity_year_of(time.month_of(day)) not in market.facts.prices:
            return None
        for number, account in accounts.items():
            amounts[number].append(totals.amounts.get(account, 0))
    part = cache.rebates.get(edge)
    if part is None or part.register is not register:
        part = _rebates_on(market, edge)
    cache.rebates = {edge: part} if part else {}
    for number, account in accounts.items():
        if part:
            still_held = part.owner[:, number] == register.participant_numbers[account.participant]
            amounts[number] += (part.rebate[:, number] * still_held)[part.intervals >= first].tolist()
    earned = {number: fsum(amounts[number]) for number in accounts}
    return None if np.isnan(list(earned.values())).any() else earned


def _rebates_on(market: MarketResults, day: int) -> _DayOfRebates | None:
    if (grid := market.grid([day])) is None:
        return None
    return _DayOfRebates(
        grid.register, grid.intervals, IntervalAmounts(grid).rebate, grid.register.participant[grid.records]
    )


def _cap_alerts(market: MarketResults, now: int) -> Iterator[Alert]:
    """Groups charged `alert_cap_share` of this Capacity Year's cap. Each alert starts in the month that happened."""
    latest = time.month_of(now // INTERVALS_PER_DAY)
    if (settled := market.settled(latest)) is None:
        return
    year, share = time.capacity_year_of(latest), market.rules.on(now // INTERVALS_PER_DAY).alert_cap_share
    caps, charged = market.payments(year).yearly, settled.charged_to_date

    def is_near(payee: Payee, amount: float) -> bool:
        return to_cents(amount) >= max(1, to_cents(share * caps[payee]))

    reached: dict[tuple[str, int], list[Payee]] = defaultdict(list)
    for payee in sorted(
        candidate for candidate in caps if not candidate.facility and is_near(candidate, charged.get(candidate, 0))
    ):
        months = filter(None, map(market.settled, time.months_of_year(year)))
        month = next(
            settled_month.month
            for settled_month in months
            if is_near(payee, settled_month.charged_to_date.get(payee, 0))
        )
        reached[payee.participant, month].append(payee)
    for (participant, month), payees in reached.items():
        # The key has no room for the group, so two groups that get there in one month share a row.
        amount, cap = (to_dollars(sum(to_cents(dollars[payee]) for payee in payees)) for dollars in (charged, caps))
        groups_named = " and ".join(_GROUP_WORDS[payee.group] for payee in payees)
        message = (
            f"{participant}'s {groups_named} have been charged ${amount:,} "
            f"in this Capacity Year, which is {amount / cap:.0%} of their cap of ${cap:,}"
        )
        start, groups = stamp(time.intervals_of_month(month).start), tuple(payee.group for payee in payees)
        yield Alert("cap", participant, start, participant, charged=amount, cap=cap, groups=groups, message=message)
