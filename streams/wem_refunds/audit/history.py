"""Each version of a row, with the corrections that caused it."""

import heapq
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from wem_refunds.audit.corrections import Correction, interval_corrections, standing_corrections
from wem_refunds.audit.subjects import FacilityInterval, ParticipantMonth, Row, Subject
from wem_refunds.audit.tree import shown
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.market import Market
from wem_refunds.rules import time

MAX_CAUSES = 100


class Transition(NamedTuple):
    """One published version of a market, and the state before it. `origin` is its time, or its file."""

    version: int
    origin: str
    before: Market
    after: Market


class RowVersion(msgspec.Struct):
    """`row` is None where it was withdrawn. `causes` are the first of `cause_count`, the most direct first."""

    version: int
    origin: str
    row: Row | None
    changed: dict[str, tuple[Any, Any]]
    causes: list[Correction]
    cause_count: int
    notes: list[str]


def history(subject: Subject, transitions: Iterable[Transition]) -> Iterator[RowVersion]:
    previous: Row | None = None
    for version, origin, before, after in transitions:
        row = subject.row(after)
        if row != previous:
            changed = {n: (previous[n], row[n]) for n in row if previous[n] != row[n]} if row and previous else {}
            causes, count = _most_direct(subject, after, _candidates(subject, before, after, set(changed)))
            yield RowVersion(version, origin, row, changed, causes, count, _notes(subject, before, after))
            previous = row


def as_text(versions: Iterable[RowVersion], most_causes: int = 5) -> Iterator[str]:
    for entry in versions:
        what = "withdrawn" if entry.row is None else "restated" if entry.changed else "first published"
        yield f"Version {entry.version} ({entry.origin}): {what}"
        if entry.changed:
            yield from (f"  {name}: {shown(was)} -> {shown(now)}" for name, (was, now) in entry.changed.items())
        elif entry.row:
            yield "  " + ", ".join(f"{name} {shown(value)}" for name, value in list(entry.row.items())[3:])
        yield from (f"  because {cause}" for cause in [*entry.notes, *entry.causes[:most_causes]])
        if entry.cause_count > most_causes:
            yield f"  and {entry.cause_count - most_causes:,} more facts that bear on it"


def _candidates(subject: Subject, before: Market, after: Market, changed: set[str]) -> Iterator[Correction]:
    """The changed facts that can reach the columns that changed."""
    old, new, own = before.facts, after.facts, subject.intervals
    year = time.capacity_year_of(time.month_of(own.start // time.INTERVALS_PER_DAY))
    year_days = time.days_of_year(year)
    is_statement = isinstance(subject, ParticipantMonth)
    horizon = year_days.stop * time.INTERVALS_PER_DAY if is_statement else own.stop
    for correction in standing_corrections(old, new):
        if "month" in correction.event:
            month, in_year = time.parse_month(correction.event["month"]), correction.event["type"] == "special_price"
            if isinstance(subject, ParticipantMonth) and month in (
                time.months_of_year(year) if in_year else [subject.month]
            ):
                yield correction
            continue
        starts = correction.event.get("effective_from") or correction.event.get("first_interval")
        if correction.event.get("capacity_year", year) == year and not (
            starts and time.parse_interval(starts) >= horizon
        ):
            yield correction
    for name in LAYOUTS:
        yield from interval_corrections(old, new, name, own)

    # Earlier facts act through the windows. They reach a statement through the annual caps too.
    reach_from = year_days.start * time.INTERVALS_PER_DAY if is_statement else own.start
    shared = is_statement or "rebate" in changed
    if changed and (shared or changed & {"dispatchable", "floor_factor"}):
        window = range(reach_from - after.rules.longest_outage_window + 1, own.start)
        for correction in interval_corrections(old, new, "outage", window):
            if correction.event["kind"] == "forced" and (shared or correction.event["facility"] == subject.code):
                yield correction
    if changed and (shared or changed & {"eligible", "warm"}):
        window = range(0 if "warm" in changed else reach_from - after.rules.longest_eligibility_window + 1, own.start)
        for name in LAYOUTS.keys() - {"outage"} - (set() if is_statement else {"position"}):
            yield from interval_corrections(old, new, name, window)


def _most_direct(subject: Subject, market: Market, candidates: Iterable[Correction]) -> tuple[list[Correction], int]:
    own = {subject.code}
    if not isinstance(subject, FacilityInterval):
        own |= {record.facility for record in market.facts.register.records if record.participant == subject.code}
    first, after = time.stamp(subject.intervals.start), time.stamp(subject.intervals.stop)
    count = 0

    def distance(correction: Correction) -> tuple[bool, bool, bool, bool]:
        nonlocal count
        count += 1
        event = correction.event
        elsewhere = not first <= (event.get("interval") or event.get("dispatch_interval") or first) < after
        others = not own & {event.get("facility"), event.get("participant")}
        return others, elsewhere, event["type"] != "outage", correction.was is None

    return heapq.nsmallest(MAX_CAUSES, candidates, key=distance), count


def _notes(subject: Subject, before: Market, after: Market) -> list[str]:
    notes = []
    if before.rules != after.rules:
        notes.append(f"the rules changed from {before.rules.fingerprint} to {after.rules.fingerprint}")
    if released := [interval for interval in sorted(before.held - after.held) if interval in subject.intervals]:
        notes.append(f"{', '.join(map(time.stamp, released))} was no longer held back")
    return notes
