"""The `holders` and `facility` routes: figures for the page that no result table holds, read from the engine.

A `viewer` is a participant, who is given only the facilities that it held, and only for that time.
"""

from math import fsum
from typing import Any

import numpy as np

from wem_refunds.audit.charges import charge_of
from wem_refunds.audit.evidence import forced_runs
from wem_refunds.audit.subjects import FacilityInterval
from wem_refunds.audit.tree import mw, number
from wem_refunds.audit.visibility import Holdings, holdings_of, visible_rows
from wem_refunds.engine import rows
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import Payee
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.engine.tables import FACTORS
from wem_refunds.engine.trip import trip
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time
from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.time import INTERVALS_PER_DAY, stamp
from wem_refunds.web.obligations import obligations_view

View = dict[str, Any]
SERIES = ("output_mw", "outage_mw", "forced_mw", "floor_factor", "refund_factor", "refund", "rebate")


def latest_interval(market: Market, not_after: int | None = None) -> int | None:
    return market.now(not_after)


def holders_view(market: Market, at: int | None, viewer: str | None = None) -> View:
    interval = chosen_interval(market, at)
    money, holdings = market.money_at(interval), holdings_of(market.facts.register, viewer)
    holders = visible_rows(FACTORS, rows.interval_rows(market.code, money)[FACTORS], holdings).to_dicts()
    return {
        "interval": stamp(interval),
        "breakpoints_mw": [spare_mw for spare_mw, _ in money.grid.parameters.factor_curve],
        "holders": [row | _standing(money.grid, row["facility"], holdings) for row in holders],
    }


def facility_view(market: Market, code: str, at: int | None, viewer: str | None = None) -> View:
    interval = chosen_interval(market, at)
    if holdings := holdings_of(market.facts.register, viewer):
        holdings.require(code, range(interval, interval + 1), f"at {stamp(interval)}")
    row = FacilityInterval(code, interval).row(market)
    if row is None:
        raise NoSuchRowError(f"{code} holds no Capacity Credits in {market.code} at {stamp(interval)}")
    grid, facility = market.money_at(interval).grid, market.facts.register.facility_numbers[code]
    row |= _standing(grid, code, holdings)
    first = interval - grid.parameters.outage_window + 1
    eligible_from = interval - grid.parameters.eligibility_window + 1

    def held(start: int, stop: int) -> list[range]:
        return holdings.periods(code, range(start, stop)) if holdings else [range(start, stop)]

    runs = [
        run
        for period in held(first, interval + 1)
        for run in forced_runs(market.facts, facility, period[0], period[-1])
    ]
    return {
        "row": row,
        "outage_window_from": stamp(first),
        "eligibility_window_from": stamp(eligible_from),
        "forced_outages": [{"first": stamp(start), "last": stamp(end), "mw": size} for start, end, size in runs],
        **obligations_view(market, grid, code, held(first, interval + 1), holdings),
        "series": _series(market, facility, held(min(first, eligible_from), interval + 1)),
        "cap": _cap(market, row, grid.month),
        "trip": _trip(market, row, interval, held(interval, FOREVER)),
    }


def chosen_interval(market: Market, at: int | None) -> int:
    interval = latest_interval(market, at)
    if interval is None:
        raise NoSuchRowError(f"{market.code} has no results {'yet' if at is None else f'by {stamp(at)}'}")
    return interval


def _standing(grid: Grid, code: str, holdings: Holdings | None) -> View:
    facility = grid.register.facility_numbers[code]
    last = int(grid.last_qualifying[0, facility]) if grid.eligible[0, facility] else None
    if last and holdings and not holdings.holds(code, last):
        last = None
    return {
        "kind": grid.register.records[grid.records[0, facility]].kind,
        "credits_mw": mw(grid.credits_w[0, facility]),
        "outage_mw": mw(grid.outage_w[0, facility]),
        "forced_mw": mw(grid.logged_forced_w[0, facility]),
        "missing": bool(grid.missing[0, facility]),
        "last_qualified": last and stamp(last),
        "lapses": last and stamp(last + grid.parameters.eligibility_window),
    }


def _series(market: Market, facility: int, periods: list[range]) -> dict[str, list[Any]]:
    """Columns, with one element for each interval of the periods in which the facility has a row."""
    series: dict[str, list[Any]] = {name: [] for name in ("interval", *SERIES)}
    days = market.metered_days_in(range(periods[0][0] // INTERVALS_PER_DAY, periods[-1][-1] // INTERVALS_PER_DAY + 1))
    for grid in filter(None, map(market.grid, market.spans(days))):
        money = IntervalAmounts(grid)
        within = [(period.start <= grid.intervals) & (grid.intervals < period.stop) for period in periods]
        wanted = np.any(within, axis=0) & grid.holder[:, facility]
        series["interval"] += map(stamp, grid.intervals[wanted].tolist())
        columns = {
            "output_mw": np.where(grid.has_reading, 2 * grid.energy_wh / MILLION, np.nan),
            "outage_mw": grid.outage_w / MILLION,
            "forced_mw": grid.logged_forced_w / MILLION,
            "floor_factor": grid.floor_factor,
            "refund_factor": grid.refund_factor,
            "refund": money.refund + money.dsp_refund,
            "rebate": money.rebate,
        }
        for name, values in columns.items():
            series[name] += six_decimals(values[wanted, facility]).tolist()
    return series


def _cap(market: Market, row: View, month: int) -> View | None:
    """A facility's position against its annual cap.

    `charged` is the facility's part of its owner's statements. `headroom` is the most that it can yet be charged.
    """
    settled, year = market.settled(month), time.capacity_year_of(month)
    if settled is None:
        return None
    group = Payee(row["participant"], "dsps" if row["kind"] == "dsp" else "generators")
    facility_payee, paid = group._replace(facility=row["facility"]), market.payments(year).yearly

    def headroom(payee: Payee) -> float:
        return max(0, paid.get(payee, 0) - settled.charged_to_date.get(payee, 0))

    months = filter(None, map(market.settled, range(time.months_of_year(year).start, month + 1)))
    return {
        "capacity_year": year,
        "to_month": time.month_name(month),
        "payments": number(paid.get(facility_payee, 0)),
        "charged": number(fsum(charge_of(each, facility_payee).charged for each in months)),
        # A DSP's shortfall refunds meet only the cap that it shares with its owner's other DSPs.
        "headroom": number(
            headroom(group) if group.group == "dsps" else min(headroom(facility_payee), headroom(group))
        ),
        "group": {
            "payments": number(paid.get(group, 0)),
            "charged": number(settled.charged_to_date.get(group, 0)),
            "headroom": number(headroom(group)),
        },
    }


def _trip(market: Market, row: View, interval: int, periods: list[range]) -> View | None:
    """What a full forced outage would cost. None for a DSP, which pays only if it is dispatched and falls short."""
    ahead = () if row["kind"] == "dsp" else trip(market, row["facility"], interval)
    intervals = [point for point in ahead if any(point.interval in period for period in periods)]
    if not intervals:
        return None
    return {
        "first": stamp(intervals[0].interval),
        "last": stamp(intervals[-1].interval),
        "intervals": len(intervals),
        "highest_factor": number(max(point.refund_factor for point in intervals)),
        "refund": number(sum(point.refund for point in intervals)),
    }
