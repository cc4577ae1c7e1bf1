"""A result row's history: each published version of the row, with the corrections that caused it."""

import heapq
import sys
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from wem_refunds.audit.correction_groups import CauseLine, CorrectionGroups
from wem_refunds.audit.corrections import (
    INTERVAL_TYPES,
    OUTAGE_TYPES,
    Correction,
    bears_on,
    interval_corrections,
    standing_corrections,
)
from wem_refunds.audit.spans import SPAN
from wem_refunds.audit.subjects import EitherMonth, FacilityInterval, ParticipantMonth, Row, Subject
from wem_refunds.audit.tree import shown
from wem_refunds.audit.visibility import CorrectionFilter, Holdings, time_or_nothing
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import OBLIGATION_TYPES
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.rules import time

MAX_CAUSES = 100


class Transition(NamedTuple):
    """One published version of a market, and the state before it. `origin` is its time, or its file."""

    version: int
    origin: str
    before: Market
    after: Market


class RowVersion(msgspec.Struct):
    """One version of a row. `row` is None if this version withdrew the row.

    `causes` are the first of `cause_count` corrections, the most direct first. `folded_causes` describe the same
    corrections in the same order, with each group of similar corrections as one line.
    """

    version: int
    origin: str
    row: Row | None
    changed: dict[str, tuple[Any, Any]]
    causes: list[Correction]
    cause_count: int
    notes: list[str]
    folded_causes: list[CauseLine] = []


def history(subject: Subject, transitions: Iterable[Transition], every_cause: bool = False) -> Iterator[RowVersion]:
    most_causes = sys.maxsize if every_cause else MAX_CAUSES
    # Only the last version shows whether the code is a participant's or a facility's, and the versions can be read
    # only once. So both meanings are followed.
    meanings: list[Subject] = (
        [subject.as_participant, subject.as_facility] if isinstance(subject, EitherMonth) else [subject]
    )
    versions: dict[Subject, list[RowVersion]] = {meaning: [] for meaning in meanings}
    latest: Market | None = None
    for transition in transitions:
        for meaning, known in versions.items():
            previous, row = known[-1].row if known else None, meaning.row(transition.after)
            if row != previous:
                known.append(_version(meaning, transition, previous, row, most_causes))
        latest = transition.after
    is_participant = latest is not None and subject.code in latest.facts.register.participant_numbers
    yield from versions[meanings[0]] or ([] if is_participant else versions[meanings[-1]])


def as_text(versions: Iterable[RowVersion], most_causes: int = 5, unfold: bool = False) -> Iterator[str]:
    for entry in versions:
        what = "withdrawn" if entry.row is None else "restated" if entry.changed else "first published"
        yield f"Version {entry.version}{f' ({entry.origin})' * bool(entry.origin)}: {what}"
        if entry.changed:
            yield from (f"  {name}: {shown(was)} -> {shown(now)}" for name, (was, now) in entry.changed.items())
        elif entry.row:
            yield "  " + ", ".join(f"{name} {shown(value)}" for name, value in list(_flat(entry.row).items())[3:])
        each = [CauseLine(str(cause), 1) for cause in entry.causes]
        lines = each if unfold else (entry.folded_causes or each)[:most_causes]
        yield from (f"  because {cause}" for cause in [*entry.notes, *(line.text for line in lines)])
        if more := entry.cause_count - sum(line.count for line in lines):
            yield f"  and {more:,} more facts that bear on it"


def _version(
    subject: Subject, transition: Transition, previous: Row | None, row: Row | None, most_causes: int
) -> RowVersion:
    version, origin, before, after = transition
    changed = _changes(previous, row) if previous and row else {}
    correction_filter = CorrectionFilter(after.facts.register, subject.viewer)
    candidates = correction_filter.own(corrections_affecting(subject, before, after, set(changed)))
    causes, runs = _most_direct(subject, after, candidates, most_causes)
    lines = [*islice(runs.lines(), MAX_CAUSES), *correction_filter.lines()]
    origin, notes = origin if subject.viewer is None else time_or_nothing(origin), _notes(subject, before, after)
    return RowVersion(version, origin, row, changed, causes, runs.count + correction_filter.withheld, notes, lines)


def _changes(previous: Row, row: Row) -> dict[str, tuple[Any, Any]]:
    by_owner = any(len(version.get("owners", ())) > 1 for version in (previous, row))
    was, now = _flat(previous, by_owner), _flat(row, by_owner)
    # An owner who is not in a version had nothing in it.
    pairs = {name: (was.get(name, 0.0), now.get(name, 0.0)) for name in now | was}
    return {name: pair for name, pair in pairs.items() if pair[0] != pair[1]}


def _flat(row: Row, by_owner: bool = False) -> Row:
    """A facility's month lists its owners. Their amounts become columns, such as `ALPHA refund`."""
    if "owners" not in row:
        return row
    flat = row | {"owners": " then ".join(owner["participant"] for owner in row["owners"])}
    for owner in row["owners"] if by_owner else ():
        flat |= {f"{owner['participant']} {name}": value for name, value in owner.items() if name != "participant"}
    return flat


def corrections_affecting(subject: Subject, before: Market, after: Market, changed: set[str]) -> Iterator[Correction]:
    """The corrections that could have affected the subject's `changed` columns."""
    old, new, intervals = before.facts, after.facts, subject.intervals
    year = time.capacity_year_of(time.month_of(intervals.start // time.INTERVALS_PER_DAY))
    year_days = time.days_of_year(year)
    is_statement = not isinstance(subject, FacilityInterval)
    horizon = year_days.stop * time.INTERVALS_PER_DAY if is_statement else intervals.stop
    for correction in standing_corrections(old, new):
        if "month" in correction.event:
            month, in_year = time.parse_month(correction.event["month"]), correction.event["type"] == "special_price"
            if not isinstance(subject, FacilityInterval) and month in (
                time.months_of_year(year) if in_year else [subject.month]
            ):
                yield correction
            continue
        starts = correction.event.get("effective_from") or correction.event.get("first_interval")
        if correction.event.get("capacity_year", year) == year and not (
            starts and time.parse_interval(starts) >= horizon
        ):
            yield correction
    for name in INTERVAL_TYPES:
        yield from interval_corrections(old, new, name, intervals)

    # Earlier facts act through the windows. They affect a statement through the annual caps too.
    window_end = year_days.start * time.INTERVALS_PER_DAY if is_statement else intervals.start
    shared = is_statement or "rebate" in changed
    if changed and (shared or changed & {"dispatchable", "floor_factor"}):
        window = range(window_end - after.rules.longest_outage_window + 1, intervals.start)
        for correction in interval_corrections(old, new, "outage", window):
            if correction.event["kind"] == "forced" and (shared or correction.event["facility"] == subject.code):
                yield correction
        for correction in interval_corrections(old, new, SPAN, window):
            is_wanted = shared or correction.event["facility"] == subject.code
            if is_wanted and not bears_on(correction, intervals) and _can_move_forced_outages(correction):
                yield correction
    if changed and (shared or changed & {"eligible", "warm"}):
        window = range(
            0 if "warm" in changed else window_end - after.rules.longest_eligibility_window + 1, intervals.start
        )
        left_out = ("outage",) if is_statement else ("outage", "position", *OBLIGATION_TYPES)
        for name in (name for name in LAYOUTS if name not in left_out):
            yield from interval_corrections(old, new, name, window)
    if changed and is_statement:
        yield from interval_corrections(old, new, "storage_window", range(window_end, intervals.start))


def _can_move_forced_outages(correction: Correction) -> bool:
    """A span of another kind can too, since a forced outage is measured from the capacity that it leaves."""
    versions = (correction.event, correction.was or {})
    return any(version.get("kind") == "forced" or version.get("remaining_mw") is not None for version in versions)


def _most_direct(
    subject: Subject, market: Market, candidates: Iterable[Correction], most: int
) -> tuple[list[Correction], CorrectionGroups]:
    subject_codes = {subject.code}
    if isinstance(subject, ParticipantMonth):
        subject_codes |= {
            record.facility for record in market.facts.register.records if record.participant == subject.code
        }
    first, after = time.stamp(subject.intervals.start), time.stamp(subject.intervals.stop)
    runs = CorrectionGroups(subject_codes)

    def distance(correction: Correction) -> tuple[bool, bool, bool, bool]:
        event = correction.event
        elsewhere = not first <= (event.get("interval") or event.get("dispatch_interval") or first) < after
        elsewhere |= event["type"] in (SPAN, "storage_window") and not bears_on(correction, subject.intervals)
        others = not subject_codes & {event.get("facility"), event.get("participant")}
        how_far = others, elsewhere, event["type"] not in OUTAGE_TYPES, correction.was is None
        runs.add(correction, how_far)
        return how_far

    return heapq.nsmallest(most, candidates, key=distance), runs


def _notes(subject: Subject, before: Market, after: Market) -> list[str]:
    notes = []
    if before.rules != after.rules:
        notes.append(f"the rules changed from {before.rules.fingerprint} to {after.rules.fingerprint}")
    if released := [interval for interval in sorted(before.held - after.held) if interval in subject.intervals]:
        notes.append(f"{', '.join(map(time.stamp, released))} was no longer held back")
    if subject.viewer is not None:
        was, now = (Holdings(market.facts.register, subject.viewer) for market in (before, after))
        # The record that ends a holding belongs to the next holder, so the viewer gets this note in its place.
        notes += [
            f"the time for which {subject.viewer} holds {code} changed"
            for code in was.differing_from(now, subject.intervals)
            if isinstance(subject, ParticipantMonth) or code == subject.code
        ]
    return notes
