"""Clauses 4.26.1A, 4.26.3, 4.26.3A and 4.26.4: the annual caps, and a month's amounts under them."""

from collections.abc import Iterable
from math import fsum
from typing import NamedTuple

from wem_refunds.rules.cents import to_cents
from wem_refunds.rules.refunds import interval_price


class Capped(NamedTuple):
    """A month's refund and its annual cap, which is the Capacity Year's payments, `paid_in_year`."""

    amount: float
    paid_in_year: float
    charged_earlier: float

    @property
    def charge(self) -> float:
        """Clauses 4.26.1A, 4.26.3 and 4.26.3A: at most the year's payments, less what earlier months charged.

        >>> Capped(amount=700, paid_in_year=1000, charged_earlier=600).charge
        400
        """
        return max(0.0, min(self.amount, self.paid_in_year - self.charged_earlier))


def capacity_payment(
    credits_mw: float, price_per_mw_year: float, premium: float, intervals_held: int, intervals_in_month: int
) -> float:
    """Clause 4.29.1: the month's price, for the part of the month in which the credits were held.

    `premium` is in dollars a year, from `special_price_premium`. A year of these payments is the annual cap.
    """
    return interval_price(credits_mw * price_per_mw_year + premium, intervals_in_month) * intervals_held


def special_price_premium(credits_mw: float, price: float, special_credits_mw: float, special_price: float) -> float:
    """What a Special Price Arrangement adds in a year, on the credits that it covers."""
    return min(credits_mw, special_credits_mw) * (special_price - price)


def group_refund(shortfall_refunds: float, facility_refunds: Iterable[float]) -> float:
    """Clauses 4.26.3 and 4.26.3A: a participant's generators, or its DSPs, are charged together."""
    return fsum([shortfall_refunds, *facility_refunds])


def cap_relief_cents(before_caps: float, charge: float) -> int:
    """What the caps took off the refunds. Both sides are rounded first, so that the month balances to the cent."""
    return to_cents(before_caps) - to_cents(charge)


def rebate_pool_cents(refund_cents: int, relief_cents: int) -> int:
    """Clause 4.26.6 takes no account of the caps, so the pool includes what they relieved."""
    return refund_cents + relief_cents


def net_cents(rebate_cents: int, refund_cents: int) -> int:
    """Clause 4.26.4: a participant's rebate, less the refunds charged for its generators and its DSPs."""
    return rebate_cents - refund_cents
