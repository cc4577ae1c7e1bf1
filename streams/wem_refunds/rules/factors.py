"""Clause 4.26.1: spare capacity and the refund factor.

Names that end in `_w` and `_wh` are whole watts and watt-hours, so that their sums are exact.
"""

from itertools import pairwise

import numpy as np

from wem_refunds.rules.arrays import Flags, Floats, Ints, at_least_zero, ratio
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import parse_clock


def scheduled_spare_w(credits_w: Ints, outage_w: Ints, energy_wh: Ints) -> Ints:
    """Clause 4.26.1(b)(i): credits that are neither on outage nor running."""
    return at_least_zero(credits_w - outage_w - 2 * energy_wh)


def curtailable_w(load_w: Ints, min_load_w: Ints) -> Ints:
    """Clauses 4.26.1(b)(iii) and 4.26.6(c)(ii): the load that a demand side programme could shed."""
    return at_least_zero(load_w - min_load_w)


def obliged(minute: Ints, business_day: Flags, from_minute: Ints, to_minute: Ints, business_only: Flags) -> Flags:
    """Clause 4.10.1(f)(vi): the periods in which a demand side programme must be available."""
    return (from_minute <= minute) & (minute < to_minute) & (business_day | ~business_only)


def dynamic_factor(spare_mw: Floats, parameters: Parameters) -> Floats:
    """Clause 4.26.1(b): 11.75 - 5.75 / 750 x spare, which is the line through the default curve's two points."""
    factor = np.zeros_like(spare_mw)
    for index, ((left_mw, left), (right_mw, right)) in enumerate(pairwise(parameters.factor_curve)):
        line = left + (right - left) * (spare_mw - left_mw) / (right_mw - left_mw)
        factor = np.where(spare_mw >= left_mw, line, factor) if index else line
    return np.maximum(0.0, factor)


def capacity_w(credits_w: Ints, sent_out_capacity_w: Ints, certified_by_capacity: Flags) -> Ints:
    """Clause 4.26.1(c)(iii): Cap(f,pt) is the credits if certified by capacity, and otherwise the sent-out capacity."""
    return np.where(certified_by_capacity & (credits_w > 0), credits_w, sent_out_capacity_w)


def dispatchable(forced_sum_w: Ints, capacity_sum_w: Ints) -> Floats:
    """Clause 4.26.1(c): the share of capacity that was not on forced outage, over the last 4,320 intervals."""
    return 1 - ratio(forced_sum_w, capacity_sum_w)


def floor_factor(dispatchable: Floats, undelivered: Flags, parameters: Parameters) -> Floats:
    """Clause 4.26.1(c): the floor is 1 - 0.75 x dispatchable, so it rises from 0.25 to 1 as forced outages mount.

    Clause 4.26.1(d): it is 1 for capacity that is not delivered.
    """
    slope = parameters.max_floor - parameters.min_floor
    return np.where(undelivered, parameters.max_floor, parameters.max_floor - slope * dispatchable)


def refund_factor(dynamic: Floats, floor: Floats, parameters: Parameters) -> Floats:
    """Clause 4.26.1(a): the greater of the dynamic factor and the floor, at most six."""
    capped: Floats = np.minimum(parameters.max_factor, np.maximum(dynamic, floor))
    return capped


def refund_table_factor(month: int, minute: Ints, business_day: Flags, parameters: Parameters) -> Floats:
    """The Refund Table of clause 4.26.1, as it stood before commencement."""
    season = month % 12
    peak = (parse_clock(parameters.peak_from) <= minute) & (minute < parse_clock(parameters.peak_to))
    at_peak = np.where(business_day, parameters.business_peak_factors[season], parameters.other_peak_factors[season])
    return np.where(peak, at_peak, parameters.off_peak_factors[season])


def forecast_spare_w(supply_w: Ints, load_w: Ints, non_scheduled_w: Ints, dsp_w: Ints) -> Ints:
    """Balancing Forecast (d): supply left after the load that non-scheduled generation will not meet."""
    return at_least_zero(supply_w - at_least_zero(load_w - non_scheduled_w)) + dsp_w
