"""The facts that a calculation rests on, as leaves of its tree."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from wem_refunds.audit.tree import Step, mw, shown
from wem_refunds.engine import windows
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.rules.time import stamp

_RECORD_HEADLINE = ("type", "facility", "effective_from", "participant", "kind", "credits_mw", "revision")


def facts_at(facts: Facts, interval: int) -> dict[str, list[Step]]:
    """Every fact that stands in one interval, by facility. Positions are left out."""
    by_code: dict[str, list[Step]] = defaultdict(list)
    for name, layout in LAYOUTS.items():
        if layout.code == "facility":
            standing = facts.outages if name == "outage" else facts.series[name].standing
            for fields in layout.to_fields(standing(interval, interval), facts.codes):
                by_code[fields["facility"]].append(fact_step({"type": name, **fields}))
    return by_code


def fact_step(event: dict[str, Any]) -> Step:
    revision = f"revision {event['revision']}"
    if event["type"] == "outage":
        return Step(f"{event['kind']} outage", event["mw"], "MW", formula=revision, fact=event)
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
        formula=f"revision {record.revision}",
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
    own = (outages.facility == facility) & (outages.counted_w > 0)
    runs: list[tuple[int, int, float]] = []
    for interval, watts in zip(outages.interval[own].tolist(), outages.counted_w[own].tolist(), strict=True):
        if runs and runs[-1][1:] == (interval - 1, mw(watts)):
            runs[-1] = (runs[-1][0], interval, mw(watts))
        else:
            runs.append((interval, interval, mw(watts)))
    return runs


def run_step(first: int, last: int, counted_mw: float, note: str = "") -> Step:
    count = last - first + 1
    period = f"at {stamp(first)}" if count == 1 else f"from {stamp(first)} to {stamp(last)}"
    return Step(f"forced outage {period}", counted_mw, "MW", formula=f"in {count:,} interval{'s' * (count > 1)}{note}")
