"""Forecast spare capacity: the Balancing Forecast, item (d)."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from wem_refunds.engine.events import Forecast
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.grid import Grid
from wem_refunds.rules import factors, refunds
from wem_refunds.rules.arrays import MILLION, Floats, Ints, millionths
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import parse_interval

_NOT_GIVEN = -1


class ForecastGrid(Grid):
    """A grid with one interval for each forecast, whose spare capacity comes from them and not from readings."""

    def __init__(self, facts: Facts, rules: Rules, forecasts: Sequence[Forecast]) -> None:
        super().__init__(facts, rules, np.array([parse_interval(forecast.interval) for forecast in forecasts]))
        self._forecasts = forecasts

    @cached_property
    def spare_mw(self) -> Floats:
        return _spare_mw(self, self._forecasts)


def _spare_mw(grid: Grid, forecasts: Sequence[Forecast]) -> Floats:
    offered_w = _by_facility(grid, [forecast.available_mw for forecast in forecasts])
    supply_w = np.where(
        offered_w >= 0,
        np.minimum(grid.obligations.obligation_w, offered_w),
        refunds.scheduled_available_w(grid.credits_w, grid.unavailable_w),
    )
    dsp_load_w = _by_facility(grid, [forecast.dsp_load_mw for forecast in forecasts])
    dsp_load_w = np.where(dsp_load_w >= 0, dsp_load_w, grid.register.relevant_demand_w[grid.records])
    dsp_w = factors.curtailable_w(dsp_load_w, grid.register.min_load_w[grid.records])
    spare_w = factors.forecast_spare_w(
        (supply_w * grid.scheduled).sum(axis=1),
        millionths([forecast.load_mw for forecast in forecasts]),
        millionths([forecast.non_scheduled_mw for forecast in forecasts]),
        (dsp_w * grid.obliged).sum(axis=1),
    )
    return spare_w / MILLION


def _by_facility(grid: Grid, maps: Sequence[Mapping[str, float]]) -> Ints:
    if not any(maps):
        return np.full(grid.shape, _NOT_GIVEN)
    return millionths([[given.get(code, _NOT_GIVEN) for code in grid.register.facilities] for given in maps])
