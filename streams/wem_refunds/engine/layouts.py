"""How each type of per-interval event maps onto the columns of a series. The journal stores these columns."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, ClassVar, TypeVar

import numpy as np

from wem_refunds.engine import marks
from wem_refunds.engine.events import SOURCE_KINDS, Event
from wem_refunds.engine.five_minutes import PARTS
from wem_refunds.engine.series import KEY, REVISION, STANDS, VALUES, code_of, interval_of, make_key, part_of
from wem_refunds.rules.arrays import MILLION, Ints, millionths
from wem_refunds.rules.time import five_minutes_stamp, parse_five_minutes, parse_interval, stamp

Value = TypeVar("Value")
OUTAGE_KINDS = ("forced", "planned", "consequential")
FORCED = OUTAGE_KINDS.index("forced")
DEFICIT_CAUSES = ("planned_outage", "offer_shortfall", "charge_shortfall", "not_in_service")
NO, YES, UNSAID = 0, 1, -1
_FLAG_NUMBERS = {False: NO, True: YES, None: UNSAID}
_FLAG_VALUES = {number: flag for flag, number in _FLAG_NUMBERS.items()}


def numbered(values: Iterable[Value], count: int) -> tuple[list[Value], Ints]:
    """The distinct values in order of first appearance, and each value's place among them."""
    places: dict[Value, int] = defaultdict(itertools.count().__next__)
    numbers = np.fromiter(map(places.__getitem__, values), np.int64, count)
    return list(places), numbers


def distinct(events: Sequence[Event], name: str) -> tuple[list[Any], Ints]:
    """One field of events of one class, `numbered`. A class may hold it as a constant."""
    if events and name not in events[0].__struct_fields__:
        return [getattr(events[0], name)], np.zeros(len(events), np.int64)
    return numbered(map(attrgetter(name), events), len(events))


def column(events: Sequence[Event], name: str, convert: Callable[[Any], int]) -> Ints:
    """One field of many events as numbers, converting each distinct value once."""
    values, places = distinct(events, name)
    converted: Ints = np.fromiter(map(convert, values), np.int64, len(values))[places]
    return converted


@dataclass(frozen=True)
class Layout:
    """A type whose facts are identified by a code and an interval. Its values are the quantities, then the flags."""

    code: str
    quantities: tuple[str, ...]
    flags: tuple[str, ...] = ()
    source_kinds: tuple[str, ...] = ()

    @property
    def height(self) -> int:
        return VALUES + len(self.quantities) + len(self.flags)

    def row(self, name: str) -> int:
        return VALUES + (self.quantities + self.flags).index(name)

    def to_columns(self, events: Sequence[Event], number_of: Callable[[str], int]) -> Ints:
        columns = np.empty((self.height, len(events)), np.int64)
        intervals, parts = self._times(events)
        columns[KEY] = make_key(intervals, column(events, self.code, number_of), parts)
        columns[REVISION] = column(events, "revision", int)
        columns[STANDS] = 1 - column(events, "retracted", int)
        for name in self.quantities:
            columns[self.row(name)] = millionths(np.fromiter(map(attrgetter(name), events), np.float64, len(events)))
        for name in self.flags:
            columns[self.row(name)] = column(events, name, _FLAG_NUMBERS.__getitem__)
        columns[VALUES:] *= columns[STANDS]
        if self.source_kinds:
            columns[STANDS] |= column(events, "source_kind", self.source_marks)
        return columns

    def source_marks(self, source_kind: str | None) -> int:
        return (None, *self.source_kinds).index(source_kind) << marks.SOURCE_SHIFT

    def to_fields(self, columns: Ints, codes: Sequence[str]) -> Iterator[dict[str, Any]]:
        """Each column as the fields of the event that states it."""
        keys = columns[KEY]
        places = zip(code_of(keys).tolist(), interval_of(keys).tolist(), part_of(keys).tolist(), strict=True)
        for (code, interval, part), (_, revision, stands, *values) in zip(places, columns.T.tolist(), strict=True):
            fields: dict[str, Any] = {self.code: codes[code], **self._time_fields(interval, part)}
            if stands & marks.IN_FORCE:
                fields.update(zip(self.quantities, [value / MILLION for value in values], strict=False))
                fields.update(zip(self.flags, map(_FLAG_VALUES.get, values[len(self.quantities) :]), strict=True))
            else:
                fields["retracted"] = True
            if source := (stands & marks.SOURCE_BITS) >> marks.SOURCE_SHIFT:
                fields["source_kind"] = self.source_kinds[source - 1]
            fields["revision"] = revision
            yield fields

    def _times(self, events: Sequence[Event]) -> tuple[Ints, Ints | int]:
        return column(events, "interval", parse_interval), 0

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"interval": stamp(interval)}


class OutageLayout(Layout):
    _PART_FIELD = "kind"
    _PARTS: ClassVar[tuple[str, ...]] = OUTAGE_KINDS

    def _times(self, events: Sequence[Event]) -> tuple[Ints, Ints | int]:
        return column(events, "interval", parse_interval), column(events, self._PART_FIELD, self._PARTS.index)

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"interval": stamp(interval), self._PART_FIELD: self._PARTS[part]}


class DeficitLayout(OutageLayout):
    _PART_FIELD = "cause"
    _PARTS = DEFICIT_CAUSES


class FiveMinuteLayout(Layout):
    def _times(self, events: Sequence[Event]) -> tuple[Ints, Ints | int]:
        numbers = column(events, "dispatch_interval", parse_five_minutes)
        return numbers // PARTS, numbers % PARTS

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"dispatch_interval": five_minutes_stamp(interval * PARTS + part)}


DISPATCH = Layout("facility", ("shortfall_mw",), ("dispatched", "test_passed"))
LAYOUTS = {
    "metering": Layout("facility", ("energy_mwh",), source_kinds=SOURCE_KINDS["metering"]),
    "five_minute_metering": FiveMinuteLayout("facility", ("energy_mwh",)),
    "outage": OutageLayout("facility", ("mw",), source_kinds=SOURCE_KINDS["outage"]),
    "dispatch": DISPATCH,
    "obligation": Layout("facility", ("rcoq_mw",)),
    "deficit": DeficitLayout("facility", ("mw",)),
    "position": Layout(
        "participant",
        (
            "rcoq_mw",
            "forced_outage_mw",
            "pre_stem_forced_outage_mw",
            "load_rcoq_mw",
            "net_contract_mwh",
            "plan_shortfall_mwh",
            "own_demand_mwh",
            "stem_mwh",
            "ancillary_mwh",
            "dispatch_schedule_mwh",
            "metered_schedule_mwh",
        ),
        ("stem_submission", "stem_suspended", "generation_corporation"),
    ),
}
