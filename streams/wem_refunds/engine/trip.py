"""What a full trip would cost over the forecast horizon."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import msgspec
import numpy as np

from wem_refunds.engine.batch import to_batches
from wem_refunds.engine.events import Event, Forecast, Outage
from wem_refunds.engine.forecasts import ForecastGrid
from wem_refunds.engine.market import Market
from wem_refunds.engine.money import Money
from wem_refunds.rules.arrays import MILLION
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval

HORIZON_DAYS = 14
_ABOVE_ANY_REVISION = 2**63 - 1


class TripInterval(NamedTuple):
    interval: int
    spare_mw: float
    refund_factor: float
    refund: float


def trip(market: Market, code: str, after: int) -> Iterator[TripInterval]:
    """Each forecast interval after this one, with all of the facility that is not already out on forced outage."""
    days = range(after // INTERVALS_PER_DAY, after // INTERVALS_PER_DAY + HORIZON_DAYS + 1)
    forecasts = [
        msgspec.structs.replace(forecast, available_mw=forecast.available_mw | {code: 0})
        for forecast in market.facts.documents["forecast"].standing(Forecast, days)
        if parse_interval(forecast.interval) > after
    ]
    by_day = [list(own) for _, own in groupby(forecasts, lambda f: parse_interval(f.interval) // INTERVALS_PER_DAY)]
    facility, outages = market.facts.register.facility_numbers[code], list[Event]()
    for own in by_day:
        grid = ForecastGrid(market.facts, market.rules, own)
        forced_w = np.maximum(grid.credits_w - (grid.outage_w - grid.forced_w), grid.forced_w)[:, facility]
        outages += [
            Outage(
                facility=code, interval=forecast.interval, kind="forced", mw=w / MILLION, revision=_ABOVE_ANY_REVISION
            )
            for forecast, w in zip(own, forced_w.tolist(), strict=True)
        ]
    tripped = market.facts.merged(to_batches(outages))
    for own in by_day:
        grid = ForecastGrid(tripped, market.rules, own)
        columns = grid.intervals, grid.spare_mw, grid.refund_factor[:, facility], Money(grid).refund[:, facility]
        yield from map(TripInterval._make, zip(*(column.tolist() for column in columns), strict=True))
