"""The `timeline` route: the market's spare capacity and refund factor over time, actual and forecast."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from wem_refunds.audit.visibility import holdings_of, visible_rows
from wem_refunds.engine import rows
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.market import Market
from wem_refunds.engine.tables import INTERVALS
from wem_refunds.errors import BadValueError
from wem_refunds.rules.arrays import Flags, six_decimals
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import INTERVALS_PER_DAY, stamp
from wem_refunds.web.views import View, chosen_interval

USUAL_DAYS, MOST_DAYS, MOST_DAYS_AHEAD = 7, 90, 7
# Grids, each with flags that mark which of its intervals are wanted.
Pieces = Iterator[tuple[Grid, Flags]]


@dataclass(frozen=True)
class ChartPeriod:
    """The intervals that a chart covers. `past` ends with an interval that has results, and `ahead` follows it."""

    market: Market
    past: range
    ahead: range

    @classmethod
    def of(cls, market: Market, at: int | None, days: str | None) -> "ChartPeriod":
        count = USUAL_DAYS if days is None else int(days) if days.isdecimal() and len(days) < 4 else 0
        if not 1 <= count <= MOST_DAYS:
            raise BadValueError(f"days must be a whole number from 1 to {MOST_DAYS}")
        stop = chosen_interval(market, at) + 1
        # Every past interval may have had a forecast, and a week of those would crowd out the results.
        days_ahead = min(count, MOST_DAYS_AHEAD) if stop - 1 == market.now() else 1
        return cls(
            market, range(stop - count * INTERVALS_PER_DAY, stop), range(stop, stop + days_ahead * INTERVALS_PER_DAY)
        )

    @property
    def parameters(self) -> Parameters:
        return self.market.rules.on(self.past[-1] // INTERVALS_PER_DAY)

    def heading(self) -> View:
        parameters = self.parameters
        return {
            "interval": stamp(self.past[-1]),
            "alert_factor": parameters.alert_factor,
            "max_factor": parameters.max_factor,
        }

    def results(self) -> Pieces:
        spans = self.market.spans(self.market.metered_days_in(_days_of(self.past)))
        return _within(filter(None, map(self.market.grid, spans)), self.past)

    def forecasts(self, intervals: range) -> Pieces:
        return _within(self.market.forecast_grids(_days_of(intervals)), intervals)


def timeline_view(stretch: ChartPeriod, viewer: str | None) -> View:
    market, results = stretch.market, list(stretch.results())
    holdings, money = holdings_of(market.facts.register, viewer), market.money_at(stretch.past[-1])
    provisional = []
    for grid, wanted in results:
        for place in np.flatnonzero(wanted & grid.provisional).tolist():
            interval = int(grid.intervals[place])
            missing = (grid.register.facilities[number] for number in np.flatnonzero(grid.missing[place]))
            seen = sorted(code for code in missing if not holdings or holdings.holds(code, interval))
            provisional.append({"interval": stamp(interval), "missing": seen})
    return stretch.heading() | {
        "is_dynamic": money.grid.is_dynamic,
        "breakpoints_mw": [spare_mw for spare_mw, _ in stretch.parameters.factor_curve],
        "row": visible_rows(INTERVALS, rows.interval_rows(market.code, money)[INTERVALS], holdings).row(0, named=True),
        "actual": _columns(results),
        "forecast": _columns(stretch.forecasts(range(stretch.past.start, stretch.ahead.stop))),
        "provisional": provisional,
    }


def _columns(pieces: Iterable[tuple[Grid, Flags]]) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {"interval": [], "spare_mw": [], "factor": []}
    for grid, wanted in pieces:
        columns["interval"] += map(stamp, grid.intervals[wanted].tolist())
        columns["spare_mw"] += grid.spare_mw[wanted].tolist()
        columns["factor"] += six_decimals(grid.market_factor[wanted]).tolist()
    return columns


def _days_of(intervals: range) -> range:
    return range(intervals.start // INTERVALS_PER_DAY, intervals[-1] // INTERVALS_PER_DAY + 1)


def _within(grids: Iterable[Grid], intervals: range) -> Pieces:
    for grid in grids:
        if (wanted := (intervals.start <= grid.intervals) & (grid.intervals < intervals.stop)).any():
            yield grid, wanted
