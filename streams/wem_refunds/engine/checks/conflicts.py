"""Warn of events that lost to another event with different values, other than by an ordinary correction."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.columns import cause_from_columns, in_name_order
from wem_refunds.engine.store import marks
from wem_refunds.engine.store.documents import Document, layers_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, find, say_the_same
from wem_refunds.events import EVENT_CLASSES, Effect, types_with
from wem_refunds.events.base import key_fields
from wem_refunds.rules.time import first_and_last_of, parse_interval

Fields = dict[str, Any]
_NOT_FACTS = types_with(Effect.NONE)
_NOT_VALUES = ("type", "revision", "source_kind", "issued", "retracted")


def conflict_causes(facts: Facts, day: int) -> Iterator[WarningCause]:
    for name, series in facts.stated.series.items():
        if day in series.days and series.days.cells[day] is not facts.series[name].days.cells[day]:
            yield from _of_series(facts, name, day)
    for name, documents in facts.stated.documents.items():
        for key, (rival, undated) in sorted(documents.beaten.get(day, {}).items()) if name not in _NOT_FACTS else ():
            stands = documents.days[day][key]
            if rival:
                yield _of_document(Code.CONFLICT, rival, stands)
            # A sender gives a revision below 0 so that the event will lose, which needs no warning.
            if undated and undated.revision >= 0 and not undated.says_the_same(stands):
                yield _of_document(Code.UNDATED_LOSES, undated, stands)
    yield from _between_forecast_files(facts, day)
    yield from _meters_overridden(facts, day)


def _of_series(facts: Facts, name: str, day: int) -> Iterator[WarningCause]:
    stated, standing = facts.stated.series[name].days[day], facts.series[name].days[day]
    standing = standing[:, find(standing[KEY], stated[KEY])[0]]
    differs = ~say_the_same(stated, standing)
    order = np.flatnonzero(differs)[in_name_order(facts, stated[:, differs])]
    stated, standing = stated[:, order], standing[:, order]
    source, winning_source = marks.source_of(stated[STANDS]), marks.source_of(standing[STANDS])
    latest, tied = stated[STANDS] & marks.BEATEN == 0, stated[REVISION] == standing[REVISION]
    gives_a_value = latest & marks.in_force(stated[STANDS])
    cases = {
        Code.CONFLICT: tied
        & ((source == winning_source) | (source == marks.UNNAMED) | (winning_source == marks.UNNAMED)),
        Code.UNDATED_LOSES: (stated[STANDS] & marks.UNDATED > 0) & (source == winning_source),
        Code.CORRECTION_OVERRIDDEN: latest & ~tied & (source == marks.UNNAMED) & (winning_source != marks.UNNAMED),
        Code.ESTIMATE_IGNORED: gives_a_value
        & (name == "outage")
        & (source == marks.WEAK)
        & (winning_source == marks.STRONG)
        & (stated[REVISION] > standing[REVISION]),
    }
    for code, wanted in cases.items():
        if wanted.any():
            lost, won = stated[:, wanted], standing[:, wanted]
            was, now = (next(LAYOUTS[name].to_fields(columns[:, :1], facts.codes)) for columns in (lost, won))
            yield from cause_from_columns(facts, name, lost, code, name, _contrast(name, was, now), won)


def _meters_overridden(facts: Facts, day: int) -> Iterator[WarningCause]:
    """Warn where a reading from a journal of format 1 overrides a revenue meter's.

    That format names no source, so the reading competes as a correction by hand does, though it may be SCADA.
    """
    if not any(date in facts.documents["meter_day"].days for date in (day, day + 1)):
        return
    standing = facts.series["metering"].standing(*first_and_last_of(day))
    if (standing := standing[:, standing[STANDS] == marks.IN_FORCE]).size:
        metered = facts.deriver().columns("metering", day)
        places, found = find(standing[KEY], metered[KEY])
        differs = found & ~say_the_same(metered, standing[:, places])
        overriding = standing[:, np.unique(places[differs & (marks.source_of(metered[STANDS]) == marks.STRONG)])]
        yield from cause_from_columns(facts, "metering", overriding, Code.METER_OVERRIDDEN)


def _between_forecast_files(facts: Facts, day: int) -> Iterator[WarningCause]:
    by_key = facts.stated.documents["forecast"].days.get(day, {})
    for _, layers in (
        sorted(layers_of(by_key).items()) if any(document.is_partial for document in by_key.values()) else ()
    ):
        loads = [
            (layer, fields["load_mw"])
            for layer in layers
            if "load_mw" in (fields := layer.fields()).get("states_only", fields)
        ]
        for (lost, was), (stands, now) in list(pairwise(loads))[-1:]:
            undated = lost.revision < marks.FIRST_TIME_REVISION <= stands.revision and stands.is_partial
            if was != now and lost.rank == stands.rank:
                yield _of_document(Code.CONFLICT, lost, stands)
            elif was != now and (undated or not lost.is_partial):
                yield _of_document(Code.UNDATED_LOSES if lost.is_partial else Code.CORRECTION_OVERRIDDEN, lost, stands)


def _of_document(code: Code, lost: Document, stands: Document) -> WarningCause:
    was, now = lost.fields(), stands.fields()
    when = parse_interval(now["interval"]) if "interval" in now else None
    facilities, participants = (frozenset([now[name]] if name in now else []) for name in ("facility", "participant"))
    detail = _contrast(stands.type, was, now)
    return WarningCause(
        code, 1, when, when, facilities, (detail,), (lost.origin, stands.origin), stands.type, participants
    )


def _contrast(type_name: str, was: Fields, now: Fields) -> str:
    """A phrase that names a fact, and the first field in which the winning event differs from the loser."""
    key = key_fields(EVENT_CLASSES[type_name], now)
    named = " ".join(str(now[name]) for name in key) or f"the {type_name} event"
    if was.get("retracted") or now.get("retracted"):
        return f"{named} {'is retracted' if now.get('retracted') else 'stands, though it was retracted'}"
    name = next(name for name in (*now, *was) if name not in (*key, *_NOT_VALUES) and was.get(name) != now.get(name))
    values = [fields.get(name, "left out") for fields in (now, was)]
    if any(isinstance(value, list | dict) for value in values):
        return f"{named} has other {name}"
    return "{} has {} {}, not {}".format(named, name, *(f"{v:.12g}" if isinstance(v, float) else v for v in values))
