"""Read the market's past days, from which the planner draws conditions that could come again."""

from typing import NamedTuple

import numpy as np

from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.outlook.planning.conditions import Conditions, Payers, joined, read_conditions
from wem_refunds.outlook.planning.timeline import Timeline
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY

# Three years, and the start of the season before. An older fleet and load say little about today's.
MOST_DAYS = 3 * 365 + 45
LEAST_DAYS = 14
WEEK = 7 * INTERVALS_PER_DAY


class Past(NamedTuple):
    """What happened in each past interval.

    `ran`, `unread` (it had no reading) and `overhauled` are about the planned facility. `credits_w` is the total of the
    scheduled holders.
    """

    interval: Ints
    ran: Flags
    unread: Flags
    overhauled: Flags
    provisional: Flags
    credits_w: Ints


class History:
    """The past days in which every interval has results. Day `days[n]` starts at element 48 x n of each array."""

    def __init__(self, market: Market, timeline: Timeline) -> None:
        request, register = timeline.request, market.facts.register
        today = (request.now or 0) // INTERVALS_PER_DAY
        records = register.records_at(np.array([request.starts.start]))
        owned = register.holder[records] & (register.participant[records] == request.owner)
        self.conditions: list[tuple[Conditions, Payers]] = []
        none, no_flags = np.empty(0, np.int64), np.empty(0, np.bool_)
        parts = [Past(none, no_flags, no_flags, no_flags, no_flags, none)]
        for span in market.spans(market.metered_days_in(range(today - MOST_DAYS, today + 1))):
            if grid := _whole_days(market, span):
                # What matters is who would share in rebates under the rules ahead.
                grid.parameters, grid.commenced = timeline.sharing_parameters, True
                # A facility that was not yet built may be by then. Those that are not come from the timeline.
                deficit_w = grid.deficit_w * ~grid.undelivered
                self.conditions.append(read_conditions(IntervalAmounts(grid), request.column, owned, deficit_w))
                parts.append(_past(grid, request.column))
        self.past = joined(parts)
        self.days: Ints = self.past.interval[::INTERVALS_PER_DAY] // INTERVALS_PER_DAY
        self.runs = _would_run(self.past)

    @property
    def is_usable(self) -> bool:
        return len(self.days) >= LEAST_DAYS


def _whole_days(market: Market, span: list[int]) -> Grid | None:
    if not (grid := market.grid(span)):
        return None
    _, place, counts = np.unique(grid.intervals // INTERVALS_PER_DAY, return_inverse=True, return_counts=True)
    intervals = grid.intervals[counts[place] == INTERVALS_PER_DAY]
    return Grid(market.facts, market.rules, intervals) if len(intervals) else None


def _past(grid: Grid, column: int) -> Past:
    not_forced_w = grid.outage_w[:, column] - grid.logged_forced_w[:, column]
    return Past(
        grid.intervals,
        ran=grid.last_qualifying[:, column] == grid.intervals,
        unread=~(grid.has_reading & grid.scheduled & ~grid.register.new[grid.records])[:, column],
        overhauled=not_forced_w >= np.maximum(1, grid.credits_w[:, column]),
        provisional=grid.provisional,
        credits_w=np.broadcast_to((grid.credits_w * grid.scheduled).sum(axis=1), len(grid.intervals)),
    )


def _would_run(past: Past) -> Flags:
    """The past intervals in which the facility is assumed to run if that day comes again.

    A missing reading counts as running. During an overhaul, the facility is taken to run as it did a week before.
    """
    runs = past.ran | past.unread
    for first in range(WEEK, len(runs), WEEK):
        week = slice(first, first + WEEK)
        runs[week] |= past.overhauled[week] & runs[first - WEEK : first][: len(runs[week])]
    return runs
