"""Choose the new intervals to hold back for a grace period, while their readings are still arriving."""

from collections.abc import Collection

import numpy as np

from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules.time import INTERVALS_PER_DAY

_NEWEST_DAYS = 4


def intervals_to_hold(old: Market, facts: Facts, released: Collection[int], most: int) -> list[int]:
    """The newest provisional intervals that were never published, up to `most`. An older backlog is not held back."""
    days = sorted(facts.reading_days_changed_since(old.facts))[-_NEWEST_DAYS:]
    held: list[int] = []
    for day in sorted({*days, *(interval // INTERVALS_PER_DAY for interval in old.held)}, reverse=True):
        published = set(old.facts.metered_intervals([day]).tolist()) - old.held
        unpublished = [t for t in facts.metered_intervals([day]).tolist() if t not in published and t not in released]
        if unpublished:
            grid = Grid(facts, old.rules, np.array(unpublished))
            held += reversed(grid.intervals[grid.provisional].tolist())
    return held[:most]
