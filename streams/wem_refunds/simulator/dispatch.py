"""One Trading Day of the power system: who generates what, in merit order."""

from dataclasses import dataclass
from datetime import date

import numpy as np
from numpy.typing import NDArray

from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator import weather
from wem_refunds.simulator.fleet import (
    DSP_DEMAND_PER_CREDIT,
    DSP_MIN_LOAD_PER_CREDIT,
    MERIT_ORDER,
    NAMEPLATE_PER_CREDIT,
    Fleet,
    Floats,
    Technology,
)
from wem_refunds.simulator.outages import Outages
from wem_refunds.simulator.story import Story

_EVENING = (weather.HOUR_OF_DAY >= 17) & (weather.HOUR_OF_DAY < 20)
_HEATWAVE_MARGIN_MW = (120, 330)
_PEAKER_ROSTER_DAYS = 20
# The first DSP fails to shed this share of its credits when it is called on.
DSP_SHORTFALL_SHARE = 0.2


@dataclass(frozen=True)
class Day:
    """Arrays by interval of the day, and then by facility."""

    outages: Outages
    energy_mwh: Floats
    dsps_dispatched: NDArray[np.bool_]
    forecast_load_mw: Floats
    forecast_non_scheduled_mw: Floats
    # Energy that a participant was scheduled for and did not deliver.
    undelivered_mwh: Floats


def run_day(
    rng: np.random.Generator,
    fleet: Fleet,
    story: Story,
    number: int,
    day: date,
    outages: Outages,
    added_mw: Floats | float = 0,
) -> Day:
    first = number * INTERVALS_PER_DAY
    hot = first in story.heatwave
    available_mw = _available_mw(fleet, story, first, outages)
    output_mw = _non_scheduled_mw(rng, fleet, day)
    non_scheduled_mw = output_mw.sum(axis=1)

    load_mw = weather.load_mw(rng, day) + added_mw
    if hot:
        # Sized to the plant that is left, so that every seed and fleet runs short.
        heat = weather.bump(17.5, 4)
        headroom_mw = available_mw.sum(axis=1) + non_scheduled_mw - load_mw - rng.uniform(*_HEATWAVE_MARGIN_MW)
        load_mw = load_mw + heat * max(0.0, float((headroom_mw / heat).min()))

    rostered_mw = _rostered_peakers_mw(fleet, story, number, available_mw)
    output_mw += rostered_mw
    output_mw += _merit_order_mw(rng, fleet, available_mw - rostered_mw, load_mw - output_mw.sum(axis=1))
    dsps_dispatched = _EVENING & hot
    output_mw[:, fleet.columns[Technology.DSP]] = _dsp_load_mw(rng, fleet, dsps_dispatched)
    return Day(
        outages=outages,
        energy_mwh=np.round(output_mw / 2, 3),
        dsps_dispatched=dsps_dispatched,
        forecast_load_mw=np.round(load_mw * rng.normal(1, 0.02), 1),
        forecast_non_scheduled_mw=np.round(non_scheduled_mw * rng.uniform(0.85, 1.15), 1),
        undelivered_mwh=np.round(rng.uniform(1, 8, INTERVALS_PER_DAY) * (rng.random(INTERVALS_PER_DAY) < 0.01), 3),
    )


def _available_mw(fleet: Fleet, story: Story, first: int, outages: Outages) -> Floats:
    """What each scheduled generator can be called on for, whether or not the reason is logged."""
    available_mw = np.zeros((INTERVALS_PER_DAY, len(fleet)))
    available_mw[:, fleet.scheduled] = fleet.credits_mw[fleet.scheduled]
    available_mw -= outages.planned_mw + outages.forced_mw
    tripped = [first + slot in story.late_outage for slot in range(INTERVALS_PER_DAY)]
    available_mw[np.array(tripped), fleet.story_coal] -= story.late_mw
    if first in story.peaker_idle:
        available_mw[:, fleet.story_peaker] = 0
    return available_mw


def _non_scheduled_mw(rng: np.random.Generator, fleet: Fleet, day: date) -> Floats:
    share = np.zeros((INTERVALS_PER_DAY, len(fleet)))
    wind, solar = fleet.columns[Technology.WIND], fleet.columns[Technology.SOLAR]
    share[:, wind] = weather.wind_share(rng, len(wind)) * NAMEPLATE_PER_CREDIT[Technology.WIND]
    share[:, solar] = weather.solar_share(rng, day, len(solar)) * NAMEPLATE_PER_CREDIT[Technology.SOLAR]
    return share * fleet.credits_mw


def _rostered_peakers_mw(fleet: Fleet, story: Story, number: int, available_mw: Floats) -> Floats:
    """Peakers take turns to run for an evening out of merit, which keeps them eligible for rebates."""
    peakers = fleet.columns[Technology.PEAKER]
    rostered = np.zeros(len(fleet), dtype=np.bool_)
    rostered[peakers] = (peakers - number) % _PEAKER_ROSTER_DAYS == 0
    # The story's peaker runs every evening until the heatwave ends, except while it is idle and so unavailable.
    rostered[fleet.story_peaker] |= number * INTERVALS_PER_DAY < story.heatwave.stop
    return 0.6 * available_mw * np.outer(_EVENING, rostered)


def _merit_order_mw(rng: np.random.Generator, fleet: Fleet, offered_mw: Floats, demand_mw: Floats) -> Floats:
    """Fills demand from the cheapest technology up. Offers within a technology change places daily."""
    order = np.concatenate([rng.permutation(fleet.columns[technology]) for technology in MERIT_ORDER])
    stack_mw = offered_mw[:, order]
    cheaper_mw = stack_mw.cumsum(axis=1) - stack_mw
    output_mw = np.zeros_like(offered_mw)
    output_mw[:, order] = np.clip(demand_mw[:, None] - cheaper_mw, 0, stack_mw)
    return output_mw


def _dsp_load_mw(rng: np.random.Generator, fleet: Fleet, dispatched: NDArray[np.bool_]) -> Floats:
    credits_mw = fleet.credits_mw[fleet.columns[Technology.DSP]]
    per_credit = DSP_DEMAND_PER_CREDIT * rng.uniform(0.92, 1.04, (INTERVALS_PER_DAY, len(credits_mw)))
    per_credit[dispatched] = DSP_MIN_LOAD_PER_CREDIT
    per_credit[dispatched, 0] = DSP_DEMAND_PER_CREDIT - 1 + DSP_SHORTFALL_SHARE
    return per_credit * credits_mw
