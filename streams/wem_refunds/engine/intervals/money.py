"""Refunds, shortfalls and rebates in dollars, for each interval and facility of a grid."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.store.layouts import DISPATCH, YES
from wem_refunds.engine.store.series import KEY, VALUES, code_of, find, interval_of
from wem_refunds.rules import reformed, refunds
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints, at_least_zero, ratio
from wem_refunds.rules.time import capacity_year_of, intervals_of_month

_NO_FLAGS = np.empty(0, np.bool_)


class Shortfalls(NamedTuple):
    """Clause 4.26.2: participants' shortfalls, with one element per position, sorted by interval and participant.

    `row` is the row of the position's interval in the grid.
    """

    row: Ints
    participants: list[str]
    position: refunds.Position
    shortfall_w: Ints
    net_shortfall_w: Ints
    logged_forced_w: Ints
    refund_rate: Floats
    refund: Floats
    has_generators: Flags = _NO_FLAGS


class IntervalAmounts:
    """The money for a `Grid`, calculated on first use. Amounts are unrounded dollars, or NaN with no market price."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.market_price = grid.facts.prices.get(capacity_year_of(grid.month))
        self.intervals_in_month = len(intervals_of_month(grid.month))
        self.priced_intervals = reformed.intervals_to_a_months_price(grid.month, grid.parameters)
        self._known = np.nan if self.market_price is None else 1.0

    @cached_property
    def price(self) -> Floats:
        """P(f,t): each facility's price per MW-year."""
        grid = self.grid
        return grid.facts.all_prices.by_record(grid.register, capacity_year_of(grid.month))[grid.records] * self._known

    @cached_property
    def y(self) -> Floats:
        """Clause 4.26.1(e): Y, the price of one MW for one interval.

        It is 0 for an intermittent generator that has shown its Required Level.
        """
        grid = self.grid
        y = refunds.interval_price(self.price, self.priced_intervals) * ~grid.register.refund_exempt[grid.records]
        if not grid.storage.any():
            return y
        return np.where(grid.storage, reformed.storage_y(y, reformed.intervals_in_window(*grid.obligations.window)), y)

    @cached_property
    def refund_rate(self) -> Floats:
        return self.grid.refund_factor * self.y

    @cached_property
    def refund(self) -> Floats:
        return self.refund_rate * (self.grid.deficit_w / MILLION)

    @cached_property
    def dsp_shortfall_w(self) -> Ints:
        grid = self.grid
        dispatches = grid.facts.series["dispatch"].standing(grid.first, grid.last)
        return grid.spread(dispatches[KEY], dispatches[DISPATCH.row("shortfall_mw")]) * grid.dsp

    @cached_property
    def dsp_refund(self) -> Floats:
        max_hours = self.grid.register.max_hours[self.grid.records]
        return refunds.dsp_refund(self.price, self.dsp_shortfall_w / MILLION, max_hours) * self._known

    @cached_property
    def shortfalls(self) -> Shortfalls:
        grid, codes = self.grid, self.grid.facts.codes
        positions = grid.facts.series["position"].standing(grid.first, grid.last)
        rows, on_grid = find(grid.intervals, interval_of(positions[KEY]))
        order = np.lexsort((grid.facts.code_ranks[code_of(positions[KEY])], rows))
        order = order[on_grid[order]]
        rows, positions = rows[order], positions[:, order]
        participants = [codes[number] for number in code_of(positions[KEY]).tolist()]

        # Participants with no record share one extra column, which stays empty.
        width = len(grid.register.participants) + 1
        owners = np.array([grid.register.participant_numbers.get(code, width - 1) for code in participants], np.int64)
        cells = (np.arange(grid.shape[0])[:, None] * width + grid.register.participant[grid.records]).ravel()

        def over_scheduled_holders(values: Ints | Floats) -> Floats:
            if not participants:
                return np.empty(0)
            weights = np.broadcast_to(values * (grid.scheduled & ~grid.storage), grid.shape).ravel()
            return np.asarray(np.bincount(cells, weights, grid.shape[0] * width)[rows * width + owners], np.float64)

        position = refunds.Position(*positions[VALUES:])
        shortfall_w = refunds.shortfall_w(position)
        net_w = shortfall_w - position.forced_outage_w
        weighted_rates = over_scheduled_holders(self.refund_rate * grid.credits_w)
        credits_w = over_scheduled_holders(grid.credits_w)
        rate = ratio(weighted_rates, credits_w) * self._known
        logged_w = over_scheduled_holders(grid.forced_w).astype(np.int64)
        return Shortfalls(
            rows, participants, position, shortfall_w, net_w, logged_w, rate, rate * (net_w / MILLION), credits_w > 0
        )

    @cached_property
    def shortfall_by_holder_w(self) -> Floats:
        """Each participant's net shortfall, split among its scheduled generators by their credits.

        The participant's refund rate has the same weights, so the parts at their generators' rates add up to its
        refund.
        """
        grid, register, shortfalls = self.grid, self.grid.register, self.shortfalls
        short = np.flatnonzero(shortfalls.net_shortfall_w)
        owners = np.array([register.participant_numbers.get(shortfalls.participants[n], -1) for n in short.tolist()])
        credits_w, participant = (
            np.broadcast_to(values, grid.shape)[shortfalls.row[short]]
            for values in (grid.credits_w * (grid.scheduled & ~grid.storage), register.participant[grid.records])
        )
        weights_w = credits_w * (participant == owners[:, None])
        parts_w = np.zeros(grid.shape)
        shares = ratio(weights_w, weights_w.sum(axis=1, keepdims=True))
        np.add.at(parts_w, shortfalls.row[short], shortfalls.net_shortfall_w[short, None] * shares)
        return parts_w

    @cached_property
    def refund_pool(self) -> Floats:
        """Clause 4.26.6(a): TAR(t), the total of each interval's refunds."""
        count, facilities = self.grid.shape
        # bincount adds strictly in order, so a total does not depend on how many zeros lie between its terms.
        rows = np.repeat(np.arange(count), facilities)
        from_facilities = np.bincount(rows, (self.refund + self.dsp_refund).ravel(), count)
        from_shortfalls = np.bincount(self.shortfalls.row, self.shortfalls.refund, count)
        return np.asarray((from_facilities + from_shortfalls) * self._known, np.float64)

    @cached_property
    def share_w(self) -> Ints:
        """Clause 4.26.6: CC(f,t) x E(f,t), a facility's weight in the rebates. It is 0 before commencement."""
        grid, basis = self.grid, self.grid.parameters.rebates
        claim_w = self._dispatched_w() if basis == "dispatch" else grid.available_w
        return claim_w * (grid.eligible & (grid.commenced and basis != "none"))

    def _dispatched_w(self) -> Ints:
        """What a generator sent out, or a dispatched DSP shed."""
        grid = self.grid
        dispatches = grid.facts.series["dispatch"].standing(grid.first, grid.last)
        called_on = grid.spread(dispatches[KEY], dispatches[DISPATCH.row("dispatched")]) == YES
        shed_w = at_least_zero(grid.register.relevant_demand_w[grid.records] - 2 * grid.energy_wh)
        shed_w *= grid.dsp & called_on & grid.has_reading
        return np.where(grid.scheduled, at_least_zero(2 * grid.energy_wh), shed_w)

    @cached_property
    def all_shares_w(self) -> Ints:
        return np.asarray(self.share_w.sum(axis=1))

    @cached_property
    def rebate(self) -> Floats:
        return refunds.rebate(self.refund_pool[:, None], self.share_w, self.all_shares_w[:, None])

    @cached_property
    def unallocated(self) -> Floats:
        return np.asarray(self.refund_pool * (self.all_shares_w == 0))
