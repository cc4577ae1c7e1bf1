"""Clauses 4.26.6(d) and 4.26.7: which facilities may share in rebates."""

from wem_refunds.rules.arrays import Flags, Ints


def generated(energy_wh: Ints, not_dispatched: Flags) -> Flags:
    """Clause 4.26.6(d)(i): a Scheduled Generator was dispatched and generated."""
    return (energy_wh > 0) & ~not_dispatched


def reduced(energy_wh: Ints, relevant_demand_w: Ints) -> Flags:
    """Clause 4.26.6(d)(i): a Demand Side Programme that was dispatched reduced its load."""
    return 2 * energy_wh < relevant_demand_w


def eligible(interval: Ints, last_qualifying: Ints, window: int) -> Flags:
    """Clause 4.26.6(d): the facility qualified in one of the 1,440 intervals up to and including this one."""
    return interval - last_qualifying < window
