"""What `validate` looks for in facts that are each valid."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from wem_refunds.engine.facts import UNREGISTERED, Facts
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.register import NO_RECORD, Register
from wem_refunds.engine.series import KEY, VALUES, code_of, interval_of
from wem_refunds.rules.arrays import MILLION, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, stamp

# Credits are set for a hot day, so a plant can run well above them. MW sent as MWh doubles a reading.
_FAR_ABOVE = 1.5
_TOO_FAR_FOR_MW = 20
# A wind or solar farm's credits are a small part of its size.
_NAMEPLATE_PER_CREDIT = 20
_LARGER_THAN_ANY_FACILITY_W = 1_000 * MILLION
_STRAY_DAYS = 366


@dataclass
class Coverage:
    """`gaps` counts, by facility, the intervals with no reading between the first and last that have any."""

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
    forecasts = [parse_interval(key) for shelf in facts.documents["forecast"].days.values() for key in shelf]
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
    size_w = _sizes_w(register)
    counts: Counter[int] = Counter()
    worst: dict[int, tuple[float, int, int, int]] = {}
    for readings in facts.readings_by_day():
        codes, intervals, output_w = code_of(readings[KEY]), interval_of(readings[KEY]), 2 * np.abs(readings[VALUES])
        records = register.record_of(numbers[codes], intervals)
        for place in np.flatnonzero(output_w > _FAR_ABOVE * size_w[records]).tolist():
            code, record = int(codes[place]), int(records[place])
            counts[code] += 1
            case = (output_w[place] / size_w[record], int(intervals[place]), int(output_w[place]), record)
            worst[code] = max(case, worst.get(code, case))
    for code, (times, interval, watts, record) in sorted(worst.items(), key=lambda item: facts.codes[item[0]]):
        known = size_w[record] != _LARGER_THAN_ANY_FACILITY_W
        size = f"its {size_w[record] / MILLION:,.1f} MW" if known else "the size of any facility"
        unit = "MW" if known and times < _TOO_FAR_FOR_MW else "kWh"
        yield (
            f"{facts.codes[code]} has {counts[code]:,} readings far above {size}, up to "
            f"{watts / MILLION:,.1f} MW at {stamp(interval)}: was {unit} sent as MWh?"
        )


def _sizes_w(register: Register) -> Ints:
    stated = [
        record.sent_out_capacity_mw
        or record.relevant_demand_mw
        or record.credits_mw * (_NAMEPLATE_PER_CREDIT if record.kind == "non_scheduled" or record.relevant_level else 1)
        for record in register.records
    ]
    size_w = (np.array(stated) * MILLION).astype(np.int64)
    size_w[NO_RECORD] = 0
    return np.where(size_w > 0, size_w, _LARGER_THAN_ANY_FACILITY_W)
