"""Read what is known of the intervals ahead: facility records, prices, rules, logged outages and forecasts."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from wem_refunds.engine.intervals.forecasts import ForecastGrid
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import BadQuestionError
from wem_refunds.events import CapacityPrice, Forecast
from wem_refunds.outlook.planning.conditions import Conditions, Payers, joined, out_of_service_w, read_conditions
from wem_refunds.outlook.planning.request import Request
from wem_refunds.rules import factors
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints, at_least_zero, millionths
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of, month_of, parse_interval

_ABOVE_ANY_REVISION = 2**63 - 1


class KnownAhead(NamedTuple):
    """What the current facts say about each interval ahead. Fields are the planned facility's, unless named otherwise.

    `room_w` is the capacity that is not yet out. `*_if_out` is with the outage added. `table_factor` is NaN where the
    factor is dynamic.
    """

    owned: Flags
    priced: Flags
    market_price: Floats
    price_scale: Floats
    table_factor: Floats
    has_rebates: Flags
    forced_sum_w: Ints
    capacity_sum_w: Ints
    undelivered: Flags
    last_qualifying: Ints
    room_w: Ints
    uncounted_w: Ints
    out_w: Ints
    available_w: Ints
    available_if_out_w: Ints
    deficit_w: Ints
    deficit_if_out_w: Ints
    sibling_out_w: Ints
    rival_out_w: Ints


class Logged(NamedTuple):
    """The other facilities' deficits that are already known. `row` is a place in the timeline."""

    row: Ints
    facility: Ints
    is_sibling: Flags
    floor: Floats
    deficit_w: Ints


class Forecasts(NamedTuple):
    row: Ints
    spare_w: Ints
    spare_if_out_w: Ints


class Timeline:
    """The intervals that the outage can affect, and what is known of them.

    They run from a window before the first start, or from now, until a window after the last possible outage ends.
    """

    def __init__(self, market: Market, request: Request) -> None:
        self.request, self.rules = request, market.rules
        self.parameters = market.rules.on(request.starts.start // INTERVALS_PER_DAY)
        windows = self.parameters.outage_window, self.parameters.eligibility_window
        affected_after = max(windows) if request.is_forced else self.parameters.eligibility_window
        self.first = max((request.now or 0) + 1, request.starts.start - max(windows))
        self.intervals: Ints = np.arange(self.first, request.intervals.stop + affected_after)
        self.days = range(self.first // INTERVALS_PER_DAY, int(self.intervals[-1]) // INTERVALS_PER_DAY + 1)
        self.starts: Ints = np.arange(request.starts.start, request.starts.stop) - self.first
        self.ends = self.starts + request.length
        self.stretches = [
            (max(0, days.start * INTERVALS_PER_DAY - self.first), parameters)
            for days, parameters in market.rules.stretches(self.days)
        ]
        if any(parameters.rebates == "dispatch" for _, parameters in self.stretches):
            raise BadQuestionError("these rules share rebates by dispatch, and nothing says who would run in its place")
        self.sharing_parameters = msgspec.structs.replace(self.parameters, rebates="availability")

        self._prices = market.facts.prices
        self.assumed_prices: dict[int, float] = {}
        facts = self._with_every_price(market.facts)
        spans = list(market.spans(self.days))
        known, logged, y, in_deficit = zip(*(self._read(facts, span) for span in spans), strict=True)
        self.known: KnownAhead = joined(known)
        self.logged: Logged = joined(logged)
        # By interval and facility.
        self.y: Floats = np.concatenate(y)
        self.in_deficit: Flags = np.concatenate(in_deficit)

        forecasts = [found for span in spans for found in self._read_forecasts(facts, span)]
        self.forecast_conditions = [(conditions, payers) for _, conditions, payers in forecasts]
        nothing = np.empty(0, np.int64)
        self.forecasts = joined([Forecasts(nothing, nothing, nothing), *(found for found, _, _ in forecasts)])
        self.is_forecast: Flags = np.isin(np.arange(len(self)), self.forecasts.row)

    def __len__(self) -> int:
        return len(self.intervals)

    def dynamic_factor(self, spare_w: Ints) -> Floats:
        rows = np.arange(len(self))
        factor = self._by_rules(rows, lambda which, on: factors.dynamic_factor(spare_w[which] / MILLION, on))
        return factor * self.known.price_scale

    def floor_factor(self, rows: Ints, more_forced_w: Ints) -> Floats:
        """The facility's floor factor, with `more_forced_w` added to its window's sum of forced outages."""
        known = self.known
        dispatchable = factors.dispatchable(known.forced_sum_w[rows] + more_forced_w, known.capacity_sum_w[rows])
        undelivered = known.undelivered[rows]
        return self._by_rules(rows, lambda which, on: factors.floor_factor(dispatchable[which], undelivered[which], on))

    def refund_factor(self, rows: Ints, dynamic: Floats, floor: Floats) -> Floats:
        factor = self._by_rules(rows, lambda which, on: factors.refund_factor(dynamic[which], floor[which], on))
        from_table = self.known.table_factor[rows]
        return np.where(np.isnan(from_table), factor, from_table)

    def _by_rules(self, rows: Ints, formula: Callable[[Flags | slice, Parameters], Floats]) -> Floats:
        values = formula(slice(None), self.stretches[0][1])
        for first_row, parameters in self.stretches[1:]:
            later = rows >= first_row
            values[later] = formula(later, parameters)
        return values

    def _with_every_price(self, facts: Facts) -> Facts:
        """The facts, with the latest price assumed for any Capacity Year that has none.

        An outage in September has effects in October, whose price may not be out. `priced` marks the real prices.
        """
        events, of_class = [], facts.all_prices.of_class
        for year in sorted({capacity_year_of(month_of(day)) for day in self.days} - self._prices.keys()):
            latest = max((priced_year for priced_year in self._prices if priced_year < year), default=0)
            self.assumed_prices[year] = self._prices.get(latest, 0)
            classes = {
                name: of_class.get((year, name), price)
                for (priced_year, name), price in of_class.items()
                if priced_year == latest
            }
            events += [
                CapacityPrice(
                    capacity_year=year, price_per_mw_year=price, price_class=name, revision=_ABOVE_ANY_REVISION
                )
                for name, price in [(None, self.assumed_prices[year]), *classes.items()]
            ]
        return facts.merged(to_batches(events)) if events else facts

    def _rows_of(self, span: list[int]) -> Ints:
        first, stop = (day * INTERVALS_PER_DAY - self.first for day in (span[0], span[-1] + 1))
        return np.arange(max(0, first), min(stop, len(self)))

    def _owned(self, grid: Grid) -> Flags:
        owned: Flags = grid.holder & (grid.register.participant[grid.records] == self.request.owner)
        return np.broadcast_to(owned, grid.shape)

    def _room_w(self, grid: Grid) -> Ints:
        whole_w = np.maximum(grid.credits_w, grid.register.capacity_w[grid.records])[:, self.request.column]
        return at_least_zero(whole_w - grid.outage_w[:, self.request.column])

    def _add_outage(self, grid: Grid) -> Grid:
        """Add the outage to every interval of a new grid. Do not use its floors, which depend on the start."""
        added_w = np.minimum(self.request.size_w, self._room_w(grid))
        grid.outage_w[:, self.request.column] += added_w
        grid.logged_forced_w[:, self.request.column] += added_w * self.request.is_forced
        return grid

    def _read(self, facts: Facts, span: list[int]) -> tuple[KnownAhead, Logged, Floats, Flags]:
        rows = self._rows_of(span)
        new_grid = partial(Grid, facts, self.rules, self.intervals[rows])
        grid, if_out, column = new_grid(), self._add_outage(new_grid()), self.request.column
        money, owned, out_w = IntervalAmounts(grid), self._owned(grid), out_of_service_w(grid)
        others = np.arange(grid.shape[1]) != column

        def of_facility(values: Ints) -> Ints:
            return np.broadcast_to(values, grid.shape)[:, column].copy()

        known = KnownAhead(
            owned=(owned & ~grid.dsp)[:, column],
            priced=np.full(len(rows), capacity_year_of(grid.month) in self._prices),
            market_price=np.full(len(rows), money.market_price),
            price_scale=np.full(len(rows), grid.price_scale),
            table_factor=np.full(len(rows), np.nan) if grid.is_dynamic else grid.refund_factor[:, column],
            has_rebates=np.full(len(rows), grid.commenced and grid.parameters.rebates != "none"),
            forced_sum_w=of_facility(grid.forced_sum_w),
            capacity_sum_w=of_facility(grid.capacity_sum_w),
            undelivered=grid.undelivered[:, column],
            last_qualifying=of_facility(grid.last_qualifying),
            room_w=self._room_w(grid),
            uncounted_w=at_least_zero(of_facility(grid.register.capacity_w[grid.records] - grid.logged_forced_w)),
            out_w=of_facility(out_w),
            available_w=of_facility(grid.available_w),
            available_if_out_w=of_facility(if_out.available_w),
            deficit_w=of_facility(grid.deficit_w),
            deficit_if_out_w=of_facility(if_out.deficit_w),
            sibling_out_w=(out_w * (owned & others)).sum(axis=1),
            rival_out_w=(out_w * (~owned & others)).sum(axis=1),
        )
        in_deficit = (grid.deficit_w > 0) & others
        cells = np.nonzero(in_deficit)
        logged = Logged(rows[cells[0]], cells[1], owned[cells], grid.floor_factor[cells], grid.deficit_w[cells])
        return known, logged, np.broadcast_to(money.y, grid.shape), in_deficit

    def _read_forecasts(self, facts: Facts, span: list[int]) -> Iterator[tuple[Forecasts, Conditions, Payers]]:
        standing = facts.documents["forecast"].standing(Forecast, span)
        forecasts = [
            forecast for forecast in standing if 0 <= parse_interval(forecast.interval) - self.first < len(self)
        ]
        if forecasts:
            grid = ForecastGrid(facts, self.rules, forecasts)
            if_out = self._add_outage(ForecastGrid(facts, self.rules, list(map(self._with_lower_offer, forecasts))))
            spare = Forecasts(grid.intervals - self.first, millionths(grid.spare_mw), millionths(if_out.spare_mw))
            yield spare, *read_conditions(IntervalAmounts(grid), self.request.column, self._owned(grid), grid.deficit_w)

    def _with_lower_offer(self, forecast: Forecast) -> Forecast:
        """The forecast with the outage taken off the facility's offer, since an offer overrides logged outages."""
        code, offers = self.request.facility, forecast.available_mw
        if code not in offers:
            return forecast
        left_mw = 0 if self.request.is_whole else max(0, offers[code] - self.request.size_w / MILLION)
        return msgspec.structs.replace(forecast, available_mw=offers | {code: left_mw})
