"""Warn of problems that show during the calculation, such as missing readings, missing prices and stale positions."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.months.totals import Account, totals_by_day
from wem_refunds.rules.arrays import MILLION, Flags, Ints
from wem_refunds.rules.reformed import REFORM_DAY
from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of


class DayOfResults(NamedTuple):
    """What checking one day's results found.

    `at_stake` is how much each refund would rise if the facilities with no reading added no spare capacity.
    """

    doubts: tuple[WarningCause, ...] = ()
    at_stake: dict[Account, float] | None = None


def check_results(money: IntervalAmounts) -> dict[int, DayOfResults]:
    """Check a grid's results. Days with nothing to warn of are left out."""
    at_stake, causes = _at_stake(money), defaultdict(list)
    of_prices = *_no_price(money), *_no_class_price(money)
    for cause in (*_missing_readings(money, at_stake), *of_prices, *_positions(money), *_reform(money.grid)):
        causes[(cause.first or 0) // INTERVALS_PER_DAY].append(cause)
    return {day: DayOfResults(tuple(of_day), at_stake.get(day)) for day, of_day in causes.items()}


def _at_stake(money: IntervalAmounts) -> dict[int, dict[Account, float]]:
    grid = money.grid
    if money.market_price is None or not grid.is_dynamic or not (grid.spare_min_mw < grid.spare_mw).any():
        return {}
    now, highest = totals_by_day(money), totals_by_day(IntervalAmounts(grid.at_least_spare()))
    return {
        day: {
            account: gain
            for account, amount in totals.amounts.items()
            if account.item not in ("rebate", "unallocated") and (gain := amount - now[day].amounts.get(account, 0)) > 0
        }
        for day, totals in highest.items()
    }


def _by_day(intervals: Ints, wanted: Flags) -> Iterator[Ints]:
    """The indices of the wanted intervals, a day at a time. `intervals` must be sorted."""
    if (places := np.flatnonzero(wanted)).size:
        yield from np.split(places, np.flatnonzero(np.diff(intervals[places] // INTERVALS_PER_DAY)) + 1)


def _missing_readings(money: IntervalAmounts, at_stake: dict[int, dict[Account, float]]) -> Iterator[WarningCause]:
    grid, register = money.grid, money.grid.register
    for rows in _by_day(grid.intervals, grid.provisional):
        numbers = np.unique(np.broadcast_to(grid.records, grid.shape)[rows][grid.missing[rows]])
        records = [register.records[number] for number in numbers.tolist()]
        first, last = grid.intervals[rows[[0, -1]]].tolist()
        gains = at_stake.get(first // INTERVALS_PER_DAY, {})
        yield WarningCause(
            Code.MISSING_READINGS,
            len(rows),
            first,
            last,
            frozenset(record.facility for record in records),
            participants=frozenset(record.participant for record in records),
            dollars=None if money.market_price is None else sum(gains.values()),
        )


def _no_price(money: IntervalAmounts) -> Iterator[WarningCause]:
    intervals, year = money.grid.intervals, capacity_year_of(money.grid.month)
    for rows in _by_day(intervals, np.full(len(intervals), money.market_price is None)):
        yield WarningCause(
            Code.NO_PRICE, len(rows), int(intervals[rows[0]]), int(intervals[rows[-1]]), subject=str(year)
        )


def _no_class_price(money: IntervalAmounts) -> Iterator[WarningCause]:
    grid, register, year = money.grid, money.grid.register, capacity_year_of(money.grid.month)
    if money.market_price is None or not register.price_classes:
        return
    lacking = register.holder & [grid.facts.all_prices.class_lacks_price(record, year) for record in register.records]
    numbers = np.broadcast_to(grid.records, grid.shape)
    for rows in _by_day(grid.intervals, np.asarray(lacking[numbers].any(axis=1))):
        records = [register.records[number] for number in np.unique(numbers[rows]).tolist() if lacking[number]]
        first, last = grid.intervals[rows[[0, -1]]].tolist()
        classes = tuple(sorted({f"the class {record.price_class}" for record in records}))
        facilities = frozenset(record.facility for record in records)
        yield WarningCause(Code.NO_CLASS_PRICE, len(rows), first, last, facilities, classes, subject=str(year))


def _reform(grid: Grid) -> Iterator[WarningCause]:
    intervals, parameters = grid.intervals, grid.parameters
    if parameters.price_spread != "year":
        for rows in _by_day(intervals, intervals >= REFORM_DAY * INTERVALS_PER_DAY):
            yield WarningCause(Code.PRE_REFORM_RULES, len(rows), *intervals[rows[[0, -1]]].tolist())
    if grid.storage.any():
        assumed = np.broadcast_to(grid.obligations.window_is_assumed, grid.shape)
        for rows in _by_day(intervals, np.asarray(assumed.any(axis=1))):
            names = frozenset(grid.register.facilities[number] for number in np.flatnonzero(assumed[rows].any(axis=0)))
            first, last = intervals[rows[[0, -1]]].tolist()
            hours = f"from {parameters.storage_from} to {parameters.storage_to}"
            yield WarningCause(Code.WINDOW_ASSUMED, 1, first, last, names, (hours,))


def _positions(money: IntervalAmounts) -> Iterator[WarningCause]:
    grid = money.grid
    if not grid.facts.series["position"].standing(grid.first, grid.last).size:
        return
    shortfalls, intervals = money.shortfalls, grid.intervals[money.shortfalls.row]
    twice_w = np.minimum(shortfalls.logged_forced_w - shortfalls.position.forced_outage_w, shortfalls.net_shortfall_w)
    for code, subject, wanted, dollars in (
        (
            Code.STALE_POSITION,
            "",
            shortfalls.logged_forced_w > shortfalls.position.forced_outage_w,
            shortfalls.refund_rate * twice_w / MILLION,
        ),
        (Code.IGNORED_FACT, "position", (shortfalls.net_shortfall_w > 0) & ~shortfalls.has_generators, None),
    ):
        for places in _by_day(intervals, wanted):
            first, last = intervals[places[[0, -1]]].tolist()
            names = frozenset(shortfalls.participants[place] for place in places.tolist())
            amount = None if dollars is None or money.market_price is None else float(dollars[places].sum())
            yield WarningCause(code, len(places), first, last, subject=subject, participants=names, dollars=amount)
