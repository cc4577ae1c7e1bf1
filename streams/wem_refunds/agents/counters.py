"""Counters of a worker's work since it started, for metrics and the exit summary. Only committed work is counted."""

from collections import Counter
from dataclasses import dataclass, field

from wem_refunds.engine.store.series import Collisions

LATENCY_BOUNDS_SECONDS = (0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60)


@dataclass
class WorkerCounters:
    """The counters that both agents update. Attributes and parameters called `tally` hold this object.

    `latencies_within` is a cumulative histogram: the publications at or under each bound, then the total.
    """

    accepted: int = 0
    rejected: int = 0
    collisions: Collisions = field(default_factory=Collisions)
    rows: Counter[str] = field(default_factory=Counter)
    restated: int = 0
    withdrawn: int = 0
    stale_positions: int = 0
    restarts: int = 0
    latencies_within: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS_SECONDS) + 1))
    latency_sum_seconds: float = 0
    input_losses: int = 0
    republications: int = 0

    def note_latency(self, seconds: float) -> None:
        bounds = (*LATENCY_BOUNDS_SECONDS, float("inf"))
        self.latencies_within = [n + (seconds <= bound) for n, bound in zip(self.latencies_within, bounds, strict=True)]
        self.latency_sum_seconds += seconds
