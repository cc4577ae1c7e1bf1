"""Calculate the extra refunds that come from a forced outage raising the facility's floor factor, for many starts."""

import numpy as np

from wem_refunds.outlook.planning.conditions import ranges, running_total
from wem_refunds.outlook.planning.scenario import Amounts, Scenario
from wem_refunds.rules.arrays import Floats, Ints, ratio

_MOST_PAIRS = 500_000


class RaisedFloor:
    """The extra refunds from the raised floor in one scenario.

    The floor is linear in the window's sum of forced outages. So where the floor sets the factor whatever the start,
    running totals give every start's sum. Only where it overtakes the dynamic factor for some starts and not others is
    each start worked out separately.
    """

    def __init__(self, scenario: Scenario, amounts: Amounts, starts: Ints) -> None:
        timeline, request, known = scenario.timeline, scenario.timeline.request, scenario.timeline.known
        self._scenario, self._amounts, self._window = scenario, amounts, timeline.parameters.outage_window
        self._starts, self._ends = starts, starts + request.length
        forced_w = np.minimum(scenario.trips_w + request.size_w, known.room_w)
        added_w = np.minimum(forced_w, known.uncounted_w) - np.minimum(scenario.trips_w, known.uncounted_w)
        self._added_before_w = np.concatenate([[0], np.cumsum(added_w)])
        most_w = int((self._added_before_w[self._ends] - self._added_before_w[starts]).max())

        rows, dynamic = scenario.rows, amounts.dynamic_factor
        highest_floor = timeline.floor_factor(rows, scenario.tripped_sum_w + most_w)
        self._factor = timeline.refund_factor(rows, dynamic, scenario.floor)
        highest = timeline.refund_factor(rows, dynamic, highest_floor)
        on_floor = (self._factor == scenario.floor) & (highest == highest_floor)
        self._slope = ratio(highest - self._factor, np.array(most_w)) * on_floor
        self._overtaken = np.flatnonzero(~on_floor & (highest != self._factor) & (amounts.per_factor != 0))

    def total(self, share: Floats, first: Ints, stop: Ints) -> Floats:
        """For each start, `share` of the extra refunds in rows `first` to `stop`. `first` is not before the start."""
        stop = np.minimum(stop, self._ends + self._window - 1)
        first, weight = np.minimum(first, stop), share * self._amounts.per_factor
        return self._on_floor(weight, first, stop) + self._where_overtaken(weight, first, stop)

    def _on_floor(self, weight: Floats, first: Ints, stop: Ints) -> Floats:
        """The extra refunds in the rows where the floor sets the factor for every start.

        A row's window holds the outage added up to that row or to the outage's end, less what was added before the
        window or before the start.
        """
        rows, before_w, per_w = self._scenario.rows, self._added_before_w, weight * self._slope
        plain = running_total(per_w)
        to_row = running_total(per_w * before_w[1:])
        to_window = running_total(per_w * before_w[(rows - self._window + 1).clip(0)])
        ended, leaving = self._ends.clip(first, stop), (self._starts + self._window).clip(first, stop)
        entered = to_row[ended] - to_row[first] + before_w[self._ends] * (plain[stop] - plain[ended])
        left = before_w[self._starts] * (plain[leaving] - plain[first]) + to_window[stop] - to_window[leaving]
        return np.asarray(entered - left)

    def _where_overtaken(self, weight: Floats, first: Ints, stop: Ints) -> Floats:
        scenario, timeline, before_w = self._scenario, self._scenario.timeline, self._added_before_w
        overtaken = self._overtaken[weight[self._overtaken] != 0]
        lowest = np.searchsorted(overtaken, first)
        counts = np.searchsorted(overtaken, stop) - lowest
        totals = np.zeros(len(first))
        for some in np.array_split(np.flatnonzero(counts), counts.sum() // _MOST_PAIRS + 1):
            which, places = ranges(lowest[some], counts[some])
            rows, starts, ends = overtaken[places], self._starts[some][which], self._ends[some][which]
            added_w = before_w[np.minimum(rows + 1, ends)] - before_w[np.maximum(starts, rows - self._window + 1)]
            floor = timeline.floor_factor(rows, scenario.tripped_sum_w[rows] + added_w)
            factor = timeline.refund_factor(rows, self._amounts.dynamic_factor[rows], floor)
            totals[some] = np.bincount(which, weight[rows] * (factor - self._factor[rows]), len(some))
        return totals
