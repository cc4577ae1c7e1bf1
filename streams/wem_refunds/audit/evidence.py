"""Turns input facts, such as readings, outages and facility records, into the leaves of an explanation."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from wem_refunds.audit.obligations import obligation_fact_step
from wem_refunds.audit.spans import KINDS_IN_ORDER, outage_step
from wem_refunds.audit.tree import Step, mw, number, shown
from wem_refunds.audit.visibility import Holdings, spans_seen
from wem_refunds.engine import windows
from wem_refunds.engine.store import marks
from wem_refunds.engine.store.derive.channels import MeterDate
from wem_refunds.engine.store.facts import OBLIGATION_TYPES, Facts
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.series import STANDS
from wem_refunds.rules.time import INTERVALS_PER_DAY, midnight_before, stamp

_SOURCE_WORDS = {"scada": "SCADA", "ex_ante": "ex-ante", "ex_post": "ex-post"}
_RECORD_HEADLINE = (
    "type",
    "facility",
    "effective_from",
    "participant",
    "kind",
    "credits_mw",
    "revision",
    "takes_listed_credits",
)


def facts_at(
    facts: Facts, interval: int, with_origins: bool = True, holdings: Holdings | None = None
) -> dict[str, list[Step]]:
    """A step for every fact in force in one interval, by facility. Positions are left out.

    Turn `with_origins` off for a participant: an origin, such as a file's name, can name anyone.
    """
    by_code: dict[str, list[Step]] = defaultdict(list)
    date: MeterDate | None = None
    for name, layout in LAYOUTS.items():
        if layout.code == "facility":
            standing = facts.interval_outages if name == "outage" else facts.series[name].standing
            columns = standing(interval, interval)
            for fields, fact_marks in zip(
                layout.to_fields(columns, facts.codes), columns[STANDS].tolist(), strict=True
            ):
                step = fact_step({"type": name, **fields})
                origin = facts.stated.origin(fact_marks) * with_origins
                step.formula = ", ".join(filter(None, [_source_words(name, fields, fact_marks), step.formula, origin]))
                if name == "metering" and fact_marks & marks.DERIVED and fields["source_kind"] == "meter":
                    date = date or facts.deriver().meter_date((interval - midnight_before(0)) // INTERVALS_PER_DAY)
                    step.steps = _channel_steps(date, fields["facility"], interval, with_origins)
                    step.fact = {**(step.fact or {}), "quality": marks.quality_of(fact_marks)}
                by_code[fields["facility"]].append(step)
    for code, step in outages_from_spans(facts, interval, holdings):
        if stated := next((other for other in by_code[code] if other.name == step.name), None):
            step.name = "what its spans give, which is not used"
            stated.formula, stated.steps = f"{stated.formula}; it stands over the spans", [step]
        else:
            by_code[code].append(step)
    return by_code


def outages_from_spans(facts: Facts, interval: int, holdings: Holdings | None) -> Iterator[tuple[str, Step]]:
    """Each facility's outage of each kind by its spans alone, even where an `outage` event overrides them."""
    if not facts.spans:
        return
    outages = LAYOUTS["outage"].to_fields(facts.span_outages(interval, interval), facts.codes)
    sizes = {(outage["facility"], outage["kind"]): outage["mw"] for outage in outages}
    for code_number in np.unique(facts.spans.columns.code[facts.spans.overlapping(interval, interval)]).tolist():
        code = facts.codes[code_number]
        spans = spans_seen(facts, code, range(interval, interval + 1), holdings)
        record = facts.register.record_of(facts.facility_of_code[code_number], np.array(interval))
        for kind in (kind for kind in KINDS_IN_ORDER if any(span["kind"] == kind for span, _ in spans)):
            capacity_mw = mw(facts.register.capacity_w[record])
            yield code, outage_step(kind, sizes.get((code, kind), 0.0), interval, capacity_mw, spans)


def _source_words(name: str, fields: dict[str, Any], own_marks: int) -> str:
    kind, derived = (
        fields.get("source_kind", "scada" if name == "five_minute_metering" else None),
        own_marks & marks.DERIVED,
    )
    if kind == "meter":
        return "revenue meter" + (f", {marks.quality_of(own_marks)}" if derived else "")
    if kind is None:
        return "no source named" if name == "metering" else ""
    return _SOURCE_WORDS[kind] + (", the row of its participant" if derived else "")


def _channel_steps(date: MeterDate, facility: str, interval: int, with_origins: bool) -> list[Step]:
    slot, steps = interval - int(date.intervals[0]), []
    for channel, signs in date.facilities[facility].counted.items():
        statement = channel.layers[channel.layer[slot]]
        about = [
            marks.QUALITIES[channel.quality[slot]],
            f"revision {statement.revision}",
            statement.origin * with_origins,
        ]
        energy_mwh = number(channel.energy_mwh[slot] * signs[slot])
        steps.append(Step(f"channel {channel.name}", energy_mwh, "MWh", formula=", ".join(filter(None, about))))
    return steps


def fact_step(event: dict[str, Any]) -> Step:
    revision = f"revision {event['revision']}"
    if event["type"] == "outage":
        return Step(f"{event['kind']} outage", event["mw"], "MW", formula=revision, fact=event)
    if event["type"] in OBLIGATION_TYPES:
        return obligation_fact_step(event)
    if "energy_mwh" in event:
        return Step(
            f"reading at {event.get('interval') or event['dispatch_interval']}",
            event["energy_mwh"],
            "MWh",
            formula=revision,
            fact=event,
        )
    details = (
        f"{name} {shown(value)}"
        for name, value in event.items()
        if name not in ("type", "facility", "participant", "interval", "revision") and value is not None
    )
    return Step(event["type"], ", ".join(details), formula=revision, fact=event)


def record_step(facts: Facts, record_number: int) -> Step:
    record = facts.register.records[record_number]
    event = {**msgspec.to_builtins(record), "revision": record.revision}
    more = "".join(f", {name} {shown(value)}" for name, value in event.items() if name not in _RECORD_HEADLINE)
    return Step(
        f"record from {record.effective_from}",
        f"{record.kind}, {shown(record.credits_mw)} MW of credits, held by {record.participant}{more}",
        formula=f"revision {record.revision}" + ", with the credits listed for its year" * record.takes_listed_credits,
        fact=event,
    )


def records_between(facts: Facts, facility: int, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Each record of the facility in force during those intervals, and for how many of them."""
    register = facts.register
    overlap = np.minimum(register.stop, last + 1) - np.maximum(register.start, first)
    for record in np.flatnonzero((register.facility == facility) & (overlap > 0)).tolist():
        yield record, int(overlap[record])


def forced_runs(facts: Facts, facility: int, first: int, last: int) -> list[tuple[int, int, float]]:
    """The facility's forced outages as (first interval, last interval, MW counted), with equal neighbours joined."""
    outages = windows.forced_outages(facts, first, last)
    counts = (outages.facility == facility) & (outages.counted_w > 0)
    runs: list[tuple[int, int, float]] = []
    for interval, watts in zip(outages.interval[counts].tolist(), outages.counted_w[counts].tolist(), strict=True):
        if runs and runs[-1][1:] == (interval - 1, mw(watts)):
            runs[-1] = (runs[-1][0], interval, mw(watts))
        else:
            runs.append((interval, interval, mw(watts)))
    return runs


def run_step(first: int, last: int, counted_mw: float, note: str = "", name: str = "forced outage") -> Step:
    count = last - first + 1
    period = f"at {stamp(first)}" if count == 1 else f"from {stamp(first)} to {stamp(last)}"
    return Step(f"{name} {period}", counted_mw, "MW", formula=f"in {count:,} interval{'s' * (count > 1)}{note}")
