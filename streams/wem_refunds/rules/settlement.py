"""Clauses 9.7.1, 4.28.4 and 4.28A.1: the Reserve Capacity settlement amount. Results are in cents."""

from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

from wem_refunds.rules.cents import share_cents, to_cents
from wem_refunds.rules.refunds import interval_price

# Shares given to six decimals, such as thirds, fall short of 1 by up to this much each.
_SHARE_ROUNDING = 1e-6


class Terms(NamedTuple):
    """The terms of clause 9.7.1, named as in `statements`. A positive settlement amount is paid to the participant."""

    bilateral_credits: int
    intermittent_load_refund: int
    supplementary_payment: int
    targeted_cost: int
    shared_cost: int
    load_following_credit: int
    settlement_amount: int


def settlement_terms(
    *,
    capacity_payment: int,
    net: int,
    bilateral: int,
    load_refund: int,
    supplementary: int,
    targeted: int,
    shared: int,
    load_following: int,
) -> Terms:
    """Clause 9.7.1: what the participant is credited, less what it is charged."""
    amount = capacity_payment + net - bilateral - load_refund + supplementary - targeted - shared + load_following
    return Terms(bilateral, load_refund, supplementary, targeted, shared, load_following, amount)


def bilateral_credits(traded_mw: float, price_per_mw_year: float, special: Iterable[tuple[float, float]]) -> int:
    """Clause 9.7.1: a month's price for the credits traded. `special` has (MW, price) of those at Special Prices."""
    return to_cents((traded_mw * price_per_mw_year + fsum(mw * price for mw, price in special)) / 12)


def intermittent_load_refund(summed_mw: float, price_per_mw_year: float, intervals_in_month: int) -> int:
    """Clause 4.28A.1: Y for each MW in each interval."""
    return to_cents(summed_mw * interval_price(price_per_mw_year, intervals_in_month))


def shared_reserve_capacity_cost(
    *, cost: int, supplementary: int, drawn_security: int, load_refunds: int, cap_relief: int, unallocated: int
) -> int:
    """Clause 4.28.4. Cap relief was rebated but never collected, and the unallocated pool is the reverse."""
    return cost + supplementary - drawn_security - load_refunds + cap_relief - unallocated


def capacity_share(ircr_mw: float, total_ircr_mw: float) -> float:
    """Clause 9.7.1: a participant's part of all Individual Reserve Capacity Requirements."""
    return ircr_mw / total_ircr_mw if total_ircr_mw else 0


def allocated(cents: int, shares: list[float]) -> list[int]:
    """Split a cost by shares.

    Shares that add up to 1 take every cent. Others take just their part, and the rest shows as an imbalance.

    >>> allocated(100, [0.333333] * 3), allocated(100, [0.25, 0.25])
    ([34, 33, 33], [25, 25])
    """
    covered = fsum(shares)
    if not covered:
        return [0] * len(shares)
    return share_cents(cents if abs(covered - 1) <= _SHARE_ROUNDING * len(shares) else round(cents * covered), shares)


def owed_outside(drawn_security: float, load_following_cost: float) -> int:
    """What the settlement amounts pay out and do not collect. Drawn security and ancillary service charges meet it."""
    return to_cents(drawn_security) + to_cents(load_following_cost)
