"""The scripted part of a run: a heatwave, a peaker that sits idle, an outage logged late, and more heat to come."""

from dataclasses import dataclass

from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator.fleet import Fleet

FULL_STORY_DAYS = 100
_NOON = 8
_EVENING_END = 24
# Long enough for the full story's month to have been billed.
_DAYS_LATE = 21


@dataclass(frozen=True)
class Story:
    """The scripted events of a run. Times are interval numbers from the start of the run."""

    peaker: str
    # Only in runs of 45 days or more does this last over 30 days, and so cost the peaker its eligibility.
    peaker_idle: range
    heatwave: range
    late_facility: str
    late_outage: range
    late_mw: float
    late_logged: int
    # The peaker fails in the heatwave. Then it runs every 30th evening, hours before its eligibility would lapse.
    peaker_outage: range = range(0)
    # It starts as the story ends, so that the last forecasts warn of it.
    next_heatwave: range = range(0)

    def is_hot(self, n: int) -> bool:
        return n in self.heatwave or n in self.next_heatwave


def write_story(fleet: Fleet, days: int) -> Story:
    """The story as told over 100 days, compressed to fit a shorter run."""

    def scaled(length: int) -> int:
        return length * min(days, FULL_STORY_DAYS) // FULL_STORY_DAYS

    first_hot_day, hot_days = scaled(70), max(1, scaled(5))
    heatwave = range(first_hot_day * INTERVALS_PER_DAY, (first_hot_day + hot_days) * INTERVALS_PER_DAY)
    trip = heatwave.start + hot_days // 3 * INTERVALS_PER_DAY + _NOON
    late_outage = range(trip, min(heatwave.stop, trip + max(16, scaled(2 * INTERVALS_PER_DAY))))
    failure = heatwave.start + hot_days // 3 * INTERVALS_PER_DAY + _EVENING_END
    end = scaled(FULL_STORY_DAYS) * INTERVALS_PER_DAY
    return Story(
        peaker=fleet.codes[fleet.story_peaker],
        peaker_idle=range(max(1, scaled(3)) * INTERVALS_PER_DAY, heatwave.start),
        heatwave=heatwave,
        late_facility=fleet.codes[fleet.story_coal],
        late_outage=late_outage,
        late_mw=float(fleet.credits_mw[fleet.story_coal]),
        late_logged=min(end - 1, late_outage.stop + scaled(_DAYS_LATE * INTERVALS_PER_DAY)),
        peaker_outage=range(failure, heatwave.stop),
        next_heatwave=range(end, end + 2 * INTERVALS_PER_DAY),
    )
