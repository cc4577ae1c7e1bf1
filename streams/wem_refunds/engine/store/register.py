"""The register of facilities: their dated records as arrays, and which record is in force when."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from wem_refunds.events import Facility
from wem_refunds.rules import factors, refunds
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints, millionths
from wem_refunds.rules.time import parse_clock, parse_interval

FOREVER = 1 << 24
NO_RECORD = 0
_BLANK = Facility(facility="", effective_from="", participant="", kind="non_scheduled", credits_mw=0)


class Register:
    """All of a market's facility records, as arrays with one element per record.

    Record 0 is a blank that stands for having no record. Facilities and participants are numbered in the order of their
    codes, so that no result depends on the order in which they were registered.
    """

    def __init__(self, records: Iterable[Facility]) -> None:
        real = sorted(records, key=lambda record: (record.facility, record.effective_from))
        self.records = [_BLANK, *real]
        self.facilities = sorted({record.facility for record in real})
        self.participants = sorted({record.participant for record in real})
        self.facility_numbers = {code: number for number, code in enumerate(self.facilities)}
        self.participant_numbers = {code: number for number, code in enumerate(self.participants)}

        self.facility: Ints = np.array([-1, *(self.facility_numbers[record.facility] for record in real)])
        self.participant: Ints = np.array([0, *(self.participant_numbers[record.participant] for record in real)])
        self.start: Ints = np.array([0, *(parse_interval(record.effective_from) for record in real)])
        is_latest = np.append(np.diff(self.facility) != 0, True)
        self.stop: Ints = np.where(is_latest, FOREVER, np.roll(self.start, -1))
        self._sort_keys = self.facility * FOREVER + self.start

        self.credits_w = self._watts("credits_mw")
        self.holder: Flags = self.credits_w > 0
        self.is_dsp = self._is("kind", "dsp")
        self.storage = self.holder & self._is("kind", "storage")
        # A battery is a Scheduled Facility, and counts as one wherever nothing says otherwise.
        self.scheduled = self.holder & self._is("kind", "scheduled") | self.storage
        self.dsp = self.holder & self.is_dsp
        self.new = self._is("status", "new")
        self.unproven = self._is("status", "unproven")
        self.refund_exempt = self._is("kind", "non_scheduled") & self._is("status", "operating")
        self.needs_reading = (self.scheduled | self.dsp) & ~self.new

        self.relevant_demand_w = self._watts("relevant_demand_mw")
        self.min_load_w = self._watts("min_load_mw")
        self.max_hours: Floats = self._watts("max_hours") / MILLION
        self.from_minute: Ints = np.array([parse_clock(text) for text in self._field("available_from")])
        self.to_minute: Ints = np.array([parse_clock(text) for text in self._field("available_to")])
        self.business_days_only = self._is("business_days_only", True)
        self.own_price: Floats = np.where(
            self._is("price_per_mw_year", None), np.nan, self._watts("price_per_mw_year") / MILLION
        )
        self.price_classes = {name: self._is("price_class", name) for name in set(self._field("price_class")) if name}
        self.unproven_deficit_w = refunds.unproven_deficit_w(
            self.credits_w,
            self._watts("required_level_mw"),
            self._watts("second_highest_mwh"),
            self._watts("reported_level_mw"),
        )

        sent_out_w = np.where(
            self._is("sent_out_capacity_mw", None), self.credits_w, self._watts("sent_out_capacity_mw")
        )
        by_capacity = ~self._is("kind", "non_scheduled") & self._is("relevant_level", False)
        self.capacity_w = factors.capacity_w(self.credits_w, sent_out_w, by_capacity)
        self._capacity_before_w = np.zeros_like(self.capacity_w)
        for record in np.flatnonzero(~is_latest).tolist():
            held_w = self.capacity_w[record] * (self.stop[record] - self.start[record])
            self._capacity_before_w[record + 1] = self._capacity_before_w[record] + held_w

    def record_of(self, facility: Ints, interval: Ints) -> Ints:
        """The number of the record in force for each pair of facility and interval, or `NO_RECORD`."""
        found = np.searchsorted(self._sort_keys, facility * FOREVER + np.maximum(interval, 0), side="right") - 1
        return np.where(self.facility[found] == facility, found, NO_RECORD)

    def records_at(self, intervals: Ints) -> Ints:
        """Records by interval and facility; a single row, which broadcasts, if none changes in these intervals."""
        if not ((intervals[0] < self.start) & (self.start <= intervals[-1])).any():
            intervals = intervals[:1]
        return self.record_of(np.arange(len(self.facilities))[None, :], intervals[:, None])

    def capacity_to_date_w(self, intervals: Ints) -> Ints:
        """Cap(f,pt) summed over all time up to and including each interval, by interval and facility."""
        records = self.records_at(intervals)
        elapsed = intervals[:, None] - self.start[records] + 1
        total: Ints = self._capacity_before_w[records] + self.capacity_w[records] * elapsed
        return total

    def prices(self, market_price: float | Floats) -> Floats:
        """P(f,t), the price of each record: the record's own, or else `market_price`, which may differ by record."""
        return np.where(np.isnan(self.own_price), market_price, self.own_price)

    def _field(self, name: str) -> list[Any]:
        return [getattr(record, name) for record in self.records]

    def _is(self, name: str, value: object) -> Flags:
        return np.array([given == value for given in self._field(name)])

    def _watts(self, name: str) -> Ints:
        return millionths([value or 0 for value in self._field(name)])
