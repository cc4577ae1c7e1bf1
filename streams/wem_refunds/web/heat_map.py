"""The `heat-map` route: each facility's outages, factor and refunds over time, in few enough columns to draw."""

import numpy as np

from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.time import INTERVALS_PER_DAY, stamp
from wem_refunds.web.timeline import ChartPeriod
from wem_refunds.web.views import View

MOST_COLUMNS = 200
_COLUMN_SIZES = (1, 2, 4, 6, 12, 24, INTERVALS_PER_DAY)


def heat_map_view(stretch: ChartPeriod, participant: str | None, viewer: str | None) -> View:
    """A column has the highest of its intervals' figures, but the sum of their refunds.

    A cell is null if no interval has results or a forecast, or if the facility held no credits for the participant.
    """
    register, pieces = stretch.market.facts.register, [*stretch.results(), *stretch.forecasts(stretch.ahead)]
    first, last = (int(grid.intervals[wanted][n]) for n, (grid, wanted) in ((0, pieces[0]), (-1, pieces[-1])))
    size = next(size for size in _COLUMN_SIZES if last // size - first // size < MOST_COLUMNS)
    columns = range(first // size, last // size + 1)
    shape = (len(columns), len(register.facilities))
    highest = {name: np.full(shape, np.nan) for name in ("refund_factor", "outage_mw", "forced_mw", "credits_mw")}
    refund = np.zeros(shape)
    for grid, wanted in pieces:
        shown, money = np.broadcast_to(grid.holder, grid.shape) & wanted[:, None], IntervalAmounts(grid)
        for code in filter(None, (participant, viewer)):
            shown &= register.participant[grid.records] == register.participant_numbers.get(code, -2)
        places, facilities = np.nonzero(shown)
        cells = (grid.intervals[places] // size - columns.start, facilities)
        figures = grid.refund_factor, *(w / MILLION for w in (grid.outage_w, grid.logged_forced_w, grid.credits_w))
        for maxima, values in zip(highest.values(), figures, strict=True):
            np.fmax.at(maxima, cells, np.broadcast_to(values, grid.shape)[shown])
        np.add.at(refund, cells, (money.refund + money.dsp_refund)[shown])
    credits_mw = highest.pop("credits_mw")
    held = ~np.isnan(credits_mw)
    # NaN is sent as null.
    cells_of = {
        name: six_decimals(values) for name, values in (highest | {"refund": np.where(held, refund, np.nan)}).items()
    }
    return stretch.heading() | {
        "starts": [stamp(column * size) for column in columns],
        "intervals_per_column": size,
        "rows": [
            {"facility": code, "credits_mw": float(np.nanmax(credits_mw[:, number]))}
            | {name: values[:, number].tolist() for name, values in cells_of.items()}
            for number, code in enumerate(register.facilities)
            if held[:, number].any()
        ],
    }
