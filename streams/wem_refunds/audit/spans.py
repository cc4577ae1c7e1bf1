"""Outage spans as steps, and cut to the time that a reader may see."""

from collections.abc import Iterator
from itertools import groupby
from typing import Any

import numpy as np

from wem_refunds.audit.holdings import Holdings
from wem_refunds.audit.tree import ASSUMED, NOTES, Step, mw, number, shown
from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.rules.time import five_minutes_stamp, parse_five_minutes

Fields = dict[str, Any]
SPAN = "outage_span"
_IN_TURN = ("planned", "consequential", "forced")


def _five_minutes(span: Fields) -> range:
    return range(parse_five_minutes(span["start"]), parse_five_minutes(span["end"]))


def intervals_of(span: Fields) -> range:
    """Those in which it has any part."""
    own = _five_minutes(span)
    return range(own.start // PARTS, (own.stop - 1) // PARTS + 1)


def cut_to(span: Fields | None, intervals: range) -> Fields | None:
    """Its part in these intervals. None if it has none, or is retracted."""
    if span is None or span.get("retracted"):
        return None
    own = _five_minutes(span)
    start, stop = max(own.start, intervals.start * PARTS), min(own.stop, intervals.stop * PARTS)
    return span | {"start": five_minutes_stamp(start), "end": five_minutes_stamp(stop)} if start < stop else None


def spans_seen(facts: Facts, code: str, intervals: range, holdings: Holdings | None) -> list[tuple[Fields, str]]:
    """Those with a part in these intervals, and their origins. A participant sees only the part that it held."""
    documents: list[Document] = facts.spans_of(code, intervals[0], intervals[-1]) if facts.spans else []
    if holdings is None:
        return [(own.fields(), own.origin) for own in documents]
    parts = (cut_to(own.fields(), held) for own in documents for held in holdings.periods(code))
    return [(part, "") for part in parts if part and cut_to(part, intervals)]


def span_step(span: Fields, origin: str) -> Step:
    size, what = (span["mw"], "out") if span.get("remaining_mw") is None else (span["remaining_mw"], "remaining")
    about = [f"{what} from {span['start']} until {span['end']}", f"revision {span['revision']}", origin]
    return Step(f"{span['kind']} span {span['id']}", float(size), "MW", "", ", ".join(filter(None, about)), span)


def outages_from_spans(facts: Facts, interval: int, holdings: Holdings | None) -> Iterator[tuple[str, Step]]:
    """Each facility's outage of each kind as its spans alone give it, whether or not a fact stands over them."""
    if not facts.spans:
        return
    outages = LAYOUTS["outage"].to_fields(facts.span_outages(interval, interval), facts.codes)
    sizes = {(own["facility"], own["kind"]): own["mw"] for own in outages}
    for code_number in np.unique(facts.spans.columns.code[facts.spans.overlapping(interval, interval)]).tolist():
        code = facts.codes[code_number]
        spans = spans_seen(facts, code, range(interval, interval + 1), holdings)
        record = facts.register.record_of(facts.facility_of_code[code_number], np.array(interval))
        for kind in (kind for kind in _IN_TURN if any(own["kind"] == kind for own, _ in spans)):
            capacity_mw = mw(facts.register.capacity_w[record])
            yield code, _outage_step(kind, sizes.get((code, kind), 0.0), interval, capacity_mw, spans)


def _outage_step(kind: str, size_mw: float, interval: int, capacity_mw: float, spans: list[tuple[Fields, str]]) -> Step:
    has_remaining = any(own["kind"] == kind and own.get("remaining_mw") is not None for own, _ in spans)
    earlier = _IN_TURN[: _IN_TURN.index(kind)] if has_remaining else ()
    spans = [
        (own, origin)
        for own, origin in spans
        if own["kind"] == kind or (own["kind"] in earlier and own.get("remaining_mw") is not None)
    ]
    steps, terms = [], []
    moments = range(interval * PARTS, (interval + 1) * PARTS)
    for standing, alike in groupby(moments, lambda when: [own for own, _ in spans if when in _five_minutes(own)]):
        run = list(alike)
        start, end = (five_minutes_stamp(when)[11:16] for when in (run[0], run[-1] + 1))
        steps.append(_level_step(f"from {start} until {end}", kind, capacity_mw, standing))
        terms.append(f"{len(run)} x {shown(steps[-1].value)}")
    formula = f"({' + '.join(terms)}) / 6; the mean of its five minutes, from spans"
    steps += [span_step(*own) for own in spans]
    return Step(f"{kind} outage", size_mw, "MW", formula=formula, steps=steps, marks=[ASSUMED])


def _level_step(name: str, kind: str, capacity_mw: float, spans: list[Fields]) -> Step:
    own = [span for span in spans if span["kind"] == kind]
    added = [float(span["mw"]) for span in own if span.get("mw") is not None]
    remaining = [float(span["remaining_mw"]) for span in own if span.get("remaining_mw") is not None]
    terms = [f"out {shown(size)}" for size in added]
    if not remaining:
        return Step(name, number(float(sum(added))), "MW", formula=" + ".join(terms) or "no span of this kind")
    limits = [(span["kind"], float(span["remaining_mw"])) for span in spans if span["kind"] != kind]
    level, level_mw = f"capacity {shown(capacity_mw)}", min([capacity_mw, *(size for _, size in limits)])
    if limits:
        level = f"min({level}, {', '.join(f'left by {other} {shown(size)}' for other, size in limits)})"
    lowest = ", ".join([shown(level_mw), *(f"remaining {shown(size)}" for size in remaining)])
    size_mw = level_mw - min(level_mw, *remaining) + sum(added)
    formula = " + ".join([f"{level} - min({lowest})", *terms])
    return Step(name, number(size_mw), "MW", formula=formula, marks=[NOTES, *[ASSUMED] * bool(limits)])
