"""The two rolling windows: 4,320 intervals of forced outages, and 1,440 intervals of eligibility for rebates.

The outage window (4,320 intervals, or 90 days) decides the floor under a facility's refund factor, by clause 4.26.1(c).
The floor follows from `forced_sum_w` divided by `capacity_sum_w`.

The eligibility window (1,440 intervals, or 30 days) decides whether a facility shares in rebates, by clause 4.26.6(d).
It does if `last_qualifying` lies within the window.

Each window ends with the interval being calculated, and includes it. The lengths are `outage_window` and
`eligibility_window` in `rules/parameters.toml`. There are no running totals: each function reads the facts for any
sorted array of intervals, so a late correction needs no special handling.
"""

from typing import NamedTuple

import numpy as np

from wem_refunds.engine.store.facts import UNREGISTERED, Facts
from wem_refunds.engine.store.layouts import DISPATCH, FORCED, NO, YES
from wem_refunds.engine.store.series import KEY, VALUES, code_of, find, interval_of, part_of
from wem_refunds.rules import eligibility
from wem_refunds.rules.arrays import Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of

NEVER = -(1 << 40)


class ForcedOutages(NamedTuple):
    interval: Ints
    facility: Ints
    counted_w: Ints


def forced_outages(facts: Facts, first: int, last: int) -> ForcedOutages:
    """FO(f,pt) of registered facilities in the intervals `first` to `last`: each forced outage, at most Cap(f,pt)."""
    outages = facts.outages(first, last)
    facility = facts.facility_of_code[code_of(outages[KEY])]
    wanted = (part_of(outages[KEY]) == FORCED) & (facility != UNREGISTERED)
    interval, facility = interval_of(outages[KEY][wanted]), facility[wanted]
    capacity_w = facts.register.capacity_w[facts.register.record_of(facility, interval)]
    return ForcedOutages(interval, facility, np.minimum(outages[VALUES][wanted], capacity_w))


def forced_sum_w(facts: Facts, intervals: Ints, window: int) -> Ints:
    """Clause 4.26.1(c): forced outages, FO, summed over the outage window, by interval and facility."""
    outages = forced_outages(facts, int(intervals[0]) - window + 1, int(intervals[-1]))
    steps = np.zeros((len(intervals) + 1, len(facts.register.facilities)), np.int64)
    np.add.at(steps, (np.searchsorted(intervals, outages.interval), outages.facility), outages.counted_w)
    np.subtract.at(steps, (np.searchsorted(intervals, outages.interval + window), outages.facility), outages.counted_w)
    return steps[:-1].cumsum(axis=0)


def capacity_sum_w(facts: Facts, intervals: Ints, window: int) -> Ints:
    """Clause 4.26.1(c): capacity, Cap, summed over the outage window, by interval and facility."""
    return facts.register.capacity_to_date_w(intervals) - facts.register.capacity_to_date_w(intervals - window)


def last_qualifying(facts: Facts, intervals: Ints, window: int) -> tuple[Ints, Ints]:
    """When each facility last qualified for rebates as a generator, and as a DSP, by interval and facility.

    The search goes back at least one eligibility window from the first interval. `NEVER` stands for anything earlier.
    """
    first, last = int(intervals[0]), int(intervals[-1])
    first_day = first // INTERVALS_PER_DAY
    earlier_days = range((first - window + 1) // INTERVALS_PER_DAY, first_day)
    as_generator = [_last_run_on(facts, day) for day in earlier_days]
    as_generator.append(_qualified_as_generator(facts, first_day * INTERVALS_PER_DAY, last))
    as_dsp = _qualified_as_dsp(facts, first - window + 1, last)
    return _latest_of(facts, np.concatenate(as_generator), intervals), _latest_of(facts, as_dsp, intervals)


def _last_run_on(facts: Facts, day: int) -> Ints:
    """Each generator's last qualifying series key of a whole day. Cached, since every live batch needs thirty days."""
    if day not in facts.last_runs:
        keys = _qualified_as_generator(facts, *first_and_last_of(day))
        latest = np.zeros(len(facts.codes), np.int64)
        np.maximum.at(latest, code_of(keys), keys)
        facts.last_runs[day] = latest[latest > 0]
    return facts.last_runs[day]


def _qualified_as_generator(facts: Facts, first: int, last: int) -> Ints:
    """The series keys (interval and facility) at which a facility generated or passed a test."""
    readings, dispatches = facts.readings(first, last), facts.series["dispatch"].standing(first, last)
    places, has_reading = find(readings[KEY], dispatches[KEY])
    not_dispatched = np.zeros(readings.shape[1], np.bool_)
    not_dispatched[places[has_reading]] = dispatches[DISPATCH.row("dispatched")][has_reading] == NO
    generated = readings[KEY][eligibility.generated(readings[VALUES], not_dispatched)]
    return np.concatenate([generated, dispatches[KEY][dispatches[DISPATCH.row("test_passed")] == YES]])


def _qualified_as_dsp(facts: Facts, first: int, last: int) -> Ints:
    """The series keys (interval and facility) at which a DSP was dispatched and reduced its load."""
    dispatches = facts.series["dispatch"].standing(first, last)
    keys: Ints = dispatches[KEY]
    records = facts.register.record_of(facts.facility_of_code[code_of(keys)], interval_of(keys))
    called_on = facts.register.is_dsp[records] & (dispatches[DISPATCH.row("dispatched")] == YES)
    keys, records = keys.compress(called_on), records[called_on]
    if not len(keys):
        return np.empty(0, np.int64)
    readings = facts.readings(int(interval_of(keys)[0]), int(interval_of(keys)[-1]))
    places, has_reading = find(readings[KEY], keys)
    demand_w = facts.register.relevant_demand_w[records[has_reading]]
    reduced: Ints = keys[has_reading][eligibility.reduced(readings[VALUES][places[has_reading]], demand_w)]
    return reduced


def _latest_of(facts: Facts, keys: Ints, intervals: Ints) -> Ints:
    """By interval and facility, the latest interval so far that is among the series keys, or `NEVER`."""
    when = interval_of(keys)
    # An extra column at the front takes the unregistered facilities.
    width = len(facts.register.facilities) + 1
    cells = np.searchsorted(intervals, when) * width + facts.facility_of_code[code_of(keys)] - UNREGISTERED
    latest = np.full(len(intervals) * width, NEVER)
    np.maximum.at(latest, cells, when)
    running: Ints = np.maximum.accumulate(latest.reshape(-1, width), axis=0)
    return running[:, 1:]
