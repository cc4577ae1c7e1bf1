"""Facts that are few or irregular (records, prices, forecasts, monthly inputs), kept whole as JSON."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

import msgspec
import orjson

from wem_refunds.engine.events import DEFAULT_MARKET, Event, clean_code, type_name
from wem_refunds.engine.series import Collisions
from wem_refunds.errors import BadValueError
from wem_refunds.rules.time import INTERVALS_PER_DAY, days_of_month, month_name, parse_interval, parse_month, stamp

AnEvent = TypeVar("AnEvent", bound=Event)
CODE_FIELDS = ("facility", "participant")
STAMP_FIELDS = ("interval", "effective_from", "first_interval", "last_interval")
_MAP_FIELDS = ("available_mw", "dsp_load_mw")
UNDATED = 0


class Document(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One statement of a fact. `body` holds its fields in one spelling, so that equal statements have equal bytes."""

    type: str
    day: int
    key: str
    revision: int
    stands: bool
    body: bytes

    def fields(self) -> dict[str, Any]:
        retraction = {} if self.stands else {"retracted": True}
        return {**orjson.loads(self.body), **retraction, "revision": self.revision}


def to_document(event: Event) -> Document:
    fields: dict[str, Any]
    if event.retracted:
        fields = {"type": type_name(type(event))} | {name: getattr(event, name) for name in event.KEY}
    else:
        event.check()
        fields = msgspec.to_builtins(msgspec.structs.replace(event, market=DEFAULT_MARKET, revision=0))
    for name, value in fields.items():
        if name in CODE_FIELDS:
            fields[name] = clean_code(value)
        elif name in STAMP_FIELDS:
            fields[name] = stamp(parse_interval(value))
        elif name == "month":
            fields[name] = month_name(parse_month(value))
        elif name in _MAP_FIELDS:
            fields[name] = dict(sorted({clean_code(code): mw for code, mw in value.items()}.items()))
            if len(fields[name]) < len(value):
                raise BadValueError(f"{name} names one facility twice")
    day = parse_interval(fields["interval"]) // INTERVALS_PER_DAY if "interval" in fields else UNDATED
    day = days_of_month(parse_month(fields["month"])).start if "month" in fields else day
    key = "|".join(str(fields[name]) for name in event.KEY)
    return Document(fields["type"], day, key, event.revision, not event.retracted, orjson.dumps(fields))


@dataclass(frozen=True)
class Documents:
    """The latest statement of every fact of one type, by Trading Day and key. Never changed in place."""

    days: Mapping[int, Mapping[str, Document]] = field(default_factory=dict)

    def merged(self, arrivals: Iterable[Document], collisions: Collisions) -> "Documents":
        changed: dict[int, dict[str, Document]] = {}
        for arrival in arrivals:
            shelf = changed.get(arrival.day) or self.days.get(arrival.day, {})
            known = shelf.get(arrival.key)
            if known == arrival:
                collisions.duplicates += 1
                continue
            if known and known.revision == arrival.revision:
                collisions.conflicts += 1
            elif known:
                collisions.superseded += 1
            if not known or known.revision <= arrival.revision:
                if arrival.day not in changed:
                    changed[arrival.day] = dict(shelf)
                changed[arrival.day][arrival.key] = arrival
        return Documents({**self.days, **changed}) if changed else self

    def standing(self, event_class: type[AnEvent], days: Iterable[int] = (UNDATED,)) -> Iterator[AnEvent]:
        """The facts that stand on those days, sorted by key."""
        for day in days:
            for _, document in sorted(self.days.get(day, {}).items()):
                if document.stands:
                    event = msgspec.json.decode(document.body, type=event_class)
                    event.revision = document.revision
                    yield event

    def days_changed_since(self, earlier: "Documents") -> set[int]:
        if self is earlier:
            return set()
        return {day for day, shelf in self.days.items() if earlier.days.get(day) is not shelf}

    def changed_since(self, earlier: "Documents") -> Iterator[Document]:
        for day in self.days_changed_since(earlier):
            known = earlier.days.get(day, {})
            yield from (document for key, document in self.days[day].items() if known.get(key) is not document)
