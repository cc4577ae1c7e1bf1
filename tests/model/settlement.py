"""The settlement amount of clause 9.7.1. Amounts are in cents."""

from fractions import Fraction

from tests.model.cents import cents, share
from tests.model.facts import Market
from tests.model.trading_time import capacity_year

SIGNS = {
    "bilateral_credits": -1,
    "intermittent_load_refund": -1,
    "supplementary_payment": 1,
    "targeted_cost": -1,
    "shared_cost": -1,
    "load_following_credit": 1,
}


def awaited(market: Market, month: range, participants: set[str]) -> list[str]:
    """Nobody is awaited until the market's own event shows that the month is to be settled."""
    return sorted(participants - market.participant_months[month].keys()) if month in market.market_months else []


def settlement_columns(
    market: Market, month: range, statements: dict[str, dict], totals: dict, awaiting: list[str]
) -> tuple[dict, dict]:
    """What each statement gains, by participant, and what the month's row gains."""
    if month not in market.market_months or awaiting:
        unsettled = dict.fromkeys([*SIGNS, "settlement_amount"])
        return dict.fromkeys(statements, unsettled), {"owed_outside": None, "imbalance": None}

    costs, inputs = market.market_months[month], market.participant_months[month]
    terms = {name: own_terms(market, month, inputs[name]) for name in statements}
    drawn, load_following = cents(costs.get("drawn_security", 0)), cents(costs.get("load_following_cost", 0))
    shared = cents(costs["shared_cost"]) - drawn + totals["cap_relief"] - totals["unallocated"]
    shared += sum(own["supplementary_payment"] - own["intermittent_load_refund"] for own in terms.values())

    ircr = [inputs[name].get("ircr_mw", 0) for name in statements]
    total_ircr = costs.get("total_ircr_mw", sum(ircr))
    ircr_shares = [mw / total_ircr if total_ircr else 0 for mw in ircr]
    shortfall_shares = [inputs[name].get("shortfall_share", 0) for name in statements]
    for term, cost, shares in (
        ("targeted_cost", cents(costs["targeted_cost"]), shortfall_shares),
        ("shared_cost", shared, ircr_shares),
        ("load_following_credit", load_following, ircr_shares),
    ):
        for own, part in zip(terms.values(), apportion(cost, shares), strict=True):
            own[term] = part

    for name, own in terms.items():
        earned = statements[name]["capacity_payment"] + statements[name]["net"]
        own["settlement_amount"] = earned + sum(sign * own[term] for term, sign in SIGNS.items())
    owed = drawn + load_following
    return terms, {"owed_outside": owed, "imbalance": sum(own["settlement_amount"] for own in terms.values()) - owed}


def own_terms(market: Market, month: range, inputs: dict) -> dict:
    monthly_price = market.prices[capacity_year(month[0])] * market.part_of_year(month)
    traded = inputs.get("bilateral_credits_mw", 0) * monthly_price
    for special in market.special_prices[month].values():
        if special["participant"] == inputs["participant"]:
            traded += special.get("bilateral_credits_mw", 0) * special["price_per_mw_year"] * market.part_of_year(month)
    return {
        "bilateral_credits": cents(traded),
        "intermittent_load_refund": cents(inputs.get("intermittent_load_mw", 0) * monthly_price / len(month)),
        "supplementary_payment": cents(inputs.get("supplementary_payment", 0)),
    }


def apportion(cost: int, shares: list[Fraction]) -> list[int]:
    """Shares come to six decimals, so those that miss 1 by no more than a millionth each cover the whole cost."""
    whole = abs(sum(shares) - 1) <= Fraction(len(shares), 10**6)
    return share(cost if whole else cents(Fraction(cost, 100) * sum(shares)), shares)
