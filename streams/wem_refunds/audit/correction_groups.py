"""Summarises a list of corrections, so that many similar corrections take one line of text."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

import msgspec

from wem_refunds.audit.corrections import OUTAGE_TYPES, Correction
from wem_refunds.audit.spans import SPAN
from wem_refunds.audit.tree import FEWEST_FOLDED, shown

_TOTALLED = {"mw": "MW-intervals", "energy_mwh": "MWh", "shortfall_mw": "MW-intervals"}
_TIMES = ("interval", "dispatch_interval", "effective_from", "first_interval", "trading_day", "start")
# A sort key. Each True is one way in which a correction is further from the row that it changed.
Distance = tuple[bool, ...]


class CauseLine(msgspec.Struct):
    """A line of text that describes one correction, or `count` similar corrections."""

    text: str
    count: int


@dataclass
class _Run:
    """A group of similar corrections. Only totals are kept, since one version may hold millions of facts."""

    first_few: list[Correction] = field(default_factory=list)
    count: int = 0
    codes: set[str] = field(default_factory=set)
    period: tuple[str, ...] = ()
    quantity: str = ""
    extremes: tuple[float, ...] = ()
    total: float = 0
    total_before: float = 0

    def add(self, correction: Correction) -> None:
        event, was = correction.event, correction.was or {}
        self.count += 1
        if self.count < FEWEST_FOLDED:
            self.first_few.append(correction)
        self.codes.add(_code(event))
        if when := next(filter(None, map(event.get, _TIMES)), None):
            self.period = min((when, *self.period)), max((when, *self.period))
        # Spans differ in length, so their MW do not add up.
        for name in _TOTALLED.keys() & (event.keys() | was.keys()) if event["type"] != SPAN else ():
            self.quantity = name
            self.total_before += was.get(name) or 0
            if (value := event.get(name)) is not None and not event.get("retracted"):
                self.total += value
                self.extremes = min((value, *self.extremes)), max((value, *self.extremes))

    def text(self, what: str, kind: str, change: str) -> str:
        whose = min(self.codes) if len(self.codes) == 1 else f"of {len(self.codes):,} others"
        parts = [f"{self.count:,} {change}" + (" from {} to {}".format(*self.period) if self.period else "")]
        if self.extremes:
            parts.insert(0, f"{self.quantity} {' to '.join(dict.fromkeys(map(shown, self.extremes)))}")
        if self.quantity:
            before = f" (was {shown(float(self.total_before))})" * (change != "new")
            parts.append(f"{shown(float(self.total))} {_TOTALLED[self.quantity]} in all{before}")
        return f"{' '.join(filter(None, (what, whose, kind)))}: {'; '.join(parts)}"


class CorrectionGroups:
    """Collects corrections into groups of the same type and kind of change, and describes each group.

    Outages, and facts about the codes in `own`, are grouped by facility or participant. All other facts of one type
    share a group.
    """

    def __init__(self, own: Collection[str]) -> None:
        self._listed_codes = own
        self._runs: dict[tuple[Distance, str, str, str, str], _Run] = defaultdict(_Run)

    def add(self, correction: Correction, distance: Distance) -> None:
        event = correction.event
        is_outage, code = event["type"] in OUTAGE_TYPES, _code(event)
        change = "retracted" if event.get("retracted") else "corrected" if correction.was else "new"
        named = code if is_outage or code in self._listed_codes else ""
        kind = event.get("kind") or event.get("cause", "") if is_outage else ""
        self._runs[distance, named, event["type"], kind, change].add(correction)

    @property
    def count(self) -> int:
        return sum(run.count for run in self._runs.values())

    def lines(self) -> Iterator[CauseLine]:
        """The lines in order of `distance`, so that the most direct causes come first."""
        for (_, _, *described), run in sorted(self._runs.items(), key=lambda item: item[0][0]):
            if run.count < FEWEST_FOLDED:
                yield from (CauseLine(str(correction), 1) for correction in run.first_few)
            else:
                yield CauseLine(run.text(*described), run.count)


def _code(event: dict[str, Any]) -> str:
    return event.get("facility") or event.get("participant") or ""
