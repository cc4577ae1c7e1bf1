"""Random planned and forced outages, drawn four weeks at a time so that any day can be had without its past."""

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


@dataclass(frozen=True)
class Outages:
    """MW by interval and facility. The story's late outage is not among them."""

    planned_mw: Floats
    forced_mw: Floats


def draw_outages(rng: np.random.Generator, fleet: Fleet, story: Story, block: int) -> Outages:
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
            forced[start : start + length, column] = round(unit_mw * float(rng.choice([0.3, 0.5, 1.0])), 2)
    forced[planned > 0] = 0

    numbers = block * _BLOCK_INTERVALS + np.arange(_BLOCK_INTERVALS)
    until_heatwave_ends = numbers < story.heatwave.stop
    in_heatwave = until_heatwave_ends & (numbers >= story.heatwave.start)
    # The operator recalls planned work for a heatwave, and chance must not upstage the story's two units.
    planned[in_heatwave] = 0
    forced[in_heatwave, fleet.story_coal] = 0
    planned[until_heatwave_ends, fleet.story_peaker] = 0
    forced[until_heatwave_ends, fleet.story_peaker] = 0
    return Outages(planned, forced)
