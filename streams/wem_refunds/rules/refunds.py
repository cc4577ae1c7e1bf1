"""Clauses 4.26.1A to 4.26.6: what is refunded and rebated in one interval."""

from typing import NamedTuple, TypeVar

import numpy as np

from wem_refunds.rules.arrays import Flags, Floats, Ints, at_least_zero, ratio

Price = TypeVar("Price", float, Floats)


def unproven_deficit_w(credits_w: Ints, required_w: Ints, second_highest_wh: Ints, reported_w: Ints) -> Ints:
    """Clause 4.26.1A(a)(ii)(3): how far an intermittent generator is from showing its Required Level."""
    gap_w: Ints = np.minimum(required_w - 2 * second_highest_wh, required_w - reported_w)
    return gap_w.clip(0, credits_w)


def dsp_deficit_w(rcoq_w: Ints, relevant_demand_w: Ints, min_load_w: Ints) -> Ints:
    """Clause 4.26.1A(a)(ii)(6): the obligation that a programme's loads are too small to meet."""
    return at_least_zero(rcoq_w - at_least_zero(relevant_demand_w - min_load_w))


def interval_price(price_per_mw_year: Price, intervals_in_month: int) -> Price:
    """Clause 4.26.1(e)(ii): Y, the monthly price spread over the month's intervals."""
    return price_per_mw_year / 12 / intervals_in_month


def dsp_refund(price_per_mw_year: Floats, shortfall_mw: Floats, max_hours: Floats) -> Floats:
    """Clause 4.26.3A(b)(i): a day's full shortfall forfeits a year's payment."""
    return ratio(price_per_mw_year * shortfall_mw, 2 * max_hours)


def scheduled_available_w(credits_w: Ints, outage_w: Ints) -> Ints:
    """Clause 4.26.6(c)(i): credits that are not on outage of any kind."""
    return at_least_zero(credits_w - outage_w)


def rebate(refund_pool: Floats, share_w: Ints, all_shares_w: Ints) -> Floats:
    """Clause 4.26.6: the pool, in proportion to each eligible facility's available capacity."""
    return refund_pool * ratio(share_w, all_shares_w)


class Position(NamedTuple):
    """The inputs of clause 4.26.2, with one element for each `position` event. Flags are 0 or 1.

    RCOQ is the Reserve Capacity Obligation Quantity, and STEM is the day-ahead market.
    """

    rcoq_w: Ints
    forced_outage_w: Ints
    pre_stem_forced_outage_w: Ints
    load_rcoq_w: Ints
    net_contract_wh: Ints
    plan_shortfall_wh: Ints
    own_demand_wh: Ints
    stem_wh: Ints
    ancillary_wh: Ints
    dispatch_schedule_wh: Ints
    metered_schedule_wh: Ints
    stem_submission: Ints
    stem_suspended: Ints
    generation_corporation: Ints


def capa_w(position: Position) -> Ints:
    """Clause 4.26.2: CAPA, the capacity that the participant made available ahead of the day."""
    offered = (
        position.load_rcoq_w
        + 2 * (position.net_contract_wh + position.stem_wh + position.ancillary_wh)
        + at_least_zero(position.pre_stem_forced_outage_w - position.forced_outage_w)
    )
    has_resource_plan: Flags = position.generation_corporation == 0
    own_demand_wh = np.where(position.stem_submission, 0, position.own_demand_wh)
    offered += np.where(has_resource_plan, 2 * (own_demand_wh - position.plan_shortfall_wh), 0)
    return np.where(position.stem_suspended, position.rcoq_w, offered)


def shortfall_w(position: Position) -> Ints:
    """Clause 4.26.2: capacity not offered, plus capacity dispatched and not delivered.

    In the clause's terms, RTFO is the real-time forced outage, and DSQ and MSQ are the dispatch and metered schedules.
    """
    rcoq, rtfo = position.rcoq_w, position.forced_outage_w
    dsq, msq = 2 * position.dispatch_schedule_wh, 2 * position.metered_schedule_wh
    not_offered = np.maximum(rtfo, rcoq - np.minimum(rcoq, capa_w(position)))
    not_delivered = at_least_zero(np.minimum(rcoq - rtfo, dsq) - np.minimum(dsq, msq))
    total: Ints = not_offered + not_delivered
    return total
