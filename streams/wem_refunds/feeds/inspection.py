"""The checks that `validate` makes across events: gaps in the data, stray dates and implausibly large readings."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from wem_refunds.engine.checks.sizes import FAR_ABOVE, far_above, likely_unit, sizes_w
from wem_refunds.engine.store.facts import UNREGISTERED, Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import KEY, VALUES, code_of, interval_of
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, stamp

_STRAY_DAYS = 366


@dataclass
class Coverage:
    """The period and the facilities that the input covers, and what is missing within that period.

    `gaps` counts, by facility, the intervals with no reading between the first and last that have any.
    """

    first: str | None = None
    last: str | None = None
    facilities: list[str] = field(default_factory=list)
    gaps: dict[str, int] = field(default_factory=dict)
    first_gap: str | None = None
    forecast_gaps: int = 0


def coverage(facts: Facts) -> Coverage:
    edges: list[int] = []
    for series in facts.series.values():
        if series.days:
            edges += interval_of(
                np.concatenate([series.days[min(series.days)], series.days[max(series.days)]], 1)[KEY]
            ).tolist()
    forecasts = [parse_interval(key) for of_day in facts.documents["forecast"].days.values() for key in of_day]
    edges += forecasts
    found = Coverage(facilities=sorted({*facts.register.facilities, *facts.unregistered()}))
    if edges:
        found.first, found.last = stamp(min(edges)), stamp(max(edges))
    if forecasts:
        found.forecast_gaps = max(forecasts) - min(forecasts) + 1 - len(forecasts)

    counts: Counter[int] = Counter()
    per_interval: dict[int, int] = {}
    for readings in facts.readings_by_day():
        counts.update(code_of(readings[KEY]).tolist())
        per_interval |= Counter(interval_of(readings[KEY]).tolist())
    if per_interval:
        span = range(min(per_interval), max(per_interval) + 1)
        found.gaps = dict(sorted((facts.codes[code], len(span) - n) for code, n in counts.items() if n < len(span)))
        found.first_gap = next((stamp(t) for t in span if per_interval.get(t, 0) < len(counts)), None)
    return found


def stray_dates(facts: Facts) -> Iterator[str]:
    days = sorted({day for name in LAYOUTS for day in facts.series[name].days})
    for earlier, later in pairwise(days):
        if later - earlier > _STRAY_DAYS:
            dates = (stamp(day * INTERVALS_PER_DAY)[:10] for day in (earlier, later))
            yield "nothing lies between {} and {}: is one of them a stray date?".format(*dates)


def oversized_readings(facts: Facts, register: Register) -> Iterator[str]:
    """One warning for each facility with readings far above its capacity."""
    numbers = np.array([register.facility_numbers.get(code, UNREGISTERED) for code in facts.codes], np.int64)
    size_w = sizes_w(register)
    counts: Counter[int] = Counter()
    worst: dict[int, tuple[float, int, int, int]] = {}
    for readings in facts.readings_by_day():
        codes, intervals, output_w = code_of(readings[KEY]), interval_of(readings[KEY]), 2 * np.abs(readings[VALUES])
        records = register.record_of(numbers[codes], intervals)
        for place in np.flatnonzero(output_w > FAR_ABOVE * size_w[records]).tolist():
            code, record = int(codes[place]), int(records[place])
            counts[code] += 1
            case = (output_w[place] / size_w[record], int(intervals[place]), int(output_w[place]), record)
            worst[code] = max(case, worst.get(code, case))
    for code, (_, interval, watts, record) in sorted(worst.items(), key=lambda item: facts.codes[item[0]]):
        size = int(size_w[record])
        yield (
            f"{facts.codes[code]} has {counts[code]:,} readings {far_above(watts, size, interval)}: "
            f"was {likely_unit(watts, size)} sent as MWh?"
        )
