"""The scripted part of a run: a heatwave, a peaker that sits idle, and an outage logged late."""

from dataclasses import dataclass

from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator.fleet import Fleet

FULL_STORY_DAYS = 100
_NOON = 8


@dataclass(frozen=True)
class Story:
    """Times are interval numbers from the start of the run."""

    peaker: str
    # Over 30 days, and so long enough to cost the peaker its eligibility, only in runs of 45 days or more.
    peaker_idle: range
    heatwave: range
    late_facility: str
    late_outage: range
    late_mw: float
    late_logged: int


def write_story(fleet: Fleet, days: int) -> Story:
    """The story as told over 100 days, compressed to fit a shorter run."""

    def scaled(length: int) -> int:
        return length * min(days, FULL_STORY_DAYS) // FULL_STORY_DAYS

    first_hot_day, hot_days = scaled(70), max(1, scaled(5))
    heatwave = range(first_hot_day * INTERVALS_PER_DAY, (first_hot_day + hot_days) * INTERVALS_PER_DAY)
    trip = heatwave.start + hot_days // 3 * INTERVALS_PER_DAY + _NOON
    late_outage = range(trip, min(heatwave.stop, trip + max(16, scaled(2 * INTERVALS_PER_DAY))))
    return Story(
        peaker=fleet.codes[fleet.story_peaker],
        peaker_idle=range(max(1, scaled(3)) * INTERVALS_PER_DAY, heatwave.start),
        heatwave=heatwave,
        late_facility=fleet.codes[fleet.story_coal],
        late_outage=late_outage,
        late_mw=float(fleet.credits_mw[fleet.story_coal]),
        late_logged=late_outage.stop + scaled(15 * INTERVALS_PER_DAY),
    )
