"""Draw random planned and forced outages, four weeks at a time so that a day can be simulated without its past."""

from dataclasses import dataclass

import numpy as np

from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator.fleet import Fleet, Floats
from wem_refunds.simulator.story import Story

BLOCK_DAYS = 28
_BLOCK_INTERVALS = BLOCK_DAYS * INTERVALS_PER_DAY
# A larger facility is a station of several units, which go out one at a time.
_LARGEST_UNIT_MW = 330.0
_PLANNED_CHANCE = 0.22
_FORCED_CHANCE = 0.35
_SHARES_OF_A_UNIT = (0.3, 0.5, 1.0)
# What trips on the hottest of days, whatever the size of the fleet, in the intervals from 13:00 to 18:30.
_HEAT_TRIPS_MW = (120, 420)
_HEAT_TRIP_SLOTS = (10, 22)


@dataclass(frozen=True)
class Outages:
    """Outage MW by interval and facility, without the story's late outage."""

    planned_mw: Floats
    forced_mw: Floats


def draw_outages(
    rng: np.random.Generator, fleet: Fleet, story: Story, block: int, heat: Floats | None = None
) -> Outages:
    """The outages of one block of `BLOCK_DAYS` days. `heat` has a value from 0 to 1 for each of its days."""
    planned = np.zeros((_BLOCK_INTERVALS, len(fleet)))
    forced = np.zeros_like(planned)
    for column in fleet.scheduled:
        unit_mw = min(float(fleet.credits_mw[column]), _LARGEST_UNIT_MW)
        if rng.random() < _PLANNED_CHANCE:
            days = int(rng.integers(2, 10))
            start = int(rng.integers(BLOCK_DAYS - days + 1)) * INTERVALS_PER_DAY
            planned[start : start + days * INTERVALS_PER_DAY, column] = unit_mw
        if rng.random() < _FORCED_CHANCE:
            start, length = int(rng.integers(_BLOCK_INTERVALS)), 2 + int(rng.exponential(60))
            forced[start : start + length, column] = round(unit_mw * float(rng.choice(_SHARES_OF_A_UNIT)), 2)
    for day, degree in enumerate(() if heat is None else heat.tolist()):
        if degree:
            _trip_in_the_heat(rng, fleet, forced[day * INTERVALS_PER_DAY :], degree)
    forced[planned > 0] = 0

    numbers = block * _BLOCK_INTERVALS + np.arange(_BLOCK_INTERVALS)
    until_heatwave_ends = numbers < story.heatwave.stop
    in_heatwave = until_heatwave_ends & (numbers >= story.heatwave.start)
    # The operator recalls planned work for a heatwave, and random outages must not hide the two scripted ones.
    planned[in_heatwave] = 0
    forced[in_heatwave, fleet.story_coal] = 0
    planned[until_heatwave_ends, fleet.story_peaker] = 0
    forced[until_heatwave_ends, fleet.story_peaker] = 0
    failed = (numbers >= story.peaker_outage.start) & (numbers < story.peaker_outage.stop)
    forced[failed, fleet.story_peaker] = fleet.credits_mw[fleet.story_peaker]
    return Outages(planned, forced)


def _trip_in_the_heat(rng: np.random.Generator, fleet: Fleet, forced_mw: Floats, heat: float) -> None:
    """Add a hot afternoon's trips to `forced_mw`, whose first row is the start of the hot day."""
    left_mw = heat * rng.uniform(*_HEAT_TRIPS_MW)
    for column in rng.permutation(fleet.scheduled):
        unit_mw = min(float(fleet.credits_mw[column]), _LARGEST_UNIT_MW)
        mw = round(min(left_mw, unit_mw * float(rng.choice(_SHARES_OF_A_UNIT))), 2)
        start = int(rng.integers(*_HEAT_TRIP_SLOTS))
        out_mw = forced_mw[start : start + 4 + int(rng.exponential(12)), column]
        np.maximum(out_mw, mw, out=out_mw)
        if (left_mw := left_mw - mw) < 1:
            return
