"""The facts that stand in one market at one moment."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wem_refunds.engine.batch import Batch, renumbered
from wem_refunds.engine.documents import Document, Documents
from wem_refunds.engine.events import EVENT_CLASSES, CapacityPrice, Facility, OutageIssue
from wem_refunds.engine.five_minutes import with_five_minute_sums
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.register import Register
from wem_refunds.engine.series import KEY, REVISION, VALUES, Collisions, Series, code_of, interval_of
from wem_refunds.rules.arrays import MILLION, Ints, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of, parse_interval

UNREGISTERED = -1
READING_TYPES = ("metering", "five_minute_metering")


@dataclass(frozen=True, eq=False)
class Facts:
    """Never changed: `merged` gives a new one that shares whatever is the same."""

    codes: Sequence[str] = ()
    series: Mapping[str, Series] = field(
        default_factory=lambda: {name: Series(layout.height) for name, layout in LAYOUTS.items()}
    )
    documents: Mapping[str, Documents] = field(
        default_factory=lambda: {name: Documents() for name in EVENT_CLASSES if name not in LAYOUTS}
    )
    register: Register = field(default_factory=lambda: Register([]))
    # A cache that `windows` fills, by day.
    last_runs: dict[int, Ints] = field(default_factory=dict)

    def merged(self, batches: Sequence[Batch], collisions: Collisions | None = None) -> "Facts":
        """These facts and then the batches, in order."""
        collisions = collisions or Collisions()
        numbers = {code: number for number, code in enumerate(self.codes)}
        renumbering = np.array(
            [numbers.setdefault(code, len(numbers)) for batch in batches for code in batch.codes], np.int64
        )
        offsets = np.cumsum([0, *(len(batch.codes) for batch in batches)])
        series = dict(self.series)
        for name in series:
            if having := [index for index, batch in enumerate(batches) if name in batch.series]:
                parts = [batches[index].series[name] for index in having]
                code_offsets = np.repeat(offsets[having], [part.shape[1] for part in parts])
                arrivals = renumbered(np.concatenate(parts, axis=1), renumbering, code_offsets)
                series[name] = series[name].merged(arrivals, collisions)

        by_type: dict[str, list[Document]] = defaultdict(list)
        for batch in batches:
            for document in batch.documents:
                by_type[document.type].append(document)
        documents = {name: known.merged(by_type[name], collisions) for name, known in self.documents.items()}
        same_register = documents["facility"] is self.documents["facility"]
        register = self.register if same_register else Register(documents["facility"].standing(Facility))
        merged = Facts(list(numbers), series, documents, register, self.last_runs.copy())
        if merged.last_runs:
            for day in merged.running_days_changed_since(self):
                merged.last_runs.pop(day, None)
        return merged

    def readings(self, first: int, last: int) -> Ints:
        """The half-hourly readings of the intervals `first` to `last`."""
        half_hourly, five_minute = (self.series[name].standing(first, last) for name in READING_TYPES)
        return with_five_minute_sums(half_hourly, five_minute)[0] if five_minute.size else half_hourly

    def readings_by_day(self) -> Iterator[Ints]:
        return (self.readings(*first_and_last_of(day)) for day in self.metered_days)

    def energy_mwh_of(self, code: str) -> dict[int, float]:
        """One facility's readings, by interval."""
        found: dict[int, float] = {}
        number = self.codes.index(code) if code in self.codes else UNREGISTERED
        for readings in self.readings_by_day():
            own = readings[:, code_of(readings[KEY]) == number]
            found.update(zip(interval_of(own[KEY]).tolist(), (own[VALUES] / MILLION).tolist(), strict=True))
        return found

    def incomplete_readings(self) -> Iterator[tuple[str, int]]:
        """Each facility and interval that has some of its six five-minute readings, and so no reading."""
        for day in sorted(self.series["five_minute_metering"].days):
            span = first_and_last_of(day)
            half_hourly, five_minute = (self.series[name].standing(*span) for name in READING_TYPES)
            if five_minute.size:
                keys = with_five_minute_sums(half_hourly, five_minute)[1]
                yield from zip([self.codes[code] for code in code_of(keys)], interval_of(keys).tolist(), strict=True)

    def outages(self, first: int, last: int) -> Ints:
        """The outages that stand, and that no later complete issue has left out."""
        outages, issues = self.series["outage"].standing(first, last), self._outage_issues
        overlapping = issues[(issues[:, 0] <= last) & (issues[:, 1] >= first)]
        if not overlapping.size:
            return outages
        least_revision = np.full(last - first + 1, np.iinfo(np.int64).min)
        for start, end, revision in overlapping.tolist():
            covered = least_revision[max(0, start - first) : end - first + 1]
            np.maximum(covered, revision, out=covered)
        return outages.compress(outages[REVISION] >= least_revision[interval_of(outages[KEY]) - first], axis=1)

    def metered_intervals(self, days: Sequence[int]) -> Ints:
        """The intervals of these days, which are sorted and near each other, that have any reading."""
        first = days[0] * INTERVALS_PER_DAY
        readings = self.readings(first, (days[-1] + 1) * INTERVALS_PER_DAY - 1)
        intervals = np.flatnonzero(np.bincount(interval_of(readings[KEY]) - first)) + first
        return intervals[np.isin(intervals // INTERVALS_PER_DAY, days)]

    def reading_days_changed_since(self, earlier: "Facts") -> set[int]:
        return {day for name in READING_TYPES for day in self.series[name].days_changed_since(earlier.series[name])}

    def running_days_changed_since(self, earlier: "Facts") -> set[int]:
        """The days whose readings or dispatches differ."""
        dispatch_days = self.series["dispatch"].days_changed_since(earlier.series["dispatch"])
        return self.reading_days_changed_since(earlier) | dispatch_days

    def outage_days_changed_since(self, earlier: "Facts") -> set[int]:
        days = self.series["outage"].days_changed_since(earlier.series["outage"])
        for issue in self.documents["outage_issue"].changed_since(earlier.documents["outage_issue"]):
            first, last = (parse_interval(text) // INTERVALS_PER_DAY for text in issue.key.split("|"))
            days.update(day for day in self.series["outage"].days if first <= day <= last)
        return days

    @cached_property
    def _outage_issues(self) -> Ints:
        """One row for each: first interval, last interval, revision."""
        issues = self.documents["outage_issue"].standing(OutageIssue)
        rows = [(parse_interval(i.first_interval), parse_interval(i.last_interval), i.revision) for i in issues]
        return np.array(rows, np.int64).reshape(-1, 3)

    @cached_property
    def metered_days(self) -> list[int]:
        """Sorted days that have, or once had, a reading or part of one."""
        return sorted({day for name in READING_TYPES for day in self.series[name].days})

    @cached_property
    def earliest_metered(self) -> int | None:
        return next((int(t) for day in self.metered_days for t in self.metered_intervals([day])), None)

    @cached_property
    def latest_metered(self) -> int | None:
        return next((int(t) for day in reversed(self.metered_days) for t in self.metered_intervals([day])[::-1]), None)

    @cached_property
    def prices(self) -> dict[int, float]:
        """The market's price per MW-year, by Capacity Year."""
        standing = self.documents["price"].standing(CapacityPrice)
        return {price.capacity_year: int(millionths(price.price_per_mw_year)) / MILLION for price in standing}

    @cached_property
    def facility_of_code(self) -> Ints:
        """For each code in a series key, its number in the register, or `UNREGISTERED`."""
        return np.array([self.register.facility_numbers.get(code, UNREGISTERED) for code in self.codes], np.int64)

    def unregistered(self) -> list[str]:
        """Facilities that facts were stated about, and that have no record."""
        mentioned = np.zeros(len(self.codes), np.bool_)
        for name, series in self.series.items():
            if LAYOUTS[name].code == "facility":
                for block in series.days.values():
                    mentioned[code_of(block[KEY])] = True
        numbers = np.flatnonzero(mentioned & (self.facility_of_code == UNREGISTERED))
        return sorted(self.codes[number] for number in numbers.tolist())
