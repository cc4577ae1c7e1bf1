"""Calculate what the outage costs the facility's owner in one scenario, for many starts at once."""

import numpy as np

from wem_refunds.engine.windows import NEVER
from wem_refunds.outlook.planning.conditions import running_total
from wem_refunds.outlook.planning.raised_floor import RaisedFloor
from wem_refunds.outlook.planning.scenario import Amounts, Scenario
from wem_refunds.rules import eligibility
from wem_refunds.rules.arrays import Flags, Floats, Ints

PARTS = ("refunds", "refunds_later", "rebates", "eligibility")


def costs_of(scenario: Scenario, starts: Ints) -> Floats:
    """A row for each start, with a column for each of `PARTS`. A loss is positive."""
    timeline, request = scenario.timeline, scenario.timeline.request
    ends, owned = starts + request.length, timeline.known.owned.astype(np.float64)
    running = _Eligibility(scenario, starts)
    without = scenario.in_service(running.eligible)
    during = _Stage(scenario, scenario.on_outage(running.eligible), starts)

    out = during.amounts
    refunds = _sums(out.refunds - without.refunds, starts, ends) + during.extra_refunds(owned, starts, ends)
    rebates = _sums(without.pool * without.share, starts, ends) - during.rebates(out.share, starts, ends)
    at_risk = (out.share - out.share_if_lapsed) * ~running.eligible_regardless
    lapsed = during.rebates(at_risk, running.lapses_during, ends)

    later = np.zeros(len(starts))
    if request.is_forced or (running.lapses_after < running.next_run).any():
        after = _Stage(scenario, scenario.afterwards(running.eligible), starts)
        amounts, last = after.amounts, np.full(len(starts), len(timeline))
        later = after.extra_refunds(owned, ends, last)
        rebates -= after.extra_refunds(amounts.share, ends, last)
        lapsed += after.rebates(amounts.share - amounts.share_if_lapsed, running.lapses_after, running.next_run)
    return np.stack([refunds, later, rebates, lapsed], axis=1)


def _sums(values: Floats, first: Ints, stop: Ints) -> Floats:
    total = running_total(values)
    return np.asarray(total[stop] - total[np.minimum(first, stop)])


class _Stage:
    """The outage itself, or the time after it. Each method sums a `share` over each start's rows, `first` to `stop`."""

    def __init__(self, scenario: Scenario, amounts: Amounts, starts: Ints) -> None:
        self.amounts = amounts
        self._floor = RaisedFloor(scenario, amounts, starts) if scenario.timeline.request.is_forced else None

    def extra_refunds(self, share: Floats, first: Ints, stop: Ints) -> Floats:
        if self._floor is None or not (first < stop).any() or not share.any():
            return np.zeros(len(first))
        return self._floor.total(share, first, stop)

    def rebates(self, share: Floats, first: Ints, stop: Ints) -> Floats:
        return _sums(self.amounts.pool * share, first, stop) + self.extra_refunds(share, first, stop)


class _Eligibility:
    """When the facility runs, and for each start, when it loses rebate eligibility because the outage stopped it.

    `eligible` is without the outage. `eligible_regardless` counts only the times that it could still run during the
    outage, on the capacity that is left.
    """

    def __init__(self, scenario: Scenario, starts: Ints) -> None:
        timeline, request, rows = scenario.timeline, scenario.timeline.request, scenario.rows
        ends, window = starts + request.length, timeline.parameters.eligibility_window
        on_record = timeline.known.last_qualifying - timeline.first

        def last_of(runs: Flags) -> Ints:
            return np.maximum.accumulate(np.maximum(on_record, np.where(runs, rows, NEVER)))

        last, last_regardless = (
            last_of(scenario.runs),
            last_of(scenario.runs & (timeline.known.room_w > request.size_w)),
        )
        self.eligible = eligibility.eligible(rows, last, window)
        self.eligible_regardless = eligibility.eligible(rows, last_regardless, window)
        before = np.concatenate([on_record[:1], last])[starts]
        self.lapses_during: Ints = np.maximum(starts, before + window)
        self.lapses_after: Ints = np.maximum(ends, np.maximum(before, last_regardless[ends - 1]) + window)
        run_rows = np.append(np.flatnonzero(last == rows), len(rows))
        self.next_run: Ints = run_rows[np.searchsorted(run_rows, ends)]
