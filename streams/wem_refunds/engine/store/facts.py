"""`Facts`: one market's input at one moment, after corrections. Every calculation reads from it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.days import Days
from wem_refunds.engine.store.derive.columns import Deriver
from wem_refunds.engine.store.documents import UNDATED, Document, Documents
from wem_refunds.engine.store.five_minutes import with_five_minute_sums
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.outage_issues import OutageIssues, days_of_changed_issues
from wem_refunds.engine.store.prices import Prices
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.resolution import Derivation, Resolution
from wem_refunds.engine.store.series import KEY, VALUES, Collisions, Series, code_of, find, interval_of
from wem_refunds.engine.store.spans import Spans, days_of_changed_spans
from wem_refunds.engine.store.stated import StatedFacts, no_documents, no_series
from wem_refunds.events import CapacityPrice, SpareCapacity
from wem_refunds.rules.arrays import MILLION, Ints, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of, parse_interval

UNREGISTERED = -1
READING_TYPES = ("metering", "five_minute_metering")
OBLIGATION_TYPES = ("obligation", "deficit")


@dataclass(frozen=True, eq=False)
class Facts:
    """The facts that stand in one market. Immutable: `merged` gives a new object that shares the unchanged days.

    `series` and `documents` are by event type. `codes` lists the facility and participant codes in the order in which
    series keys number them.
    """

    codes: Sequence[str] = ()
    series: Mapping[str, Series] = field(default_factory=no_series)
    documents: Mapping[str, Documents] = field(default_factory=no_documents)
    register: Register = field(default_factory=lambda: Register([]))
    # A cache that `engine.windows` fills: by day, when each generator last qualified for rebates.
    last_runs: dict[int, Ints] = field(default_factory=dict)
    # What each source sent. For a day with only one source, this shares its block with `series`.
    stated: StatedFacts = field(default_factory=StatedFacts)
    derivation: Derivation = field(default_factory=Derivation)
    spans: Spans = field(default_factory=Spans)
    # A cache of the outages that `spans` give, by day.
    span_days: dict[int, Ints] = field(default_factory=dict)

    def merged(self, batches: Sequence[Batch], collisions: Collisions | None = None) -> "Facts":
        """These facts and then the batches, in order."""
        numbers = {code: number for number, code in enumerate(self.codes)}
        stated = self.stated.merged(batches, numbers, collisions or Collisions())
        now = Resolution(self.stated, stated, self.series, self.documents, self.register, self.derivation)

        def number_of(code: str) -> int:
            return numbers.setdefault(code, len(numbers))

        now.carry_out(number_of)
        spans, span_days = self.spans, self.span_days.copy() if now.register is self.register else {}
        logged, earlier = now.documents["outage_span"], self.documents["outage_span"]
        if logged.days is not earlier.days:
            spans = spans.with_changes(logged.changed_since(earlier), number_of)
            for day in days_of_changed_spans(logged, earlier) if span_days else ():
                span_days.pop(day, None)
        standing = now.series, now.documents, now.register
        merged = Facts(list(numbers), *standing, self.last_runs.copy(), stated, now.derivation, spans, span_days)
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
            of_facility = readings[:, code_of(readings[KEY]) == number]
            found.update(
                zip(interval_of(of_facility[KEY]).tolist(), (of_facility[VALUES] / MILLION).tolist(), strict=True)
            )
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
        """All outages in these intervals. An `outage` fact replaces what spans give for its facility, time and kind."""
        stated = self.interval_outages(first, last)
        if not self.spans or not (from_spans := self.span_outages(first, last)).size:
            return stated
        if not stated.size:
            return from_spans
        outages = np.concatenate([stated, from_spans[:, ~find(stated[KEY], from_spans[KEY])[1]]], axis=1)
        return outages[:, np.argsort(outages[KEY], kind="stable")]

    def interval_outages(self, first: int, last: int) -> Ints:
        """The `outage` facts that stand, and that no later complete issue has left out."""
        outages = self.series["outage"].standing(first, last)
        void = self.outage_issues.void(outages)
        return outages if void is None else outages.compress(~void, axis=1)

    def span_outages(self, first: int, last: int) -> Ints:
        """The outages that spans give, including those that an `outage` fact replaces."""
        blocks = {}
        for day in range(first // INTERVALS_PER_DAY, last // INTERVALS_PER_DAY + 1):
            if (block := self.span_days.get(day)) is None:
                block = self.span_days[day] = self.spans.outages_on(day, self.register, self.facility_of_code)
            blocks[day] = block
        return Series(VALUES + 1, Days.of(blocks)).standing(first, last)

    def spans_of(self, facility: str, first: int, last: int) -> list[Document]:
        """The facility's spans with any part in these intervals, by their start."""
        columns, places = self.spans.columns, self.spans.overlapping(first, last)
        places = places[
            columns.code[places] == (self.codes.index(facility) if facility in self.codes else UNREGISTERED)
        ]
        in_order = sorted((int(columns.start[place]), self.spans.keys[place]) for place in places.tolist())
        return [self.documents["outage_span"].days[UNDATED][key] for _, key in in_order]

    def operators_spare_w(self, intervals: Ints) -> Ints:
        """For these sorted intervals, the operator's own figure for spare capacity, or -1 where it gave none."""
        days = range(int(intervals[0]) // INTERVALS_PER_DAY, int(intervals[-1]) // INTERVALS_PER_DAY + 1)
        given = {
            parse_interval(event.interval): event.spare_mw
            for event in self.documents["spare_capacity"].standing(SpareCapacity, days)
        }
        if not given:
            return np.full(len(intervals), -1)
        return np.maximum(-1, millionths([given.get(interval, -1) for interval in intervals.tolist()]))

    def deriver(self) -> Deriver:
        """A `Deriver` over these facts, to show how derived readings and outages were put together."""
        return Deriver(self.stated.documents, self.register, self.codes.index)

    def metered_intervals(self, days: Sequence[int]) -> Ints:
        """The intervals of these days that have any reading. The days must be sorted, and near each other."""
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
        outages = self.series["outage"]
        reissued = days_of_changed_issues(
            self.documents["outage_issue"], earlier.documents["outage_issue"], outages.days
        )
        respanned = days_of_changed_spans(self.documents["outage_span"], earlier.documents["outage_span"])
        return outages.days_changed_since(earlier.series["outage"]) | reissued | respanned

    def obligation_days_changed_since(self, earlier: "Facts") -> set[int]:
        """The days whose obligations, deficits or storage window differ."""
        days = self.documents["storage_window"].days_changed_since(earlier.documents["storage_window"])
        return days.union(*(self.series[name].days_changed_since(earlier.series[name]) for name in OBLIGATION_TYPES))

    @cached_property
    def outage_issues(self) -> OutageIssues:
        return OutageIssues(self.documents["outage_issue"])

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
    def all_prices(self) -> Prices:
        return Prices(self.documents["price"].standing(CapacityPrice))

    @property
    def prices(self) -> dict[int, float]:
        """The market's price per MW-year, by Capacity Year."""
        return self.all_prices.of_market

    @cached_property
    def facility_of_code(self) -> Ints:
        """For each code in a series key, its number in the register, or `UNREGISTERED`."""
        return np.array([self.register.facility_numbers.get(code, UNREGISTERED) for code in self.codes], np.int64)

    @cached_property
    def code_ranks(self) -> Ints:
        """For each code in a series key, its place in alphabetical order."""
        return np.argsort(sorted(range(len(self.codes)), key=self.codes.__getitem__))

    def unregistered(self) -> list[str]:
        """The facilities that events name, but that have no record in the register."""
        mentioned = np.zeros(len(self.codes), np.bool_)
        for name, series in self.series.items():
            if LAYOUTS[name].code == "facility":
                for block in series.days.values():
                    mentioned[code_of(block[KEY])] = True
        mentioned[self.spans.columns.code] = True
        numbers = np.flatnonzero(mentioned & (self.facility_of_code == UNREGISTERED))
        return sorted(self.codes[number] for number in numbers.tolist())
