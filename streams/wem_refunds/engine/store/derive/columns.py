"""Derive readings and outages from meter channels and contested rows, as columns of a series.

The derived columns then compete with the readings and outages that were sent directly.
"""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store import marks
from wem_refunds.engine.store.derive.channels import MeterDate
from wem_refunds.engine.store.documents import Documents
from wem_refunds.engine.store.layouts import LAYOUTS, OUTAGE_KINDS
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import KEY, interval_of, make_key
from wem_refunds.events import ContestedRows, Meter
from wem_refunds.rules.arrays import Ints, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval

_NONE = np.empty((LAYOUTS["metering"].height, 0), np.int64)
_FROM_CHANNELS = marks.IN_FORCE | marks.DERIVED | marks.STRONG << marks.SOURCE_SHIFT


class Deriver:
    """Derives series columns from `meter_day` and `contested_rows` events.

    `number_of` gives a code's number in a series key. Ask for days in order, since only the last two dates are cached.
    """

    def __init__(self, documents: Mapping[str, Documents], register: Register, number_of: Callable[[str], int]) -> None:
        self._documents, self._register, self._number_of = documents, register, number_of
        self._meters: dict[str, Meter] | None = None
        self._dates: dict[int, tuple[MeterDate, Ints]] = {}

    def columns(self, name: str, day: int) -> Ints:
        """The derived columns of the series `name` in one Trading Day."""
        parts = [column for of_series, column in self._owners_rows(day) if of_series == name]
        for date in (day, day + 1) if name == "metering" else ():
            if date in self._documents["meter_day"].days:
                readings = self._date(date)[1]
                parts.append(readings[:, interval_of(readings[KEY]) // INTERVALS_PER_DAY == day])
        return np.concatenate(parts, axis=1) if parts else _NONE

    def meter_date(self, day: int) -> MeterDate:
        """The meter data of the calendar date on which this Trading Day starts."""
        return self._date(day)[0]

    def doubts(self, day: int) -> Iterator[WarningCause]:
        if day in self._documents["meter_day"].days:
            yield from self.meter_date(day).doubts()
        for rows in self._documents["contested_rows"].standing(ContestedRows, [day]):
            if self._owner(rows) not in rows.by_participant:
                when, names = parse_interval(rows.interval), frozenset(rows.by_participant)
                origin = (
                    self._documents["contested_rows"].days[day][f"{rows.facility}|{rows.interval}|{rows.of}"].origin
                )
                yield WarningCause(
                    Code.NO_OWNERS_ROW, 1, when, when, frozenset([rows.facility]), (), (origin,), "", names
                )

    def _date(self, day: int) -> tuple[MeterDate, Ints]:
        if self._meters is None:
            self._meters = {meter.nmi: meter for meter in self._documents["meter"].standing(Meter)}
        if day not in self._dates:
            date = MeterDate(day, self._documents["meter_day"].days.get(day, {}), self._meters, self._register)
            parts = [_NONE]
            for code, metered in date.facilities.items():
                slots, energy_wh, revisions, qualities = metered.readings()
                keys = make_key(date.intervals[slots], np.array(self._number_of(code)))
                parts.append(np.stack([keys, revisions, _FROM_CHANNELS | qualities << marks.QUALITY_SHIFT, energy_wh]))
            self._dates = {near: kept for near, kept in self._dates.items() if abs(near - day) == 1}
            self._dates[day] = date, np.concatenate(parts, axis=1)
        return self._dates[day]

    def _owners_rows(self, day: int) -> Iterator[tuple[str, Ints]]:
        """For each `contested_rows` event, the series name and column of the participant that holds the facility."""
        for rows in self._documents["contested_rows"].standing(ContestedRows, [day]):
            if (owner := self._owner(rows)) in rows.by_participant:
                name, part = ("metering", 0) if rows.of == "metering" else ("outage", OUTAGE_KINDS.index(rows.of))
                key = make_key(np.array(parse_interval(rows.interval)), np.array(self._number_of(rows.facility)), part)
                row_marks = marks.IN_FORCE | marks.DERIVED | LAYOUTS[name].source_marks(rows.source_kind)
                yield name, np.array([[key], [rows.revision], [row_marks], [millionths(rows.by_participant[owner])]])

    def _owner(self, rows: ContestedRows) -> str:
        register = self._register
        facility = np.array(register.facility_numbers.get(rows.facility, -1))
        return register.records[int(register.record_of(facility, np.array(parse_interval(rows.interval))))].participant
