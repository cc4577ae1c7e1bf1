"""Outage spans in an explanation: cutting a span to some intervals, and showing how spans give an outage."""

from itertools import groupby
from typing import Any

from wem_refunds.audit.tree import ASSUMED, NOTES, Step, number, shown
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.rules.time import five_minutes_stamp, parse_five_minutes

Fields = dict[str, Any]
SPAN = "outage_span"
KINDS_IN_ORDER = ("planned", "consequential", "forced")


def _five_minutes(span: Fields) -> range:
    return range(parse_five_minutes(span["start"]), parse_five_minutes(span["end"]))


def intervals_of(span: Fields) -> range:
    """The intervals that the span overlaps."""
    moments = _five_minutes(span)
    return range(moments.start // PARTS, (moments.stop - 1) // PARTS + 1)


def cut_to(span: Fields | None, intervals: range) -> Fields | None:
    """The part of the span within these intervals. None if there is no such part, or the span is retracted."""
    if span is None or span.get("retracted"):
        return None
    moments = _five_minutes(span)
    start, stop = max(moments.start, intervals.start * PARTS), min(moments.stop, intervals.stop * PARTS)
    return span | {"start": five_minutes_stamp(start), "end": five_minutes_stamp(stop)} if start < stop else None


def span_step(span: Fields, origin: str) -> Step:
    size, what = (span["mw"], "out") if span.get("remaining_mw") is None else (span["remaining_mw"], "remaining")
    about = [f"{what} from {span['start']} until {span['end']}", f"revision {span['revision']}", origin]
    return Step(f"{span['kind']} span {span['id']}", float(size), "MW", "", ", ".join(filter(None, about)), span)


def outage_step(kind: str, size_mw: float, interval: int, capacity_mw: float, spans: list[tuple[Fields, str]]) -> Step:
    """An interval's outage of one kind, as the mean of the six five-minute values that the spans give."""
    has_remaining = any(span["kind"] == kind and span.get("remaining_mw") is not None for span, _ in spans)
    earlier = KINDS_IN_ORDER[: KINDS_IN_ORDER.index(kind)] if has_remaining else ()
    spans = [
        (span, origin)
        for span, origin in spans
        if span["kind"] == kind or (span["kind"] in earlier and span.get("remaining_mw") is not None)
    ]
    steps, terms = [], []
    moments = range(interval * PARTS, (interval + 1) * PARTS)
    for standing, group in groupby(moments, lambda when: [span for span, _ in spans if when in _five_minutes(span)]):
        run = list(group)
        start, end = (five_minutes_stamp(when)[11:16] for when in (run[0], run[-1] + 1))
        steps.append(_level_step(f"from {start} until {end}", kind, capacity_mw, standing))
        terms.append(f"{len(run)} x {shown(steps[-1].value)}")
    formula = f"({' + '.join(terms)}) / 6; the mean of its five minutes, from spans"
    steps += [span_step(*pair) for pair in spans]
    return Step(f"{kind} outage", size_mw, "MW", formula=formula, steps=steps, marks=[ASSUMED])


def _level_step(name: str, kind: str, capacity_mw: float, spans: list[Fields]) -> Step:
    of_kind = [span for span in spans if span["kind"] == kind]
    added = [float(span["mw"]) for span in of_kind if span.get("mw") is not None]
    remaining = [float(span["remaining_mw"]) for span in of_kind if span.get("remaining_mw") is not None]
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
