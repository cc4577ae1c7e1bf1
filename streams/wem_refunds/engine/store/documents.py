"""Store the facts that are few or irregular (records, prices, forecasts, monthly inputs) as JSON documents."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter, is_not, ne
from typing import Any, NamedTuple, TypeVar

import msgspec
import orjson

from wem_refunds.engine.store.days import Days
from wem_refunds.engine.store.marks import FIRST_TIME_REVISION
from wem_refunds.engine.store.series import Collisions
from wem_refunds.errors import BadValueError
from wem_refunds.events import DEFAULT_MARKET, EVENT_CLASSES, Event, clean_code, type_name
from wem_refunds.events.base import clean_price_class, key_fields
from wem_refunds.rules.time import (
    INTERVALS_PER_DAY,
    days_of_month,
    month_name,
    parse_date,
    parse_interval,
    parse_month,
    stamp,
)

AnEvent = TypeVar("AnEvent", bound=Event)
CODE_FIELDS = ("facility", "participant")
STAMP_FIELDS = ("interval", "effective_from", "first_interval", "last_interval")
_MAP_FIELDS = ("available_mw", "dsp_load_mw", "by_participant")
_PART_MARK = "||"
# The day under which facts that belong to no one day are kept, such as facility records and prices.
UNDATED = 0


class Document(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One event, stored as JSON. `stands` is false for a retraction.

    `body` holds the event's fields in their standard spelling, so that equal events have equal bytes.
    """

    type: str
    day: int
    key: str
    revision: int
    stands: bool
    body: bytes
    origin: str = ""
    issued: int = 0

    @property
    def fact(self) -> str:
        """The key of the fact, without the suffix that says which part of the fact this event gives."""
        return self.key.partition(_PART_MARK)[0]

    @property
    def is_partial(self) -> bool:
        """Whether the event gives only some of its fact's values: see `Event.part`."""
        return _PART_MARK in self.key

    @property
    def rank(self) -> tuple[int, int]:
        return self.revision, self.issued

    def says_the_same(self, other: "Document") -> bool:
        return (self.stands, self.body) == (other.stands, other.body)

    def fields(self) -> dict[str, Any]:
        retraction = {} if self.stands else {"retracted": True}
        issue = {"issued": self.issued} if self.issued else {}
        return {**orjson.loads(self.body), **retraction, **issue, "revision": self.revision}


def json_to_keep(value: object) -> bytes:
    """JSON bytes to keep in memory. They are copied, because orjson's result takes up 4 KiB however short it is."""
    return bytes(memoryview(orjson.dumps(value)))


def refuse_retraction_of(event_class: type[Event]) -> None:
    if event_class.FINAL:
        raise BadValueError("a run is what was billed, and cannot be retracted. Correct the facts, and close again")


def to_document(event: Event, origin: str = "") -> Document:
    fields: dict[str, Any]
    if event.retracted:
        refuse_retraction_of(type(event))
        fields = {"type": type_name(type(event))} | {
            name: getattr(event, name) for name in (*event.KEY, *event.OPTIONAL_KEY)
        }
    else:
        event.check()
        fields = msgspec.to_builtins(msgspec.structs.replace(event, market=DEFAULT_MARKET, revision=0, before_run=0))
        fields |= event.respelled()
    fields.pop("issued", None)
    if price_class := (fields.pop("price_class", None) or "").strip():
        fields["price_class"] = clean_price_class(price_class)
    for name, value in fields.items():
        if name in (*CODE_FIELDS, "nmi", "id"):
            fields[name] = clean_code(value)
        elif name in STAMP_FIELDS:
            fields[name] = stamp(parse_interval(value))
        elif name == "month":
            fields[name] = month_name(parse_month(value))
        elif name == "spans":
            fields[name] = [span | {"facility": clean_code(span["facility"])} for span in value]
        elif name in _MAP_FIELDS:
            fields[name] = dict(sorted({clean_code(code): mw for code, mw in value.items()}.items()))
            if len(fields[name]) < len(value):
                raise BadValueError(f"{name} names one facility twice")
    day = parse_interval(fields["interval"]) // INTERVALS_PER_DAY if "interval" in fields else UNDATED
    day = days_of_month(parse_month(fields["month"])).start if "month" in fields else day
    day = parse_date(date) if (date := fields.get("date", fields.get("trading_day"))) is not None else day
    key = "|".join(str(fields[name]) for name in key_fields(type(event), fields))
    key += _PART_MARK + part if not event.retracted and (part := event.part()) else ""
    return Document(
        fields["type"],
        day,
        key,
        event.revision,
        not event.retracted,
        json_to_keep(fields),
        origin,
        getattr(event, "issued", 0),
    )


DocumentsByKey = Mapping[str, Document]


def layers_of(shelf: DocumentsByKey) -> dict[str, list[Document]]:
    """By fact, the events that give parts of it, lowest rank first. A retraction removes all that rank below it."""
    layers: dict[str, list[Document]] = {}
    for document in sorted(shelf.values(), key=attrgetter("rank")):
        layers[document.fact] = [*layers.get(document.fact, ()), document] if document.stands else []
    return layers


def replacing(shelf: DocumentsByKey, earlier: DocumentsByKey, key_fields: tuple[str, ...]) -> DocumentsByKey:
    """Recalculated documents, made ready to replace `earlier`.

    An unchanged document stays the same object, and one that is gone becomes a retraction. If nothing changed, the
    result is `earlier` itself.
    """
    fresh = {key: earlier[key] if earlier.get(key) == document else document for key, document in shelf.items()}
    for key, gone in earlier.items():
        if key not in fresh:
            body = {name: value for name, value in orjson.loads(gone.body).items() if name in ("type", *key_fields)}
            fresh[key] = msgspec.structs.replace(gone, stands=False, body=json_to_keep(body)) if gone.stands else gone
    return earlier if fresh == earlier else fresh


class LosingEvents(NamedTuple):
    """Events that lost to the standing event of a fact, and are kept for a warning.

    `rival` disagreed at the same revision. `undated` lost because its revision is not a time, and the winner's is.
    """

    rival: Document | None = None
    undated: Document | None = None


@dataclass(frozen=True)
class Documents:
    """The winning event of every fact of one type, by Trading Day and key. Never changed in place."""

    days: Days[DocumentsByKey] = field(default_factory=Days)
    beaten: Days[Mapping[str, LosingEvents]] = field(default_factory=Days)

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", Days.of(self.days))
        object.__setattr__(self, "beaten", Days.of(self.beaten))

    def merged(self, arrivals: Iterable[Document], collisions: Collisions) -> "Documents":
        """These documents with the arrivals.

        Each day keeps its order of arrival, which breaks a tie between events that give parts of one fact.
        """
        by_day: dict[int, dict[str, Document]] = {}
        losers: dict[int, dict[str, LosingEvents]] = {}
        for arrival in arrivals:
            if arrival.day not in by_day:
                by_day[arrival.day] = dict(self.days.get(arrival.day, {}))
                losers[arrival.day] = dict(self.beaten.get(arrival.day, {}))
            _merge_document(arrival, by_day[arrival.day], losers[arrival.day], collisions)
        days = {day: by_key for day, by_key in by_day.items() if _differs(by_key, self.days.get(day, {}))}
        beaten = {day: of_day for day, of_day in losers.items() if of_day != self.beaten.get(day, {})}
        if not days and not beaten:
            return self
        return Documents(self.days.with_values(days), self.beaten.with_values(beaten))

    def standing(self, event_class: type[AnEvent], days: Iterable[int] = (UNDATED,)) -> Iterator[AnEvent]:
        """The facts that stand on those days, sorted by key."""
        for day in days:
            for _, document in sorted(self.days.get(day, {}).items()):
                if document.stands:
                    event = msgspec.json.decode(document.body, type=event_class)
                    event.revision = document.revision
                    yield event

    def days_changed_since(self, earlier: "Documents") -> set[int]:
        return self.days.changed_since(earlier.days)

    def changed_since(self, earlier: "Documents") -> Iterator[Document]:
        for day in self.days_changed_since(earlier):
            known = earlier.days.get(day, {})
            # A dated day may have been read back from disk as new objects, so identity would not do.
            differs = is_not if day == UNDATED else ne
            yield from (document for key, document in self.days[day].items() if differs(known.get(key), document))


def _differs(by_key: DocumentsByKey, earlier: DocumentsByKey) -> bool:
    return by_key != earlier or (
        any(document.is_partial for document in by_key.values()) and list(by_key) != list(earlier)
    )


def _merge_document(
    arrival: Document, by_key: dict[str, Document], losers: dict[str, LosingEvents], collisions: Collisions
) -> None:
    """Put the arrival in its day's documents if it wins, and note any loser that is worth a warning."""
    known, beaten = by_key.get(arrival.key), losers.pop(arrival.key, LosingEvents())
    if known is None:
        by_key[arrival.key] = arrival
        return
    if EVENT_CLASSES[arrival.type].FINAL:
        collisions.duplicates += known.says_the_same(arrival)
        if rival := beaten.rival if known.says_the_same(arrival) else arrival:
            losers[arrival.key] = LosingEvents(rival)
        return
    repeats = known.revision == arrival.revision and known.says_the_same(arrival)
    ties = known.rank == arrival.rank
    collisions.duplicates += repeats
    collisions.conflicts += ties and not repeats
    collisions.superseded += not (ties or repeats)
    if arrival.rank >= known.rank:
        del by_key[arrival.key]
        by_key[arrival.key] = known if repeats and ties else arrival
        beaten = LosingEvents((beaten.rival if repeats else known) if ties else None)
    elif arrival.revision < FIRST_TIME_REVISION <= known.revision:
        beaten = beaten._replace(undated=arrival)
    if any(beaten):
        losers[arrival.key] = beaten
