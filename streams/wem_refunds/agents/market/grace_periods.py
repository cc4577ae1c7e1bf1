"""Time the grace period for which a new interval with missing readings is held back before it is published."""

import time
from collections.abc import Mapping

from wem_refunds.engine.market import Market
from wem_refunds.journal.entries import ReleaseEntry


class GracePeriods:
    def __init__(self) -> None:
        self._held_since: dict[tuple[str, int], float] = {}

    def note_published(self, markets: Mapping[str, Market]) -> None:
        """Start timing the intervals that these markets newly hold back, and forget those no longer held."""
        held = [(code, interval) for code, market in markets.items() for interval in market.held]
        self._held_since = {key: self._held_since.get(key, time.monotonic()) for key in held}

    def take_due(self, seconds: float) -> list[ReleaseEntry]:
        """Release entries for the intervals that have been held for `seconds`. Each interval is returned once."""
        cutoff, due = time.monotonic() - seconds, dict[str, list[int]]()
        for (code, interval), since in self._held_since.items():
            if since <= cutoff:
                due.setdefault(code, []).append(interval)
                self._held_since[code, interval] = float("inf")
        return [ReleaseEntry(code, sorted(intervals)) for code, intervals in due.items()]
