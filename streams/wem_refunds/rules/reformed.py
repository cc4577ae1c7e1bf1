"""Formulas for the market since 1 October 2023: obligations, deficits, batteries and outage spans.

We do not have the rule text, so nothing here cites a clause.

Each function is marked by where it comes from: [data] was seen in the operator's files, [notes] is from third parties'
notes, and [assumed] is our choice. With no obligation, deficit or battery, each gives what the 2015 wording does.
"""

from datetime import date

import numpy as np

from wem_refunds.rules import time
from wem_refunds.rules.arrays import Flags, Floats, Ints, at_least_zero, ratio
from wem_refunds.rules.parameters import Parameters

REFORM_DAY = time.day_number(date(2023, 10, 1))
RULE_SET = "reformed-2023"
NOT_GIVEN = -1
_MINUTES_PER_INTERVAL = 30


def full_obligation_w(credits_w: Ints, storage: Flags, in_window: Flags) -> Ints:
    """[data] A holder is obliged for its credits, but a battery only in its window."""
    return credits_w * (in_window | ~storage)


def obligation_w(credits_w: Ints, full_w: Ints, given_w: Ints) -> Ints:
    """[assumed] The operator's figure, at most the credits. Where it is `NOT_GIVEN`, the full obligation."""
    return np.where(given_w >= 0, np.minimum(credits_w, given_w), full_w)


def in_service_w(obligation_w: Ints, credits_w: Ints, not_forced_w: Ints, forced_w: Ints) -> Ints:
    """[assumed] The capacity in service: the obligation or the credits left by other outages, less forced outages.

    Taking the lesser of the two is right whether or not the obligation already allows for planned outages. The result
    may be below 0.
    """
    left: Ints = np.minimum(obligation_w, credits_w - not_forced_w) - forced_w
    return left


def energy_against_spare_wh(energy_wh: Ints, storage: Flags) -> Ints:
    """[assumed] A battery that is charging adds no spare capacity."""
    return np.where(storage, at_least_zero(energy_wh), energy_wh) if storage.any() else energy_wh


def deficit_w(credits_w: Ints, obligation_w: Ints, undelivered_w: Ints, planned_deficit_w: Ints) -> Ints:
    """[assumed] The undelivered capacity up to the obligation, plus the planned deficit, at most the credits.

    `undelivered_w` is the forced outage, and the offer, charge and not-in-service shortfalls.
    """
    capped: Ints = np.minimum(credits_w, np.minimum(obligation_w, undelivered_w) + planned_deficit_w)
    return capped


def intervals_in_window(from_minute: Ints, to_minute: Ints) -> Ints:
    """How many intervals start within a battery's obligation window.

    >>> int(intervals_in_window(np.array(16 * 60 + 30), np.array(20 * 60 + 30)))
    8
    """
    return -(-to_minute // _MINUTES_PER_INTERVAL) + (-from_minute // _MINUTES_PER_INTERVAL)


def storage_y(y: Floats, intervals_in_window: Ints) -> Floats:
    """[notes, one source] Y for a battery: a whole day's price, spread over the intervals of its window alone."""
    return ratio(y * time.INTERVALS_PER_DAY, intervals_in_window)


def intervals_to_a_months_price(month: int, parameters: Parameters) -> int:
    """How many intervals earn a twelfth of the year's price: the month's own, or [notes] a twelfth of the year's.

    >>> from wem_refunds.rules.parameters import make_rules
    >>> february = time.parse_month("2024-02")
    >>> [intervals_to_a_months_price(february, make_rules({"price_spread": by}).on(0)) for by in ("month", "year")]
    [1392, 1464]
    """
    if parameters.price_spread == "month":
        return len(time.intervals_of_month(month))
    return len(time.days_of_year(time.capacity_year_of(month))) * time.INTERVALS_PER_DAY // 12


def outages_from_spans_w(capacity_w: Ints, remaining_w: Ints, added_w: Ints) -> Ints:
    """The outage of each kind in each five minutes, from the spans that cover it.

    For each kind, `remaining_w` is the least capacity that a span leaves, and `added_w` the sum of the spans' `mw`.
    [notes] Remaining capacity does not add up. [assumed] The kinds come in the order planned, consequential, forced.

    >>> outages_from_spans_w(np.array(400), np.array([300, 999, 100]), np.array([0, 5, 0])).tolist()
    [100, 5, 200]
    """
    levels = np.minimum.accumulate(np.concatenate([capacity_w[None], remaining_w]))
    outages: Ints = levels[:-1] - levels[1:] + added_w
    return outages


def mean_of_six_w(five_minutes_w: Ints) -> Ints:
    """[assumed] An interval's outage: the mean of its six five-minute values (the last axis), halves rounded up."""
    mean: Ints = (five_minutes_w.sum(axis=-1) + 3) // 6
    return mean
