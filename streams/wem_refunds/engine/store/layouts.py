"""How each type of per-interval event maps onto the columns of a series. The journal stores these columns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, ClassVar

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.event_columns import EventColumns, numbered, quantities_of
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, code_of, interval_of, make_key, part_of
from wem_refunds.events import EVENT_CLASSES, SOURCE_KINDS, Event, type_name
from wem_refunds.rules.arrays import MILLION, Ints, millionths
from wem_refunds.rules.time import five_minutes_stamp, parse_five_minutes, parse_interval, stamp

OUTAGE_KINDS = ("forced", "planned", "consequential")
FORCED = OUTAGE_KINDS.index("forced")
DEFICIT_CAUSES = ("planned_outage", "offer_shortfall", "charge_shortfall", "not_in_service")
NO, YES, UNSAID = 0, 1, -1
_FLAG_NUMBERS = {False: NO, True: YES, None: UNSAID}
_FLAG_VALUES = {number: flag for flag, number in _FLAG_NUMBERS.items()}


def column(events: Sequence[Event], name: str, convert: Callable[[Any], int]) -> Ints:
    """One field of many events as numbers, converting each distinct value once."""
    values, places = numbered(map(attrgetter(name), events), len(events))
    converted: Ints = np.fromiter(map(convert, values), np.int64, len(values))[places]
    return converted


@dataclass(frozen=True)
class Layout:
    """How to convert one type of per-interval event to and from a series block.

    `code` names the field, facility or participant, that identifies a fact along with its interval. The block's value
    rows are the `quantities`, in millionths, and then the `flags`.
    """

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
        return self.columns_of(EventColumns.of(events), number_of) if events else np.empty((self.height, 0), np.int64)

    def columns_of(self, events: EventColumns, number_of: Callable[[str], int]) -> Ints:
        columns = np.empty((self.height, events.count), np.int64)
        intervals, parts = self._times(events)
        columns[KEY] = make_key(intervals, events.column(self.code, number_of), parts)
        columns[REVISION] = events.column("revision", int)
        columns[STANDS] = 1 - events.column("retracted", int)
        for name in self.quantities:
            columns[self.row(name)] = millionths(events.quantity(name))
        for name in self.flags:
            columns[self.row(name)] = events.column(name, _FLAG_NUMBERS.__getitem__)
        columns[VALUES:] *= columns[STANDS]
        if self.source_kinds:
            columns[STANDS] |= events.column("source_kind", self.source_marks)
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

    def _times(self, events: EventColumns) -> tuple[Ints, Ints | int]:
        return events.column("interval", parse_interval), 0

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"interval": stamp(interval)}


class OutageLayout(Layout):
    _PART_FIELD = "kind"
    _PARTS: ClassVar[tuple[str, ...]] = OUTAGE_KINDS

    def _times(self, events: EventColumns) -> tuple[Ints, Ints | int]:
        return events.column("interval", parse_interval), events.column(self._PART_FIELD, self._PARTS.index)

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"interval": stamp(interval), self._PART_FIELD: self._PARTS[part]}


class DeficitLayout(OutageLayout):
    _PART_FIELD = "cause"
    _PARTS = DEFICIT_CAUSES


class FiveMinuteLayout(Layout):
    def _times(self, events: EventColumns) -> tuple[Ints, Ints | int]:
        numbers = events.column("dispatch_interval", parse_five_minutes)
        return numbers // PARTS, numbers % PARTS

    def _time_fields(self, interval: int, part: int) -> dict[str, str]:
        return {"dispatch_interval": five_minutes_stamp(interval * PARTS + part)}


def _layout_of(event_class: type[Event]) -> Layout:
    """Choose by the last field of the type's key, which says what besides a code and an interval identifies a fact."""
    kinds = {"dispatch_interval": FiveMinuteLayout, "kind": OutageLayout, "cause": DeficitLayout, "interval": Layout}
    quantities = tuple(name for name in event_class.COLUMNS if name in quantities_of(event_class))
    flags, source_kinds = event_class.COLUMNS[len(quantities) :], SOURCE_KINDS.get(type_name(event_class), ())
    return kinds[event_class.KEY[-1]](event_class.KEY[0], quantities, flags, source_kinds)


LAYOUTS = {name: _layout_of(event_class) for name, event_class in EVENT_CLASSES.items() if event_class.COLUMNS}
DISPATCH = LAYOUTS["dispatch"]
