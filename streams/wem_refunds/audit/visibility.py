"""Decides what a participant may see: which facilities and when, which result rows, and which corrections.

Refunds are confidential. An operator sees everything, and a participant sees only what is public or concerns itself.
Throughout the product, a `viewer` is a participant's code, or None for an operator.

Each event type says who may see it in `VISIBLE_TO`, and each result table in `visible_to`. This module turns those into
decisions. `confidential.py` applies them to warnings, and `web/participant_routes.py` lists the routes that a
participant may call at all.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import groupby, pairwise
from typing import Any

import polars as pl

from wem_refunds.audit.correction_groups import CauseLine
from wem_refunds.audit.corrections import Correction, Fields, intervals_covered, span_change_in
from wem_refunds.audit.spans import SPAN, cut_to
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine import tables
from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.register import FOREVER, Register
from wem_refunds.errors import NoSuchRowError
from wem_refunds.events import EVENT_CLASSES, VisibleTo
from wem_refunds.events.internal import BilledCause
from wem_refunds.rules import time

ALWAYS = range(FOREVER)
OTHERS = "other participants"
# The reader of a public correction. No participant has this code, because a code cannot contain "|".
EVERYONE = "|everyone"
# A participant's code, `EVERYONE`, or None if only an operator may read.
Reader = str | None


def may_see(viewer: str | None, participant: str) -> bool:
    """Whether the viewer may see this participant's figures."""
    return viewer in (None, participant)


def require_own_statement(viewer: str | None, participant: str) -> None:
    if not may_see(viewer, participant):
        raise NoSuchRowError(f"{viewer} is shown only its own statement")


def time_or_nothing(origin: str) -> str:
    """A version's origin as a participant sees it. A time is shown, but a file's name could name anyone."""
    try:
        datetime.fromisoformat(origin)
    except ValueError:
        return ""
    return origin


# Who holds a facility, and when


def overlap(one: range, other: range) -> range:
    return range(max(one.start, other.start), min(one.stop, other.stop))


def _holders_by_facility(register: Register) -> dict[str, list[tuple[str, range]]]:
    """Each facility's successive holders, with their intervals. A facility is held whether or not it has credits."""
    by_facility: dict[str, list[tuple[str, range]]] = defaultdict(list)
    for record, start, stop in zip(register.records, register.start.tolist(), register.stop.tolist(), strict=True):
        if record.facility:
            holders = by_facility[record.facility]
            is_same_holder = holders and holders[-1][0] == record.participant
            holders.append((record.participant, range(holders.pop()[1].start if is_same_holder else start, stop)))
    return dict(by_facility)


class Holdings:
    """The facilities that one participant holds, and the intervals in which it holds each, by the given register."""

    def __init__(self, register: Register, participant: str) -> None:
        self.participant = participant
        self._periods = {
            facility: [period for holder, period in holders if holder == participant]
            for facility, holders in _holders_by_facility(register).items()
        }

    def periods(self, facility: str, within: range = ALWAYS) -> list[range]:
        """The unbroken ranges of intervals in which the participant held the facility."""
        return [part for period in self._periods.get(facility, ()) if (part := overlap(period, within))]

    def holds(self, facility: str, interval: int) -> bool:
        return any(interval in period for period in self._periods.get(facility, ()))

    def holds_throughout(self, facility: str, intervals: range) -> bool:
        return self.periods(facility, intervals) == [intervals]

    def require(self, facility: str, within: range, when: str) -> None:
        """Fail unless the facility was held. The error does not reveal whether the code exists."""
        if not self.periods(facility, within):
            raise NoSuchRowError(f"{self.participant} holds no facility of that code {when}")

    def facilities(self, within: range = ALWAYS) -> list[str]:
        return [facility for facility in self._periods if self.periods(facility, within)]

    def differing_from(self, other: "Holdings", within: range) -> list[str]:
        """The facilities held here that `other` holds for different intervals, or not at all."""
        return [code for code in self.facilities(within) if self.periods(code, within) != other.periods(code, within)]


def holdings_of(register: Register, viewer: str | None) -> Holdings | None:
    """The viewer's holdings, or None for an operator."""
    return None if viewer is None else Holdings(register, viewer)


def spans_seen(facts: Facts, code: str, intervals: range, holdings: Holdings | None) -> list[tuple[Fields, str]]:
    """A facility's outage spans that overlap these intervals, each with its origin.

    A participant sees only the part of a span during which it held the facility, and no origin.
    """
    documents: list[Document] = facts.spans_of(code, intervals[0], intervals[-1]) if facts.spans else []
    if holdings is None:
        return [(document.fields(), document.origin) for document in documents]
    parts = (cut_to(document.fields(), held) for document in documents for held in holdings.periods(code))
    return [(part, "") for part in parts if part and cut_to(part, intervals)]


# Result rows


def visible_rows(table: tables.Table, rows: pl.DataFrame, holdings: Holdings | None) -> pl.DataFrame:
    """The rows of a result table that a viewer may see. Raises `KeyError` for an operator-only table."""
    if holdings is None:
        return rows
    if table is tables.ALERTS:
        return visible_alerts(rows, holdings.participant)
    if table.visible_to is VisibleTo.NAMED_PARTICIPANT:
        # A facility's row names whoever held it in that interval.
        rows = rows.filter(pl.col("participant") == holdings.participant)
    elif table.visible_to is not VisibleTo.EVERYONE:
        raise KeyError(table.name)
    return _without_others_names(table, rows, holdings)


def _without_others_names(table: tables.Table, rows: pl.DataFrame, holdings: Holdings) -> pl.DataFrame:
    if table is tables.INTERVALS:
        missing = [
            [code for code in codes if holdings.holds(code, time.parse_interval(interval))]
            for interval, codes in rows.select("interval", "missing").iter_rows()
        ]
        return rows.with_columns(pl.Series("missing", missing, tables.CODES))
    if table is tables.MONTHS:
        return rows.with_columns(pl.col("awaiting").list.filter(pl.element() == holdings.participant))
    if table is tables.RUNS:
        # The note and the objections are written for the whole run, and may name anyone.
        forced = pl.when(pl.col("forced").is_not_null()).then(pl.lit("the month failed a check for closing"))
        return rows.with_columns(note=pl.lit(None, pl.String), forced=forced)
    return rows


def visible_alerts(rows: pl.DataFrame, viewer: str | None) -> pl.DataFrame:
    """An alert of a high refund factor is public. Any other alert is for the participant that it names."""
    return rows if viewer is None else rows.filter((pl.col("kind") == "factor") | (pl.col("participant") == viewer))


def visible_restatements(listed: list[dict[str, Any]], viewer: str | None) -> list[dict[str, Any]]:
    """A participant sees the restatements that moved its net amount, but not their causes.

    The causes are stored only as text, so nothing says who may read them. A statement's history gives them instead.
    """
    if viewer is None:
        return listed
    return [
        {"version": row["version"], "origin": time_or_nothing(row["origin"])}
        | {"causes": [], "cause_count": row["cause_count"], "net_changes": changes}
        for row in listed
        if (changes := [change for change in row["net_changes"] if change["participant"] == viewer])
    ]


# Corrections


class CorrectionReaders:
    """Decides who may read each part of a correction, from the `VISIBLE_TO` of its event type.

    A row's history is worked out for each request, and passes only the version's `register`. A settlement run stores
    its causes for good, and also passes the register at the run `before`. That is stricter: a correction that belongs
    to one participant before and to another after is shown to neither, so that neither learns the other's figures.
    """

    def __init__(self, register: Register, before: Register | None = None) -> None:
        self._holders = _holders_by_facility(register)
        self._holders_before = None if before is None else _holders_by_facility(before)

    def split(self, correction: Correction, stop: int = FOREVER) -> Iterator[tuple[Reader, Correction]]:
        """Each part with its reader. A span's parts are left out for holders who begin at `stop` or later."""
        event, was = correction.event, correction.was
        visible_to = EVENT_CLASSES[event["type"]].VISIBLE_TO
        if visible_to is VisibleTo.EVERYONE:
            yield EVERYONE, correction
        elif visible_to is VisibleTo.FACILITY_HOLDER and event["type"] == SPAN:
            yield from self._span_by_holder(correction, stop)
        elif visible_to is VisibleTo.FACILITY_HOLDER:
            interval = _interval_containing(event.get("interval") or event["dispatch_interval"])
            yield self._holder(event["facility"], interval), correction
        elif visible_to is VisibleTo.NAMED_HOLDER:
            yield from self._by_named_holder(correction)
        elif visible_to is VisibleTo.NAMED_PARTICIPANT and (not was or was["participant"] == _named_in(correction)):
            yield _named_in(correction), correction
        elif visible_to is VisibleTo.NAMED_PARTICIPANT and self._holders_before is None:
            # The value that was replaced is another participant's, so it is left out.
            yield _named_in(correction), Correction(event, None)
        else:
            yield None, correction

    def _holders_in_each_register(self, facility: str) -> list[list[tuple[str, range]]]:
        """A register that does not list the facility has no say."""
        return [known[facility] for known in (self._holders_before or {}, self._holders) if facility in known]

    def _holder(self, facility: str, interval: int) -> Reader:
        found = {
            next((holder for holder, period in holders if interval in period), None)
            for holders in self._holders_in_each_register(facility)
        }
        return found.pop() if len(found) == 1 else None

    def _span_by_holder(self, correction: Correction, stop: int) -> Iterator[tuple[Reader, Correction]]:
        """An outage span's correction, cut wherever the facility changed hands."""
        facility, covered = correction.event["facility"], intervals_covered(correction)
        starts = (period.start for holders in self._holders_in_each_register(facility) for _, period in holders)
        edges = sorted({covered.start, covered.stop, *(start for start in starts if start in covered)})
        for reader, group in groupby(pairwise(edges), lambda piece: self._holder(facility, piece[0])):
            pieces = list(group)
            if pieces[0][0] < stop and (part := span_change_in(correction, range(pieces[0][0], pieces[-1][1]))):
                yield reader, part

    def _by_named_holder(self, correction: Correction) -> Iterator[tuple[Reader, Correction]]:
        """A special price is for the participant that it names, if the latest register has it as a holder that month.

        A price that moved to another participant is shown to the first as a retraction, and to the second as new.
        """
        event, was, parts = correction.event, correction.was, [correction]
        if was and was["participant"] != _named_in(correction):
            gone = {name: event[name] for name in ("type", "facility", "month", "revision")} | {"retracted": True}
            parts = [Correction(gone, was), Correction(event, None)]
        month = time.intervals_of_month(time.parse_month(event["month"]))
        holders = {holder for holder, period in self._holders.get(event["facility"], ()) if overlap(period, month)}
        for part in parts:
            yield _named_in(part) if _named_in(part) in holders else None, part


def _named_in(correction: Correction) -> str | None:
    """The participant that a correction names. A retraction may give only its key, and then the old event names it."""
    return ((correction.was or {}) | correction.event).get("participant")


@lru_cache(maxsize=16_384)
def _interval_containing(moment: str) -> int:
    return int(time.parse_moment(moment).timestamp()) // time.INTERVAL_SECONDS


class CorrectionFilter:
    """Filters the corrections in a row's history for a viewer. `withheld` counts the ones that were left out."""

    def __init__(self, register: Register, viewer: str | None) -> None:
        self._readers, self._viewer, self.withheld = CorrectionReaders(register), viewer, 0

    def own(self, corrections: Iterable[Correction]) -> Iterator[Correction]:
        """The corrections, or parts of them, that the viewer may read."""
        if self._viewer is None:
            yield from corrections
            return
        for correction in corrections:
            parts = [part for reader, part in self._readers.split(correction) if reader in (EVERYONE, self._viewer)]
            yield from parts
            self.withheld += not parts

    def lines(self) -> list[CauseLine]:
        """One line that counts the withheld corrections, or no line if there were none."""
        return [CauseLine(f"{OTHERS}' input: {counted(self.withheld, 'fact')}", self.withheld)] * bool(self.withheld)


def visible_causes(causes: Sequence[BilledCause], viewer: str | None) -> list[str]:
    """The stored causes of a settlement run that a viewer may read. One last line stands for all the rest."""
    shown = [cause.text for cause in causes if cause.public or may_see(viewer, cause.participant)]
    rest = f"{OTHERS}' input was corrected, which can move refund factors and rebates"
    return shown + [rest] * (len(shown) < len(causes))
