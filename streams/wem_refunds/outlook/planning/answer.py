"""The result of `plan`: its structs, each start's percentiles of cost, and the choice of the cheapest starts."""

import numpy as np
from msgspec import Struct, field

from wem_refunds.rules.arrays import Floats, Ints

MOST_CHEAPEST = 5
# Intervals that must lie between two of the cheapest outages for them to be different choices.
CLEAR_BETWEEN = 12


class Start(Struct):
    """One possible start of the outage, and its cost in dollars. A loss is positive.

    The amounts are None if they cannot be known, and `unknown` then says why. `end` is when the facility is back.
    `cost` is the 50th percentile, and is the sum of `refunds`, `refunds_later`, `rebates` and `eligibility`.
    """

    start: str
    end: str
    basis: str
    like_days: int
    cost: float | None = None
    cost_p10: float | None = None
    cost_p90: float | None = None
    cost_mean: float | None = None
    refunds: float | None = None
    refunds_later: float | None = None
    rebates: float | None = None
    eligibility: float | None = None
    hours_already_out: float = 0
    unknown: str | None = None


class HistoryUsed(Struct):
    """The whole Trading Days that like days were chosen from."""

    days: int
    first: str | None
    last: str | None


class Plan(Struct):
    market: str
    facility: str
    participant: str
    kind: str
    mw: float
    hours: float
    first: str = field(name="from")
    last: str = field(name="to")
    history: HistoryUsed
    cheapest: list[Start]
    starts: list[Start]
    notes: list[str]


def figures(parts: Floats, counts: Ints) -> Floats:
    """For each start, the dollar fields of `Start` in their order.

    `parts` is indexed by start, run and part of the cost. It is NaN beyond each start's `counts` runs.
    """
    totals, each = parts.sum(axis=2), np.arange(len(counts))
    order = np.argsort(totals, axis=1)

    def percentile(share: float) -> Floats:
        # Weibull's position: one more run falls below the k-th of n with the chance k / (n + 1).
        place = (share * (counts + 1) - 1).clip(0, np.maximum(0, counts - 1))
        below, above = (parts[each, order[each, edge(place).astype(np.int64)]] for edge in (np.floor, np.ceil))
        return np.asarray(below + (above - below) * (place % 1)[:, None])

    middle = percentile(0.5)
    cost, low, high = (amounts.sum(axis=1).round(2) for amounts in (middle, percentile(0.1), percentile(0.9)))
    mean = np.where(counts > 0, np.nansum(totals, axis=1) / np.maximum(1, counts), np.nan).round(2)
    shown = middle.round(2)
    # The largest part takes the cent that rounding leaves over.
    shown[each, np.abs(np.nan_to_num(shown)).argmax(axis=1)] += cost - shown.sum(axis=1)
    # Adding 0 turns -0.0 into 0.0.
    return np.asarray(np.column_stack([cost, low, high, mean, shown.round(2)]) + 0.0)


def cheapest(cost: Floats, cost_p90: Floats, length: int) -> list[int]:
    """The indexes of the cheapest starts, best first. Ties go to the lower 90th percentile, then the earlier start."""
    found: list[int] = []
    for place in np.lexsort((cost_p90, cost))[: np.isfinite(cost).sum()].tolist():
        if all(abs(place - other) >= length + CLEAR_BETWEEN for other in found):
            found.append(place)
            if len(found) == MOST_CHEAPEST:
                break
    return found
