"""Lists the corrections since a month's last settlement run, each marked with who may read it."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from wem_refunds.audit.correction_groups import CorrectionGroups
from wem_refunds.audit.corrections import OUTAGE_TYPES, Correction, span_change_in
from wem_refunds.audit.history import corrections_affecting
from wem_refunds.audit.spans import SPAN
from wem_refunds.audit.subjects import ParticipantMonth
from wem_refunds.audit.visibility import EVERYONE, CorrectionReaders, Holdings, Reader
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.recorded_rules import differences
from wem_refunds.engine.store.register import Register
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.events.base import key_fields
from wem_refunds.events.internal import BilledCause
from wem_refunds.rules import time

# A run is one event, and must stay small however much was corrected.
_MOST_LINES, _FEWEST_EACH, _MOST_EACH = 300, 2, 20


def causes_between(before: Market, after: Market, month: int) -> list[BilledCause]:
    """Every change that can affect the month. The codes of `before` must begin with the codes of `after`."""
    span, registers = time.intervals_of_month(month), (before.facts.register, after.facts.register)
    first, stop, codes = time.stamp(span.start), time.stamp(span.stop), {*before.facts.codes, *after.facts.codes}
    readers = CorrectionReaders(after.facts.register, before=before.facts.register)
    by_reader: dict[Reader, CorrectionGroups] = defaultdict(lambda: CorrectionGroups(codes))
    for correction in _corrections(before, after, month):
        event = correction.event
        when = event.get("interval") or event.get("dispatch_interval") or first
        for reader, part in readers.split(correction, span.stop):
            in_month = span_change_in(part, span) is not None if event["type"] == SPAN else first <= when < stop
            by_reader[reader].add(part, (not in_month, event["type"] not in OUTAGE_TYPES))
    most = min(_MOST_EACH, max(_FEWEST_EACH, _MOST_LINES // max(1, len(by_reader))))
    in_order = sorted(by_reader.items(), key=lambda item: (item[0] != EVERYONE, item[0] or ""))
    corrected = (cause for reader, runs in in_order for cause in _billed_causes(reader, runs, most))
    return [*_rule_changes(before, after), *corrected, *_holding_changes(registers, span)]


def _corrections(before: Market, after: Market, month: int) -> Iterator[Correction]:
    """Includes facts that vanished with no retraction, as when a file is left out of the input."""
    subject, retracted = ParticipantMonth("", month), set()
    for correction in corrections_affecting(subject, before, after, {"net"}):
        if correction.was != correction.event:
            retracted |= {_key(correction.event)} if correction.event.get("retracted") else set()
            yield correction
    for gone in corrections_affecting(subject, after, before, {"net"}):
        if gone.was is None and (key := _key(gone.event)) not in retracted:
            yield Correction({**dict(key), "retracted": True, "revision": gone.event["revision"]}, gone.event)


def _key(event: dict[str, Any]) -> tuple[tuple[str, Any], ...]:
    return tuple((name, event[name]) for name in ("type", *key_fields(EVENT_CLASSES[event["type"]], event)))


def _billed_causes(reader: Reader, runs: CorrectionGroups, most: int) -> Iterator[BilledCause]:
    lines = [(line.text[:400], line.count) for line in runs.lines()]
    if rest := sum(count for _, count in lines[most:]):
        whose = "the market" if reader == EVERYONE else reader or "no one participant"
        lines[most:] = [(f"and {counted(rest, 'more fact')} of {whose}", rest)]
    public = reader == EVERYONE
    return (BilledCause(text, count, "" if public else reader or "", public) for text, count in lines)


def _holding_changes(registers: tuple[Register, Register], span: range) -> Iterator[BilledCause]:
    """The record that moves a facility names the other party, so each participant gets a separate sentence."""
    for participant in sorted({code for register in registers for code in register.participants}):
        was, now = (Holdings(register, participant) for register in registers)
        if moved := sorted({*was.differing_from(now, span), *now.differing_from(was, span)}):
            said = f"the register changed whether or when {participant} held {some_of(moved)} in this month"
            yield BilledCause(said, participant=participant)


def _rule_changes(before: Market, after: Market) -> Iterator[BilledCause]:
    if changed := ", ".join(differences(before.rules, after.rules)):
        said = f"the rules changed from {before.rules.fingerprint} to {after.rules.fingerprint}, in {changed}"
        yield BilledCause(said, public=True)
