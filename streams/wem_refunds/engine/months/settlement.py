"""Clause 9.7.1: each participant's settlement amount, in cents, from its monthly statement and the monthly inputs."""

from dataclasses import dataclass, field
from math import fsum

from wem_refunds.engine.months.inputs import MonthlyFacts
from wem_refunds.engine.months.statements import Payments, SettledMonth
from wem_refunds.rules import settlement as clauses
from wem_refunds.rules.cents import to_cents
from wem_refunds.rules.settlement import Terms
from wem_refunds.rules.time import intervals_of_month


@dataclass(frozen=True)
class Settlement:
    """One month's settlement amounts.

    `terms` is by participant. It is empty without a `market_month` event, or while `awaited` names participants that
    have no `participant_month` event.
    """

    awaited: list[str] = field(default_factory=list)
    terms: dict[str, Terms] = field(default_factory=dict)
    shared_cost: int = 0
    total_ircr_mw: float = 0
    owed_outside: int | None = None

    @property
    def imbalance(self) -> int | None:
        """What is paid out beyond `owed_outside`: 0 if the month's inputs agree with each other and the register."""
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
    # Traded credits come off the capacity payment, so they are priced as it is.
    intervals, share = len(intervals_of_month(settled.month)), payments.month_shares[settled.month]
    price_per_mw_year *= share
    load_refunds = [
        clauses.intermittent_load_refund(event.intermittent_load_mw, price_per_mw_year, intervals) for event in inputs
    ]
    supplementary = [to_cents(event.supplementary_payment) for event in inputs]
    shared_cost = clauses.shared_reserve_capacity_cost(
        cost=to_cents(market.shared_cost),
        supplementary=sum(supplementary),
        drawn_security=to_cents(market.drawn_security),
        load_refunds=sum(load_refunds),
        cap_relief=sum(statement.relief_cents for statement in statements.values()),
        unallocated=settled.unallocated_cents,
    )

    total_ircr_mw = market.total_ircr_mw or fsum(event.ircr_mw for event in inputs)
    capacity_shares = [clauses.capacity_share(event.ircr_mw, total_ircr_mw) for event in inputs]
    targeted = clauses.allocated(to_cents(market.targeted_cost), [event.shortfall_share for event in inputs])
    shared = clauses.allocated(shared_cost, capacity_shares)
    load_following = clauses.allocated(to_cents(market.load_following_cost), capacity_shares)

    terms = {}
    for place, (code, statement) in enumerate(statements.items()):
        special = (arrangement for arrangement in given.special_prices.values() if arrangement.participant == code)
        traded = ((arrangement.bilateral_credits_mw, arrangement.price_per_mw_year * share) for arrangement in special)
        terms[code] = clauses.settlement_terms(
            capacity_payment=statement.capacity_payment_cents,
            net=statement.net_cents,
            bilateral=clauses.bilateral_credits(inputs[place].bilateral_credits_mw, price_per_mw_year, traded),
            load_refund=load_refunds[place],
            supplementary=supplementary[place],
            targeted=targeted[place],
            shared=shared[place],
            load_following=load_following[place],
        )
    owed_outside = clauses.owed_outside(market.drawn_security, market.load_following_cost)
    return Settlement([], terms, shared_cost, total_ircr_mw, owed_outside)
