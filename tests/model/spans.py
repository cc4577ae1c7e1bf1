"""An interval's outage from the spans, five minutes at a time."""

from fractions import Fraction
from math import floor

from tests.model.trading_time import five_minutes


def outage_from_spans(spans: list[dict], capacity: Fraction, wanted_kind: str, t: int) -> Fraction:
    total = 0
    for moment in range(6 * t, 6 * t + 6):
        level = capacity
        for kind in ("planned", "consequential", "forced"):
            active = [s for s in spans if s["kind"] == kind and s["first"] <= moment < s["after"]]
            lowest = min([level, *(span["remaining_mw"] for span in active if "mw" not in span)])
            if kind == wanted_kind:
                total += level - lowest + sum(span.get("mw", 0) for span in active)
            level = lowest
    return Fraction(floor(Fraction(total) / 6 * 10**6 + Fraction(1, 2)), 10**6)


def steps_of(outage: dict) -> list[dict]:
    shared = {name: outage[name] for name in ("facility", "id", "revision")}
    return [outage, *(shared | step for step in outage.get("later_steps", ()))]


def timed(span: dict) -> dict:
    return span | {"first": five_minutes(span["start"]), "after": five_minutes(span["end"])}


def intervals_of(span: dict) -> range:
    return range(span["first"] // 6, (span["after"] + 5) // 6)
