"""One Trading Day of the power system: who generates what, in merit order."""

from dataclasses import dataclass, field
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
_RESERVE_ROSTER_DAYS = 30
# DSPs are called on for an evening that would leave less generation than this unused.
_DSP_CALL_MW = 350
# One DSP is slow to answer each call. It fails to shed up to this share of its credits, and then catches up.
DSP_SHORTFALL_SHARE = 0.2
_CATCHING_UP = (1, 0.4, 0.1, 0, 0, 0)
# Standard deviations of the day-ahead forecasts' errors, as shares. The load's is half as large again in the heat.
_LOAD_ERROR, _NON_SCHEDULED_ERROR = 0.02, 0.18


@dataclass(frozen=True)
class Day:
    """One simulated Trading Day. Its arrays are by interval of the day, and then by facility."""

    outages: Outages
    energy_mwh: Floats
    dsps_dispatched: NDArray[np.bool_]
    forecast_load_mw: Floats
    forecast_non_scheduled_mw: Floats
    # Energy that a participant was scheduled for and did not deliver.
    undelivered_mwh: Floats
    # By interval, and then by DSP.
    dsp_shortfall_mw: Floats = field(default_factory=lambda: np.zeros((INTERVALS_PER_DAY, 0)))


def run_day(
    rng: np.random.Generator,
    fleet: Fleet,
    story: Story,
    number: int,
    day: date,
    outages: Outages,
    added_mw: Floats | float = 0,
    heat: float = 0,
) -> Day:
    """Simulate day `number` of the run. `added_mw` is extra load, and `heat` runs from 0 to 1."""
    first = number * INTERVALS_PER_DAY
    available_mw = _available_mw(fleet, story, first, outages)
    output_mw = _non_scheduled_mw(rng, fleet, day)
    non_scheduled_mw = output_mw.sum(axis=1)

    load_mw = weather.load_mw(rng, day, 0 if story.is_hot(first) else heat) + added_mw
    supply_mw = available_mw.sum(axis=1) + non_scheduled_mw
    if story.is_hot(first):
        # Sized to the plant that is left, so that every seed and fleet runs short.
        shape = weather.bump(17.5, 4)
        headroom_mw = supply_mw - load_mw - rng.uniform(*_HEATWAVE_MARGIN_MW)
        load_mw = load_mw + shape * max(0.0, float((headroom_mw / shape).min()))

    rostered_mw = _rostered_peakers_mw(fleet, story, number, available_mw)
    output_mw += rostered_mw
    output_mw += _merit_order_mw(rng, fleet, available_mw - rostered_mw, load_mw - output_mw.sum(axis=1))
    dsps_dispatched = _EVENING & ((supply_mw - load_mw).min() < _DSP_CALL_MW)
    dsp_shortfall_mw = _dsp_shortfall_mw(rng, fleet, dsps_dispatched)
    output_mw[:, fleet.columns[Technology.DSP]] = _dsp_load_mw(rng, fleet, dsps_dispatched, dsp_shortfall_mw)
    return Day(
        outages=outages,
        energy_mwh=np.round(output_mw / 2, 3),
        dsps_dispatched=dsps_dispatched,
        forecast_load_mw=weather.forecast_of(rng, load_mw, _LOAD_ERROR * (1 + heat / 2)),
        forecast_non_scheduled_mw=weather.forecast_of(rng, non_scheduled_mw, _NON_SCHEDULED_ERROR),
        undelivered_mwh=np.round(rng.uniform(1, 8, INTERVALS_PER_DAY) * (rng.random(INTERVALS_PER_DAY) < 0.01), 3),
        dsp_shortfall_mw=dsp_shortfall_mw,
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
    elif story.peaker_outage and first > story.peaker_outage.start:
        available_mw[:, fleet.story_peaker] *= _EVENING & _is_peakers_turn(story, first // INTERVALS_PER_DAY)
    return available_mw


def _is_peakers_turn(story: Story, number: int) -> bool:
    """The story's peaker runs every evening until it fails, unless it is idle, and seldom after that."""
    days_since_failure = number - (story.peaker_outage or story.heatwave).start // INTERVALS_PER_DAY
    return days_since_failure < 0 or days_since_failure % _RESERVE_ROSTER_DAYS == 0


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
    rostered[fleet.story_peaker] = _is_peakers_turn(story, number)
    return 0.6 * available_mw * np.outer(_EVENING, rostered)


def _merit_order_mw(rng: np.random.Generator, fleet: Fleet, offered_mw: Floats, demand_mw: Floats) -> Floats:
    """Fills demand from the cheapest technology up. Offers within a technology change places daily."""
    order = np.concatenate([rng.permutation(fleet.columns[technology]) for technology in MERIT_ORDER])
    stack_mw = offered_mw[:, order]
    cheaper_mw = stack_mw.cumsum(axis=1) - stack_mw
    output_mw = np.zeros_like(offered_mw)
    output_mw[:, order] = np.clip(demand_mw[:, None] - cheaper_mw, 0, stack_mw)
    return output_mw


def _dsp_shortfall_mw(rng: np.random.Generator, fleet: Fleet, dispatched: NDArray[np.bool_]) -> Floats:
    credits_mw = fleet.credits_mw[fleet.columns[Technology.DSP]]
    shortfall_mw = np.zeros((INTERVALS_PER_DAY, len(credits_mw)))
    if dispatched.any():
        slow, share = rng.integers(len(credits_mw)), DSP_SHORTFALL_SHARE * rng.beta(1.5, 5)
        shortfall_mw[dispatched, slow] = np.round(share * credits_mw[slow] * np.array(_CATCHING_UP), 3)
    return shortfall_mw


def _dsp_load_mw(rng: np.random.Generator, fleet: Fleet, dispatched: NDArray[np.bool_], shortfall_mw: Floats) -> Floats:
    credits_mw = fleet.credits_mw[fleet.columns[Technology.DSP]]
    per_credit = DSP_DEMAND_PER_CREDIT * rng.uniform(0.92, 1.04, (INTERVALS_PER_DAY, len(credits_mw)))
    per_credit[dispatched] = DSP_MIN_LOAD_PER_CREDIT
    per_credit[shortfall_mw > 0] = DSP_DEMAND_PER_CREDIT - 1
    return per_credit * credits_mw + shortfall_mw
