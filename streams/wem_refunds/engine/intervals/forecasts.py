"""Forecast spare capacity: the Balancing Forecast, item (d)."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import Forecast
from wem_refunds.rules import factors, refunds
from wem_refunds.rules.arrays import MILLION, Floats, Ints, millionths
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import parse_interval

_NOT_GIVEN = -1


class ForecastGrid(Grid):
    """A grid with one interval for each forecast. Its spare capacity comes from the forecasts, not from readings."""

    def __init__(self, facts: Facts, rules: Rules, forecasts: Sequence[Forecast]) -> None:
        super().__init__(facts, rules, np.array([parse_interval(forecast.interval) for forecast in forecasts]))
        self.forecasts = forecasts

    @cached_property
    def supply_w(self) -> Ints:
        """What each scheduled holder offers, or with no offer, what it has in service."""
        offered_w = _by_facility(self, [forecast.available_mw for forecast in self.forecasts])
        supply_w = np.where(
            offered_w >= 0,
            np.minimum(self.obligations.obligation_w, offered_w),
            refunds.scheduled_available_w(self.credits_w, self.unavailable_w),
        )
        return supply_w * self.scheduled

    @cached_property
    def spare_mw(self) -> Floats:
        return self.spare_mw_less(np.zeros((1, 1), np.int64))[:, 0]

    def spare_mw_less(self, lost_w: Ints) -> Floats:
        """Forecast spare capacity if some supply were lost, with one column for each column of `lost_w`."""
        forecasts, register = self.forecasts, self.register
        dsp_load_w = _by_facility(self, [forecast.dsp_load_mw for forecast in forecasts])
        dsp_load_w = np.where(dsp_load_w >= 0, dsp_load_w, register.relevant_demand_w[self.records])
        dsp_w = factors.curtailable_w(dsp_load_w, register.min_load_w[self.records])
        spare_w = factors.forecast_spare_w(
            self.supply_w.sum(axis=1, keepdims=True) - lost_w,
            millionths([[forecast.load_mw] for forecast in forecasts]),
            millionths([[forecast.non_scheduled_mw] for forecast in forecasts]),
            (dsp_w * self.obliged).sum(axis=1, keepdims=True),
        )
        return spare_w / MILLION


def _by_facility(grid: Grid, maps: Sequence[Mapping[str, float]]) -> Ints:
    if not any(maps):
        return np.full(grid.shape, _NOT_GIVEN)
    numbers, given_mw = grid.register.facility_numbers, np.full(grid.shape, float(_NOT_GIVEN))
    for row, given in enumerate(maps):
        for code in given.keys() & numbers.keys():
            given_mw[row, numbers[code]] = given[code]
    return millionths(given_mw)
