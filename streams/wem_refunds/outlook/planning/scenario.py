"""One scenario for the intervals ahead: forecasts where there are any, and one run of history elsewhere."""

from typing import NamedTuple

import numpy as np

from wem_refunds.outlook.planning.conditions import Conditions, Payers, joined, ranges, taken
from wem_refunds.outlook.planning.history import History
from wem_refunds.outlook.planning.timeline import Timeline
from wem_refunds.rules import factors, refunds
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints, at_least_zero


class Sources:
    """The conditions that scenarios draw on, in one set of arrays: history's intervals, and then the forecast ones."""

    def __init__(self, timeline: Timeline, history: History) -> None:
        conditions, payers = zip(*history.conditions, *timeline.forecast_conditions, strict=True)
        self.conditions: Conditions = joined(conditions)
        self.payers: Payers = joined(payers)
        self.first_payer = np.cumsum(self.conditions.payers) - self.conditions.payers
        self.forecast_places = len(history.past.interval) + np.arange(len(timeline.forecasts.row))
        self.runs = history.runs


class Amounts(NamedTuple):
    """A scenario's money by interval, before the outage raises the floor.

    `refunds` are the owner's, and `pool` everyone's. A `share` is the owner's part of each dollar in the pool.
    `per_factor` is what the facility refunds for each unit of its factor.
    """

    dynamic_factor: Floats
    per_factor: Floats
    refunds: Floats
    pool: Floats
    share: Floats
    share_if_lapsed: Floats


class Scenario:
    """The intervals ahead under one run of like days.

    `places` has each interval's index in history. If it is None, only the forecast intervals count.
    """

    def __init__(self, timeline: Timeline, sources: Sources, places: Ints | None) -> None:
        self.timeline, known = timeline, timeline.known
        self.rows: Ints = np.arange(len(timeline))
        self._counts = timeline.is_forecast | (places is not None)
        self._from_history = self._counts & ~timeline.is_forecast
        # Forecasts do not say who will run, so history does for them too.
        would_run = np.zeros(len(timeline), np.bool_) if places is None else sources.runs[places]
        self.runs: Flags = would_run & (known.room_w > 0)

        places = np.zeros_like(self.rows) if places is None else places.copy()
        places[timeline.forecasts.row] = sources.forecast_places
        self._like = like = taken(sources.conditions, places)
        self._take_payers(sources, places)

        # Like days had outages of their own, so those already logged count only where they come to more.
        sibling_w = at_least_zero(known.sibling_out_w - like.sibling_out_w)
        rival_w = at_least_zero(known.rival_out_w - like.rival_out_w)
        self._taken_w = sibling_w + rival_w + known.out_w
        self._sibling_share_w = at_least_zero(like.sibling_share_w - sibling_w) * known.has_rebates
        self._rival_share_w = at_least_zero(like.rival_share_w - rival_w) * known.has_rebates

        self.trips_w: Ints = np.minimum(like.forced_w, known.room_w) * self._from_history
        total_w = np.cumsum(np.minimum(self.trips_w, known.uncounted_w))
        window = timeline.parameters.outage_window
        self.tripped_sum_w: Ints = total_w - np.where(self.rows >= window, total_w[(self.rows - window).clip(0)], 0)
        self.floor = timeline.floor_factor(self.rows, self.tripped_sum_w)

    def in_service(self, eligible: Flags) -> Amounts:
        """The amounts with only the facility's logged outages, so that a trip on a like day makes no start cheaper."""
        known = self.timeline.known
        return self._amounts(known.available_w, known.deficit_w, eligible, self.timeline.forecasts.spare_w)

    def on_outage(self, eligible: Flags) -> Amounts:
        known, spare_w = self.timeline.known, self.timeline.forecasts.spare_if_out_w
        return self._amounts(known.available_if_out_w, known.deficit_if_out_w, eligible, spare_w)

    def afterwards(self, eligible: Flags) -> Amounts:
        """The amounts after the outage, with the like days' forced outages, which a raised floor makes dearer."""
        known, spare_w = self.timeline.known, self.timeline.forecasts.spare_w
        lost_w = np.minimum(self.trips_w, known.available_w)
        return self._amounts(known.available_w - lost_w, known.deficit_w + lost_w, eligible, spare_w)

    def _take_payers(self, sources: Sources, places: Ints) -> None:
        timeline, logged = self.timeline, self.timeline.logged
        rows, which = ranges(sources.first_payer[places], self._like.payers * self._counts)
        like = taken(sources.payers, which)
        charged_w = like.deficit_w * ~timeline.in_deficit[rows, like.facility] + like.shortfall_w
        self._payer_rows = np.concatenate([rows, logged.row])
        self._payer_floors = np.concatenate([like.floor, logged.floor])
        self._payer_is_sibling = np.concatenate([like.is_sibling, logged.is_sibling])
        y = timeline.y[self._payer_rows, np.concatenate([like.facility, logged.facility])]
        self._payer_per_factor = y * np.concatenate([charged_w, logged.deficit_w]) / MILLION

    def _amounts(self, available_w: Ints, deficit_w: Ints, eligible: Flags, forecast_spare_w: Ints) -> Amounts:
        timeline, known, like, rows = self.timeline, self.timeline.known, self._like, self._payer_rows
        # The load stays as it was, so whatever goes out comes off the other generators' spare capacity.
        taken_w = self._taken_w + known.available_w - available_w
        spare_w = factors.forecast_spare_w(like.spare_w - like.dsp_spare_w, taken_w, 0 * taken_w, like.dsp_spare_w)
        spare_w[timeline.forecasts.row] = forecast_spare_w
        dynamic = timeline.dynamic_factor(spare_w)

        per_factor = timeline.y[:, timeline.request.column] * (deficit_w + like.shortfall_w) / MILLION * self._counts
        refund = per_factor * timeline.refund_factor(self.rows, dynamic, self.floor)
        paid = self._payer_per_factor * timeline.refund_factor(rows, dynamic[rows], self._payer_floors)
        pool = np.bincount(rows, paid, len(timeline)) + like.dsp_refund_per_price * known.market_price + refund
        owners_refunds = np.bincount(rows, paid * self._payer_is_sibling, len(timeline)) + refund * known.owned
        owners_refunds += like.own_dsp_refund_per_price * known.market_price

        dollar, others_w = self._counts.astype(np.float64), self._sibling_share_w + self._rival_share_w
        share_w = available_w * (eligible & known.has_rebates)
        share = refunds.rebate(dollar, self._sibling_share_w + share_w * known.owned, others_w + share_w)
        if_lapsed = refunds.rebate(dollar, self._sibling_share_w, others_w)
        return Amounts(dynamic, per_factor, owners_refunds * self._counts, pool, share, if_lapsed)
