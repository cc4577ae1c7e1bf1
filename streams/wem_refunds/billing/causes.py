"""The corrections that lie between two states of a month, each marked with who may read it."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from wem_refunds.audit.cause_runs import CauseRuns
from wem_refunds.audit.corrections import OUTAGE_TYPES, Correction, reach_of_span, span_change_in
from wem_refunds.audit.history import corrections_reaching
from wem_refunds.audit.holdings import Holdings
from wem_refunds.audit.own_corrections import special_price_readers
from wem_refunds.audit.spans import SPAN
from wem_refunds.audit.subjects import ParticipantMonth
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.recorded_rules import differences
from wem_refunds.engine.store.register import Register
from wem_refunds.events import EVENT_CLASSES, VisibleTo
from wem_refunds.events.base import key_fields
from wem_refunds.events.internal import BilledCause
from wem_refunds.rules import time

# A run is one event, and must stay small however much was corrected.
_MOST_LINES, _FEWEST_EACH, _MOST_EACH = 300, 2, 20
_EVERYONE, _OPERATOR_ALONE = "|everyone", ""


def causes_between(before: Market, after: Market, month: int) -> list[BilledCause]:
    """Whatever changed that can reach the month. The codes of `before` must begin with those of `after`."""
    span, registers = time.intervals_of_month(month), (before.facts.register, after.facts.register)
    first, stop, codes = time.stamp(span.start), time.stamp(span.stop), {*before.facts.codes, *after.facts.codes}
    by_reader: dict[str, CauseRuns] = defaultdict(lambda: CauseRuns(codes))
    readers: dict[tuple[str, str], str] = {}
    for correction in _corrections(before, after, month):
        event = correction.event
        if event["type"] == SPAN:
            for reader, part in _by_holder(registers, correction, span.stop):
                by_reader[reader].add(part, (span_change_in(part, span) is None, False))
            continue
        if EVENT_CLASSES[event["type"]].VISIBLE_TO is VisibleTo.NAMED_HOLDER:
            for named, part in special_price_readers(after.facts.register, correction):
                by_reader[named or _OPERATOR_ALONE].add(part, (False, True))
            continue
        when = event.get("interval") or event.get("dispatch_interval")
        if when and "facility" in event:
            if (place := (event["facility"], _half_hour(when))) not in readers:
                readers[place] = _holder(registers, *place)
            reader = readers[place]
        else:
            reader = _named_reader(correction)
        by_reader[reader].add(correction, (not first <= (when or first) < stop, event["type"] not in OUTAGE_TYPES))
    most = min(_MOST_EACH, max(_FEWEST_EACH, _MOST_LINES // max(1, len(by_reader))))
    in_order = sorted(by_reader.items(), key=lambda own: (own[0] != _EVERYONE, own[0]))
    told = (cause for reader, runs in in_order for cause in _told(reader, runs, most))
    return [*_of_rules(before, after), *told, *_of_holdings(registers, span)]


def _corrections(before: Market, after: Market, month: int) -> Iterator[Correction]:
    """Files that are left out take their facts with them, and no retraction says so."""
    subject, retracted = ParticipantMonth("", month), set()
    for correction in corrections_reaching(subject, before, after, {"net"}):
        if correction.was != correction.event:
            retracted |= {_key(correction.event)} if correction.event.get("retracted") else set()
            yield correction
    for gone in corrections_reaching(subject, after, before, {"net"}):
        if gone.was is None and (key := _key(gone.event)) not in retracted:
            yield Correction({**dict(key), "retracted": True, "revision": gone.event["revision"]}, gone.event)


def _key(event: dict[str, Any]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, event[name]) for name in ("type", *key_fields(EVENT_CLASSES[event["type"]], event)))


def _half_hour(stamp: str) -> str:
    return f"{stamp[:14]}{'00' if stamp[14] < '3' else '30'}{stamp[16:]}"


def _holder(registers: tuple[Register, Register], facility: str, interval: str) -> str:
    """If a correction moved the facility to another participant, neither is shown the other's figures."""
    holders = set()
    for register in (own for own in registers if facility in own.facility_numbers):
        record = register.record_of(
            np.array(register.facility_numbers[facility]), np.array(time.parse_interval(interval))
        )
        holders.add(register.records[int(record)].participant)
    return holders.pop() if len(holders) == 1 else _OPERATOR_ALONE


def _by_holder(
    registers: tuple[Register, Register], correction: Correction, stop: int
) -> Iterator[tuple[str, Correction]]:
    """A span's correction, cut wherever the facility changed hands. The parts that begin from `stop` are left out."""
    facility, reach = correction.event["facility"], reach_of_span(correction)
    starts = (
        own.start[own.facility == own.facility_numbers[facility]]
        for own in registers
        if facility in own.facility_numbers
    )
    edges = sorted({reach.start, reach.stop, *(edge for own in starts for edge in own.tolist() if edge in reach)})
    for reader, alike in groupby(pairwise(edges), lambda own: _holder(registers, facility, time.stamp(own[0]))):
        pieces = list(alike)
        if pieces[0][0] < stop and (part := span_change_in(correction, range(pieces[0][0], pieces[-1][1]))):
            yield reader, part


def _named_reader(correction: Correction) -> str:
    if EVENT_CLASSES[correction.event["type"]].VISIBLE_TO is VisibleTo.EVERYONE:
        return _EVERYONE
    named = {fields["participant"] for fields in (correction.event, correction.was or {}) if "participant" in fields}
    return str(named.pop()) if len(named) == 1 else _OPERATOR_ALONE


def _told(reader: str, runs: CauseRuns, most: int) -> Iterator[BilledCause]:
    lines = [(line.text[:400], line.count) for line in runs.lines()]
    if rest := sum(count for _, count in lines[most:]):
        whose = "the market" if reader == _EVERYONE else reader or "no one participant"
        lines[most:] = [(f"and {counted(rest, 'more fact')} of {whose}", rest)]
    public = reader == _EVERYONE
    return (BilledCause(text, count, "" if public else reader, public) for text, count in lines)


def _of_holdings(registers: tuple[Register, Register], span: range) -> Iterator[BilledCause]:
    """The record that moves a facility names the other party, so each is told in words of its own."""
    for participant in sorted({code for own in registers for code in own.participants}):
        was, now = (Holdings(own, participant) for own in registers)
        held = {*was.facilities(span), *now.facilities(span)}
        if moved := sorted(code for code in held if was.periods(code, span) != now.periods(code, span)):
            said = f"the register changed whether or when {participant} held {some_of(moved)} in this month"
            yield BilledCause(said, participant=participant)


def _of_rules(before: Market, after: Market) -> Iterator[BilledCause]:
    if changed := ", ".join(differences(before.rules, after.rules)):
        said = f"the rules changed from {before.rules.fingerprint} to {after.rules.fingerprint}, in {changed}"
        yield BilledCause(said, public=True)
