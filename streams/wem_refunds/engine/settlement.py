"""Clauses 9.7.1, 4.28.4 and 4.28A.1: the Reserve Capacity settlement amount. All money is in cents."""

from dataclasses import dataclass, field
from math import fsum
from typing import NamedTuple

from wem_refunds.engine.events import MarketMonth
from wem_refunds.engine.monthly import MonthlyFacts
from wem_refunds.engine.statements import Payments, SettledMonth
from wem_refunds.rules import refunds
from wem_refunds.rules.cents import share_cents, to_cents
from wem_refunds.rules.time import intervals_of_month

# Shares given to six decimals, such as thirds, fall short of 1 by up to this much each.
_SHARE_ROUNDING = 1e-6


class Terms(NamedTuple):
    """Named as the columns of `statements` are. Above 0, the settlement amount is paid to the participant."""

    bilateral_credits: int
    intermittent_load_refund: int
    supplementary_payment: int
    targeted_cost: int
    shared_cost: int
    load_following_credit: int
    settlement_amount: int


@dataclass(frozen=True)
class Settlement:
    """Without the market's event, or while any participant's is `awaited`, there are no terms."""

    awaited: list[str] = field(default_factory=list)
    terms: dict[str, Terms] = field(default_factory=dict)
    shared_cost: int = 0
    total_ircr_mw: float = 0
    owed_outside: int | None = None

    @property
    def imbalance(self) -> int | None:
        """0 if the month's inputs agree with each other and with the register."""
        paid = sum(terms.settlement_amount for terms in self.terms.values())
        return None if self.owed_outside is None else paid - self.owed_outside


def settle_amounts(
    settled: SettledMonth, payments: Payments, price_per_mw_year: float, given: MonthlyFacts
) -> Settlement:
    market, statements = given.market, settled.statements
    if market is None:
        return Settlement()
    paid = {participant for month, participant in payments.monthly if month == settled.month}
    if awaited := sorted((statements.keys() | paid) - given.participants.keys()):
        return Settlement(awaited)
    inputs = [given.participants[code] for code in statements]
    y = refunds.interval_price(price_per_mw_year, len(intervals_of_month(settled.month)))
    load_refunds = [to_cents(own.intermittent_load_mw * y) for own in inputs]
    supplementary = [to_cents(own.supplementary_payment) for own in inputs]

    # Cap relief was rebated but never collected, and the unallocated pool is the reverse: customers meet both.
    relief = sum(statement.relief_cents for statement in statements.values())
    shared_cost = (
        to_cents(market.shared_cost) + sum(supplementary) - to_cents(market.drawn_security) - sum(load_refunds)
    )
    shared_cost += relief - settled.unallocated_cents
    total_ircr_mw = market.total_ircr_mw or fsum(own.ircr_mw for own in inputs)
    capacity_shares = [own.ircr_mw / total_ircr_mw if total_ircr_mw else 0 for own in inputs]
    targeted = _allocated(to_cents(market.targeted_cost), [own.shortfall_share for own in inputs])
    shared, load_following = (
        _allocated(cents, capacity_shares) for cents in (shared_cost, to_cents(market.load_following_cost))
    )

    terms = {}
    for place, (code, statement) in enumerate(statements.items()):
        special = (own for own in given.special_prices.values() if own.participant == code)
        at_special_prices = fsum(own.bilateral_credits_mw * own.price_per_mw_year for own in special)
        bilateral = to_cents((inputs[place].bilateral_credits_mw * price_per_mw_year + at_special_prices) / 12)
        credited = statement.capacity_payment_cents + statement.net_cents + supplementary[place] + load_following[place]
        charged = bilateral + load_refunds[place] + targeted[place] + shared[place]
        parts = (
            bilateral,
            load_refunds[place],
            supplementary[place],
            targeted[place],
            shared[place],
            load_following[place],
        )
        terms[code] = Terms(*parts, credited - charged)
    return Settlement([], terms, shared_cost, total_ircr_mw, _owed_outside(market))


def _owed_outside(market: MarketMonth) -> int:
    """What these amounts pay out and do not collect. Drawn security and ancillary service charges meet it."""
    return to_cents(market.drawn_security) + to_cents(market.load_following_cost)


def _allocated(cents: int, shares: list[float]) -> list[int]:
    """Shares that add up to 1 take every cent. Others take just their part, and the rest shows as an imbalance."""
    covered = fsum(shares)
    if not covered:
        return [0] * len(shares)
    return share_cents(cents if abs(covered - 1) <= _SHARE_ROUNDING * len(shares) else round(cents * covered), shares)
