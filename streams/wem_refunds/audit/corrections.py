"""Finds the corrections between two states of a market: the facts that were added, changed or retracted."""

from collections.abc import Iterator
from typing import Any

import msgspec

from wem_refunds.audit.spans import SPAN, cut_to, intervals_of
from wem_refunds.audit.tree import shown
from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.marks import in_force
from wem_refunds.engine.store.series import KEY, STANDS, find, interval_of, say_the_same
from wem_refunds.events import EVENT_CLASSES, Effect, types_with
from wem_refunds.events.base import key_fields
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of, parse_date, parse_interval

Fields = dict[str, Any]
_NOT_VALUES = ("type", "revision", "retracted")
INTERVAL_TYPES = types_with(Effect.INTERVALS)
# The likeliest causes of a change, which are listed first.
OUTAGE_TYPES = ("outage", SPAN, "deficit")


class Correction(msgspec.Struct):
    """A change to one fact. `event` is the event now in force, and `was` is the event that it replaced, if any."""

    event: Fields
    was: Fields | None

    def __str__(self) -> str:
        key = key_fields(EVENT_CLASSES[self.event["type"]], self.event)

        def values(fields: Fields) -> str:
            pairs = (f"{name} {_brief(value)}" for name, value in fields.items() if name not in (*key, *_NOT_VALUES))
            return "retracted" if fields.get("retracted") else ", ".join(pairs) or "stated"

        named = " ".join(str(self.event[name]) for name in ("type", *key))
        earlier = f"was {values(self.was)}" if self.was else "new"
        return f"{named}: {values(self.event)} ({earlier}; revision {self.event['revision']})"


def standing_corrections(old: Facts, new: Facts) -> Iterator[Correction]:
    """The corrections to facility records, prices and all other facts that are not tied to one interval."""
    for name in types_with(Effect.STANDING):
        yield from _document_corrections(old, new, name)


def _document_corrections(old: Facts, new: Facts, name: str) -> Iterator[Correction]:
    for document in new.documents[name].changed_since(old.documents[name]):
        was = old.documents[name].days.get(document.day, {}).get(document.key)
        if _differs(was, document):
            yield Correction(document.fields(), was.fields() if was and was.stands else None)


def _differs(was: Document | None, now: Document) -> bool:
    if was is None:
        return now.stands
    # An outage issue says nothing but its revision.
    return (was.body, was.stands) != (now.body, now.stands) or now.type == "outage_issue"


def interval_corrections(old: Facts, new: Facts, name: str, intervals: range) -> Iterator[Correction]:
    """The corrections to facts of the type `name` in these intervals."""
    if name not in LAYOUTS:
        changed_documents = _document_corrections(old, new, name)
        yield from (correction for correction in changed_documents if bears_on(correction, intervals))
        return
    layout, series, earlier = LAYOUTS[name], new.series[name], old.series[name]
    days = range(intervals.start // INTERVALS_PER_DAY, (intervals.stop - 1) // INTERVALS_PER_DAY + 1)
    for day in sorted(day for day in series.days_changed_since(earlier) if day in days):
        block, known = series.days[day], earlier.standing(*first_and_last_of(day))
        places, stood = find(known[KEY], block[KEY])
        changed = in_force(block[STANDS])
        changed[stood] = ~say_the_same(block[:, stood], known[:, places[stood]])
        changed &= (intervals.start <= interval_of(block[KEY])) & (interval_of(block[KEY]) < intervals.stop)
        before = layout.to_fields(known[:, places[changed & stood]], new.codes)
        for fields, replaces in zip(layout.to_fields(block[:, changed], new.codes), stood[changed], strict=True):
            yield Correction({"type": name, **fields}, {"type": name, **next(before)} if replaces else None)


def bears_on(correction: Correction, intervals: range) -> bool:
    """Whether a correction to an outage span, a storage window or spare capacity touches these intervals."""
    event = correction.event
    if event["type"] == SPAN:
        return span_change_in(correction, intervals) is not None
    if "trading_day" in event:
        first, last = first_and_last_of(parse_date(event["trading_day"]))
        return first < intervals.stop and intervals.start <= last
    return parse_interval(event["interval"]) in intervals


def span_change_in(correction: Correction, intervals: range) -> Correction | None:
    """A span's correction as it looks from these intervals alone. None if it changes nothing in them."""
    event = correction.event
    now, was = cut_to(event, intervals), cut_to(correction.was, intervals)
    if (now and now | {"revision": 0}) == (was and was | {"revision": 0}):
        return None
    gone = {name: event[name] for name in ("type", "facility", "id", "revision")} | {"retracted": True}
    return Correction(now or gone, was)


def intervals_covered(correction: Correction) -> range:
    """The intervals that a span's correction covers, from the first of either version to the last."""
    ranges = [
        intervals_of(version)
        for version in (correction.event, correction.was)
        if version and not version.get("retracted")
    ]
    return range(min(period.start for period in ranges), max(period.stop for period in ranges))


def _brief(value: Any) -> str:
    return f"({len(value)} entries)" if isinstance(value, dict | list) else shown(value)
