"""Choose the runs of similar past days ("like days") on which each start is priced.

A run is history moved forward by a whole number of days, its `shift`. So times of day match, and days keep their order.
"""

from collections.abc import Iterator

import numpy as np

from wem_refunds.outlook.planning.conditions import running_total
from wem_refunds.outlook.planning.history import History
from wem_refunds.outlook.planning.timeline import Timeline
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.calendar import in_business_day
from wem_refunds.rules.time import INTERVALS_PER_DAY

# Nine is the fewest whose lowest and highest are the 10th and 90th percentiles.
LEAST_RUNS, ENOUGH_RUNS, MOST_RUNS = 5, 9, 100
# Each pair is the most days from the same date of the year, and the share of the outage that may fall on the other
# type of day (business or not). The pairs are tried in order until a start has enough runs.
LIKENESS = ((30, 1 / 7), (45, 1 / 7), (45, 1 / 3))
SEASON_DAYS = LIKENESS[-1][0]
_YEAR_DAYS, _WEEKS_YEAR_DAYS = 365.25, 364
NO_DAY = -1


class LikeDays:
    """The runs chosen for each start. `chosen` is by shift and start. `counts` is 0 for a start with too few runs."""

    def __init__(self, timeline: Timeline, history: History, wanted: Flags) -> None:
        self._timeline, self._days = timeline, history.days
        self._ahead: Ints = np.array(timeline.days)
        self._day_of_row = timeline.intervals // INTERVALS_PER_DAY - timeline.days.start
        shifts = np.empty(0, np.int64)
        if history.is_usable:
            shifts = np.arange(max(1, timeline.days.start - history.days[-1]), timeline.days.stop - history.days[0])
        from_date = np.abs(shifts - np.round(shifts / _YEAR_DAYS) * _YEAR_DAYS)
        nearest = np.argsort(from_date, kind="stable")[: (from_date <= SEASON_DAYS).sum()]
        self.shifts: Ints = shifts[nearest]

        unlike = np.array([self._unlike_share(shift) for shift in self.shifts.tolist()], np.float32)
        unlike = unlike.reshape(len(self.shifts), len(timeline.starts))
        self.chosen: Flags = np.zeros(unlike.shape, np.bool_)
        for days, share in LIKENESS:
            lacking = wanted & (self.chosen.sum(axis=0) < ENOUGH_RUNS)
            self.chosen |= lacking & (from_date[nearest] <= days)[:, None] & (unlike <= np.float32(share))
        self.chosen &= (self.chosen.cumsum(axis=0, dtype=np.int16) <= MOST_RUNS) & (self.chosen.sum(0) >= LEAST_RUNS)
        self.counts: Ints = self.chosen.sum(axis=0)

    def runs(self) -> Iterator[tuple[Ints, Ints]]:
        """For each shift in use: the starts that use it, and for each interval ahead, its place in history."""
        slot = self._timeline.intervals % INTERVALS_PER_DAY
        for shift, chosen in zip(self.shifts.tolist(), self.chosen, strict=True):
            if chosen.any():
                yield np.flatnonzero(chosen), self._filled(shift)[self._day_of_row] * INTERVALS_PER_DAY + slot

    def _places(self, days: Ints) -> Ints:
        places = np.searchsorted(self._days, days).clip(max=len(self._days) - 1)
        return np.where(self._days[places] == days, places, NO_DAY)

    def _unlike_share(self, shift: int) -> Ints:
        """For each start, the share of the outage that this shift puts on the other type of day (business or not).

        The share is infinite if history lacks a day that the outage itself needs.
        """
        timeline, rules = self._timeline, self._timeline.rules
        there = self._places(self._ahead - shift) != NO_DAY
        business, was_business = (in_business_day((self._ahead - by) * INTERVALS_PER_DAY, rules) for by in (0, shift))

        def in_outage(by_day: Flags | np.bool_) -> Ints:
            total = running_total(np.broadcast_to(by_day, there.shape)[self._day_of_row] & ~timeline.is_forecast)
            return (total[timeline.ends] - total[timeline.starts]).astype(np.int64)

        # On forecasts, history gives only what follows. Those starts all get the same runs, and so compare fairly.
        on_forecasts = in_outage(np.True_) == 0
        lacking = (in_outage(~there) > 0) | (on_forecasts & (self._ahead[0] - shift < self._days[0]))
        return np.where(lacking, np.inf, in_outage(business != was_business) / timeline.request.length)

    def _filled(self, shift: int) -> Ints:
        """For each day ahead, its index in history. A day that history lacks comes from another year, or else week."""
        days = self._ahead - shift
        places = self._places(days)
        for years in (1, -1, 2, -2, 3, -3):
            places = np.where(places == NO_DAY, self._places(days - years * _WEEKS_YEAR_DAYS), places)
        return np.where(places == NO_DAY, (days - self._days[0]) % (len(self._days) // 7 * 7), places)
