"""`Market`, the engine's entry point: one market's result rows at one moment, from its facts and the rules."""

import sys
from bisect import bisect_left
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from wem_refunds.engine import rows
from wem_refunds.engine.affected_intervals import AffectedIntervals, affected_by_change, capacity_years_of
from wem_refunds.engine.alerts import AlertCache, alert_rows
from wem_refunds.engine.checks.cache import CheckCache, Checked
from wem_refunds.engine.checks.results import DayOfResults, check_results
from wem_refunds.engine.intervals.forecasts import ForecastGrid
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.months.inputs import monthly_facts
from wem_refunds.engine.months.settlement import Settlement, settle_amounts
from wem_refunds.engine.months.statements import Payments, SettledMonth, settle_month
from wem_refunds.engine.months.totals import Totals, combined, totals_by_day
from wem_refunds.engine.store.days import Cell
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import ALERTS, DAYS, FORECASTS, Frames
from wem_refunds.errors import NoSuchRowError
from wem_refunds.events import Forecast
from wem_refunds.rules import time
from wem_refunds.rules.parameters import Rules

MAX_GRID_CELLS = 120_000
_MONTHS_KEPT = 12


class RefundRange(NamedTuple):
    """The refunds on a monthly statement, after the annual caps: now, and at most once missing readings arrive."""

    now_cents: int
    highest_cents: int


class MarketCaches(NamedTuple):
    """The caches that a snapshot keeps: they are small, but rebuilding them would read every day's facts."""

    months_with_facts: frozenset[int] | None
    months: dict[int, Checked]
    days: dict[int, Checked]
    results: dict[int, DayOfResults]
    provisional: dict[int, int]


class Market:
    """One market's facts and rules, and the results that follow from them. New facts make a new `Market`.

    Rows are calculated on demand. Only the day and the months last asked for are cached, with the daily totals behind
    the monthly statements. Intervals in `held` are held back for their grace period, and count as having no results
    yet.
    """

    def __init__(self, code: str, facts: Facts, rules: Rules, held: Collection[int] = ()) -> None:
        self.code, self.facts, self.rules, self.held = code, facts, rules, frozenset(held)
        self._day_totals: dict[int, Cell[Totals]] = {}
        self._provisional: dict[int, int] = {}
        self._last_day_rows: tuple[list[int], list[Frames]] = ([], [])
        self._last_month_rows: tuple[list[int] | None, Frames] = (None, {})
        self._settled: dict[int, SettledMonth] = {}
        self._payments: dict[int, Payments] = {}
        self.memo, self._alert_cache = CheckCache(), AlertCache()
        self._alerts: Frames | None = None

    def followed_by(self, facts: Facts, rules: Rules, held: Collection[int] = ()) -> tuple["Market", AffectedIntervals]:
        """The next state of this market, and where its rows may differ. `facts` must be merged from `self.facts`."""
        later = Market(self.code, facts, rules, held)
        affected = affected_by_change(self.facts, facts, self.rules, rules, self.held ^ later.held)
        # Copies, because another thread may be filling these caches.
        later._day_totals = {day: totals for day, totals in self._day_totals.copy().items() if day not in affected.days}
        later._provisional = {day: n for day, n in self._provisional.copy().items() if day not in affected.days}
        later._settled = {month: kept for month, kept in self._settled.copy().items() if month not in affected.months}
        same_special_prices = facts.documents["special_price"] is self.facts.documents["special_price"]
        repriced = facts.all_prices.years_changed_since(self.facts.all_prices)
        same_prices = not repriced and rules.periods == self.rules.periods
        if facts.register is self.facts.register and same_prices and same_special_prices:
            later._payments = self._payments.copy()
        later.memo = self.memo.after(self.facts, facts, affected)
        later._alert_cache = self._alert_cache.after(affected)
        return later, affected

    def summed_days(self) -> dict[int, Cell[Totals]]:
        """The daily totals that are cached so far, for a snapshot."""
        return self._day_totals.copy()

    def worked(self) -> MarketCaches:
        """A copy of the other caches, for a snapshot."""
        # Another thread may be filling the caches. It fills a month after its days, so months are copied first.
        cache = self.memo
        copies = cache.months.copy(), cache.days.copy(), cache.results.copy(), self._provisional.copy()
        return MarketCaches(cache.months_with_facts, *copies)

    def resume(self, summed_days: dict[int, Cell[Totals]], worked: MarketCaches) -> None:
        """Adopt the caches from a snapshot of the same facts, rules and held intervals."""
        self._day_totals, self._provisional = summed_days, worked.provisional
        self.memo = CheckCache(worked.results, worked.days, worked.months, {}, worked.months_with_facts)

    def forget_old_months(self) -> None:
        """Free the caches that are quick to rebuild from the daily totals, except for their latest entries."""
        self._settled = dict(list(self._settled.copy().items())[-_MONTHS_KEPT:])
        self._payments = dict(list(self._payments.copy().items())[-2:])
        self.facts.span_days.clear()

    def spans(self, days: Iterable[int], max_cells: int = MAX_GRID_CELLS) -> Iterator[list[int]]:
        """The days in order, in groups that each fit one `Grid`: one month, one set of parameters, a bounded size."""
        most = max(1, max_cells // (time.INTERVALS_PER_DAY * max(1, len(self.facts.register.facilities))))
        edges = sorted({self.rules.commencement_day, *(first_day for first_day, _ in self.rules.periods)})
        for _, alike in groupby(sorted(days), lambda day: (time.month_of(day), bisect_left(edges, day + 1))):
            run = list(alike)
            yield from (run[start : start + most] for start in range(0, len(run), most))

    def money_at(self, interval: int) -> IntervalAmounts:
        return IntervalAmounts(Grid(self.facts, self.rules, np.array([interval])))

    def has_results(self, interval: int) -> bool:
        return interval not in self.held and self.facts.readings(interval, interval).size > 0

    def now(self, not_after: int | None = None) -> int | None:
        """The last interval with results."""
        last = sys.maxsize if not_after is None else not_after
        days = self.metered_days_in(range(last // time.INTERVALS_PER_DAY + 1))
        intervals = (
            interval for day in reversed(days) for interval in reversed(self.facts.metered_intervals([day]).tolist())
        )
        return next((interval for interval in intervals if interval <= last and interval not in self.held), None)

    def interval_rows(self, days: Iterable[int]) -> Iterator[Frames]:
        """The rows of `factors`, `intervals` and `shortfalls` for these days, in order, a bounded piece at a time."""
        days = sorted(days)
        if len(days) > 1:
            return (rows.interval_rows(self.code, money) for money in self._calculate(days))
        # Live, the next batch is about the same day, and will be compared with these rows.
        known_days, pieces = self._last_day_rows
        if known_days != days:
            pieces = [rows.interval_rows(self.code, money) for money in self._calculate(days)]
            self._last_day_rows = (days, pieces)
        return iter(pieces)

    def forecast_rows(self, days: Iterable[int]) -> Iterator[Frames]:
        return ({FORECASTS: rows.forecast_rows(self.code, grid)} for grid in self.forecast_grids(days))

    def forecast_grids(self, days: Iterable[int]) -> Iterator[ForecastGrid]:
        for span in self.spans(days):
            if forecasts := list(self.facts.documents["forecast"].standing(Forecast, span)):
                yield ForecastGrid(self.facts, self.rules, forecasts)

    def alert_rows(self) -> Frames:
        if self._alerts is None:
            self._alerts = {ALERTS: alert_rows(self, self._alert_cache)}
        return self._alerts

    def day_rows(self, days: Iterable[int]) -> Iterator[Frames]:
        """The rows of the table `days`, for the days that have a price."""
        return ({DAYS: rows.day_rows(self.code, self.day_totals(span))} for span in self.spans(days))

    def month_rows(self, months: Iterable[int]) -> Frames:
        """The rows of the tables `statements` and `months`."""
        wanted, (known, frames) = sorted(months), self._last_month_rows
        if wanted != known:
            settled = filter(None, map(self.settled, wanted))
            frames = rows.month_rows(
                self.code, [(month, self.settlement(month), self._is_warm(month.month)) for month in settled]
            )
            self._last_month_rows = wanted, frames
        return frames

    def all_rows(self) -> Iterator[Frames]:
        """Every row. Each table's pieces come in the order of its key."""
        yield from self.interval_rows(self.facts.metered_days)
        yield from self.forecast_rows(self.facts.documents["forecast"].days)
        for year in capacity_years_of(self.facts.metered_days):
            yield self.month_rows(time.months_of_year(year))
        yield from self.day_rows(self.facts.metered_days)
        if self.alert_rows()[ALERTS].height:
            yield self.alert_rows()

    def settled(self, month: int) -> SettledMonth | None:
        """The participants' statements for the month, or None unless it has results and a price."""
        year = time.capacity_year_of(month)
        if year not in self.facts.prices:
            return None
        if (settled := self._settled.get(month)) is None:
            totals = self.totals(self.metered_days_in(time.days_of_month(month)))
            if not totals.intervals:
                return None
            # A customer has no rows of its own, but has a settlement amount.
            totals.participants |= monthly_facts(self.facts, month).participants.keys()
            settled = self._settled[month] = self._settle(month, totals)
        return settled

    def refund_ranges(self, month: int) -> dict[str, RefundRange]:
        """The range of each participant whose refunds would rise if spare capacity were as low as `spare_min_mw`."""
        settled = self.settled(month)
        if settled is None or not settled.totals.provisional:
            return {}
        checked = self.checked_results(self.metered_days_in(time.days_of_month(month)))
        totals = combined([settled.totals, *(Totals(amounts=day.at_stake) for day in checked if day.at_stake)])
        # Earlier months stay as they are: charging more then could only leave less room under the caps now.
        highest = self._settle(month, totals).statements
        ranges = {
            code: RefundRange(statement.refund_cents, highest[code].refund_cents)
            for code, statement in settled.statements.items()
        }
        return {code: refunds for code, refunds in ranges.items() if refunds.highest_cents > refunds.now_cents}

    def checked_results(self, days: Sequence[int]) -> list[DayOfResults]:
        """For each day, the causes of warnings that were found in its results."""
        for span in self.spans(day for day in days if day not in self.memo.results):
            grid = self.grid(span)
            self._check(span, IntervalAmounts(grid) if grid else None)
        return [self.memo.results[day] for day in days]

    def _check(self, span: Sequence[int], money: IntervalAmounts | None) -> None:
        if any(day not in self.memo.results for day in span):
            checked = check_results(money) if money else {}
            self.memo.results.update({day: checked.get(day, DayOfResults()) for day in span})

    def _settle(self, month: int, totals: Totals) -> SettledMonth:
        year = time.capacity_year_of(month)
        earlier = map(self.settled, reversed(range(time.months_of_year(year).start, month)))
        charged = next((settled.charged_to_date for settled in earlier if settled), {})
        return settle_month(month, totals, self.payments(year), charged)

    def settlement(self, settled: SettledMonth) -> Settlement:
        year, given = time.capacity_year_of(settled.month), monthly_facts(self.facts, settled.month)
        return settle_amounts(settled, self.payments(year), self.facts.prices[year], given)

    def totals(self, days: Sequence[int]) -> Totals:
        return combined(self.day_totals(days).values())

    def day_totals(self, days: Sequence[int]) -> dict[int, Totals]:
        self._add_up(days)
        return {day: self._day_totals[day].get() for day in days}

    def _add_up(self, days: Sequence[int]) -> None:
        for _ in self._calculate([day for day in days if day not in self._day_totals]):
            pass

    def payments(self, capacity_year: int) -> Payments:
        if (payments := self._payments.get(capacity_year)) is None:
            payments = self._payments[capacity_year] = Payments(self.facts, capacity_year, self.rules)
        return payments

    def metered_days_in(self, days: range) -> Sequence[int]:
        metered = self.facts.metered_days
        return metered[bisect_left(metered, days.start) : bisect_left(metered, days.stop)]

    def provisional_intervals(self) -> int:
        for span in self.spans(day for day in self.facts.metered_days if day not in self._provisional):
            self._count_provisional(span, self.grid(span))
        return sum(self._provisional.copy().values())

    def grid(self, span: Sequence[int]) -> Grid | None:
        """The grid of one group of days from `spans`, or None if none of its intervals has results."""
        intervals = self.facts.metered_intervals(span)
        intervals = intervals[~np.isin(intervals, list(self.held))] if self.held else intervals
        return Grid(self.facts, self.rules, intervals) if len(intervals) else None

    def _calculate(self, days: Iterable[int]) -> Iterator[IntervalAmounts]:
        """Calculate these days a grid at a time, and cache their totals, checks and provisional counts on the way."""
        for span in self.spans(days):
            grid = self.grid(span)
            money = IntervalAmounts(grid) if grid else None
            self._count_provisional(span, grid)
            self._check(span, money)
            if any(day not in self._day_totals for day in span):
                totals = totals_by_day(money) if money else {}
                self._day_totals.update({day: Cell(totals.get(day) or Totals()) for day in span})
            if money:
                yield money

    def _count_provisional(self, span: Sequence[int], grid: Grid | None) -> None:
        counts = Counter((grid.intervals[grid.provisional] // time.INTERVALS_PER_DAY).tolist() if grid else ())
        self._provisional.update({day: counts[day] for day in span})

    def _is_warm(self, month: int) -> bool:
        """Whether readings go back a whole outage window before the month, and to the start of its Capacity Year."""
        first = time.intervals_of_month(month).start
        window = self.rules.on(first // time.INTERVALS_PER_DAY).outage_window
        year_start = time.days_of_year(time.capacity_year_of(month)).start * time.INTERVALS_PER_DAY
        earliest = self.facts.earliest_metered
        return earliest is not None and earliest <= min(first - (window - 1), year_start)


def market_named(markets: Mapping[str, Market], code: str) -> Market:
    if code not in markets:
        raise NoSuchRowError(f"there is no market {code}. The markets are: {', '.join(markets) or 'none'}")
    return markets[code]
