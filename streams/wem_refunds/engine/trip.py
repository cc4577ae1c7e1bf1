"""Calculate the refunds that a facility would pay if it tripped (failed completely) over the forecast horizon."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wem_refunds.engine.intervals.forecasts import ForecastGrid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.events import Forecast
from wem_refunds.rules import factors
from wem_refunds.rules.arrays import Floats, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval

HORIZON_DAYS = 14


class TripInterval(NamedTuple):
    interval: int
    spare_mw: float
    refund_factor: float
    refund: float


class TrippedGrid(ForecastGrid):
    """A forecast grid in which each column is a separate scenario: that facility alone has tripped.

    All of the facility that was not already on outage is on forced outage. So only a facility's own factor and refund
    mean anything here, and no total across columns does. `raised_w` is what the trip adds to the facility's sum over
    the outage window.
    """

    def __init__(self, expected: ForecastGrid) -> None:
        super().__init__(expected.facts, expected.rules, expected.forecasts)
        self.expected = expected
        not_forced_w = expected.outage_w - expected.logged_forced_w
        self.logged_forced_w = np.maximum(self.credits_w - not_forced_w, expected.logged_forced_w)
        self.outage_w = not_forced_w + self.logged_forced_w
        capacity_w = self.register.capacity_w[self.records]
        self.added_w = np.minimum(self.logged_forced_w, capacity_w) - np.minimum(expected.logged_forced_w, capacity_w)
        self.raised_w: Ints = self.added_w

    @cached_property
    def own_spare_mw(self) -> Floats:
        """By interval and facility, the market's spare capacity without that facility."""
        return self.expected.spare_mw_less(self.expected.supply_w)

    @cached_property
    def forced_sum_w(self) -> Ints:
        return self.expected.forced_sum_w + self.raised_w

    @cached_property
    def refund_factor(self) -> Floats:
        if not self.is_dynamic:
            return self.expected.refund_factor
        dynamic = factors.dynamic_factor(self.own_spare_mw, self.parameters) * self.price_scale
        return factors.refund_factor(dynamic, self.floor_factor, self.parameters)


def grids_ahead(market: Market, intervals: range) -> Iterator[ForecastGrid]:
    """Forecast grids for those of the intervals that have a forecast."""
    documents = market.facts.documents["forecast"]
    days = range(intervals.start // INTERVALS_PER_DAY, (intervals.stop - 1) // INTERVALS_PER_DAY + 1)
    for span in market.spans(day for day in documents.days if day in days):
        if forecasts := [
            each for each in documents.standing(Forecast, span) if parse_interval(each.interval) in intervals
        ]:
            yield ForecastGrid(market.facts, market.rules, forecasts)


def tripped(expected: Iterable[ForecastGrid]) -> list[TrippedGrid]:
    """The grids with a trip that lasts through them all, and so raises the floor more and more."""
    grids = list(map(TrippedGrid, expected))
    if grids:
        intervals = np.concatenate([grid.intervals for grid in grids])
        none = np.zeros((1, grids[0].shape[1]), np.int64)
        to_date_w = np.concatenate([none, *(grid.added_w for grid in grids)]).cumsum(axis=0)
        for grid in grids:
            edges = grid.intervals, grid.intervals - grid.parameters.outage_window
            after, before = (np.searchsorted(intervals, edge, side="right") for edge in edges)
            grid.raised_w = to_date_w[after] - to_date_w[before]
    return grids


def trip(market: Market, code: str, after: int) -> Iterator[TripInterval]:
    """The cost of the facility's trip in each forecast interval after `after`, up to `HORIZON_DAYS` ahead."""
    ahead = range(after + 1, (after // INTERVALS_PER_DAY + HORIZON_DAYS + 1) * INTERVALS_PER_DAY)
    facility = market.facts.register.facility_numbers[code]
    for grid in tripped(grids_ahead(market, ahead)):
        columns = (
            values[:, facility].tolist()
            for values in (grid.own_spare_mw, grid.refund_factor, IntervalAmounts(grid).refund)
        )
        yield from map(TripInterval._make, zip(grid.intervals.tolist(), *columns, strict=True))
