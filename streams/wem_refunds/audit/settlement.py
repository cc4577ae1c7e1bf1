"""Explains a participant's settlement amount for a month, under clause 9.7.1."""

import msgspec

from wem_refunds.audit.evidence import fact_step
from wem_refunds.audit.tree import ASSUMED, NOTES, Step, shown
from wem_refunds.audit.visibility import OTHERS, Holdings
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.inputs import monthly_facts
from wem_refunds.engine.months.statements import SettledMonth
from wem_refunds.events import Event
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.reformed import intervals_to_a_months_price
from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of, days_of_month, intervals_of_month

_AT_THE_PRICE = ("bilateral_credits", "intermittent_load_refund")


def event_step(event: Event) -> Step:
    return fact_step({**msgspec.to_builtins(event), "revision": event.revision})


def _part_of_year(market: Market, month: int) -> str:
    """A formula for the month's share of the year's price. Empty if that is the twelfth which the rule text gives."""
    stretches = list(market.rules.stretches(days_of_month(month)))
    parts = (
        f"{len(days) * INTERVALS_PER_DAY:,} / {12 * intervals_to_a_months_price(month, parameters):,}"
        for days, parameters in stretches
    )
    return f"({' + '.join(parts)})" * any(parameters.price_spread == "year" for _, parameters in stretches)


def settlement_steps(
    market: Market, settled: SettledMonth, participant: str, holdings: Holdings | None = None
) -> list[Step]:
    """The steps, or none for a month with no monthly events. With `holdings`, only what the participant may see."""
    given, settlement = monthly_facts(market.facts, settled.month), market.settlement(settled)
    if given.market is None or settlement.awaited:
        awaited = dict.fromkeys(OTHERS if holdings and code != participant else code for code in settlement.awaited)
        whose = ", ".join(sorted(awaited, key=lambda code: code == OTHERS))
        lacking = f"participant_month events of {whose}" if given.market else "market_month event"
        return [Step("settlement_amount", None, "$", "9.7.1", f"it awaits the {lacking}")] * bool(
            given.market or given.participants
        )
    inputs, costs, statement = given.participants[participant], given.market, settled.statements[participant]
    price = shown(market.facts.prices[capacity_year_of(settled.month)])
    relief = to_dollars(sum(each.relief_cents for each in settled.statements.values()))
    others = settlement.terms.values()
    whole = Step(
        "Shared Reserve Capacity Cost",
        to_dollars(settlement.shared_cost),
        "$",
        "4.28.4",
        f"{shown(costs.shared_cost)} + supplementary {shown(to_dollars(sum(t.supplementary_payment for t in others)))} "
        f"- drawn security {shown(costs.drawn_security)} "
        f"- Intermittent Load refunds {shown(to_dollars(sum(t.intermittent_load_refund for t in others)))} "
        f"+ cap relief {shown(relief)} - unallocated {shown(to_dollars(settled.unallocated_cents))}",
    )
    share = f"IRCR {shown(inputs.ircr_mw)} / {shown(settlement.total_ircr_mw)} MW"
    span = intervals_of_month(settled.month)
    special = [
        event_step(each)
        for each in given.special_prices.values()
        if each.participant == participant and (holdings is None or holdings.periods(each.facility, span))
    ]
    part_of_year = _part_of_year(market, settled.month)
    months_price = f"{price} x {part_of_year}" if part_of_year else f"{price} / 12"
    y = f"{months_price} / {len(span):,}"
    described = {
        "bilateral_credits": (
            "9.7.1",
            f"{shown(inputs.bilateral_credits_mw)} MW x {months_price}, and any at special prices",
            special,
        ),
        "intermittent_load_refund": ("4.28A.1", f"{shown(inputs.intermittent_load_mw)} MW x Y, which is {y}", []),
        "supplementary_payment": ("9.7.1", "as given", []),
        "targeted_cost": (
            "9.7.1",
            f"{shown(costs.targeted_cost)} x shortfall share {shown(inputs.shortfall_share)}",
            [],
        ),
        "shared_cost": ("9.7.1", f"{shown(whole.value)} x {share}", [whole]),
        "load_following_credit": ("9.7.1", f"{shown(costs.load_following_cost)} x {share}", []),
    }
    cents = settlement.terms[participant]._asdict()
    terms = [
        Step(name, to_dollars(cents[name]), "$", clause, text, steps=steps).marked(
            NOTES, ASSUMED, when=bool(part_of_year) and name in _AT_THE_PRICE
        )
        for name, (clause, text, steps) in described.items()
    ]
    formula = (
        f"capacity payment {shown(to_dollars(statement.capacity_payment_cents))} "
        f"+ net {shown(to_dollars(statement.net_cents))} "
        "- bilateral - Intermittent Load + supplementary - targeted - shared + load following"
    )
    steps = [*terms, event_step(inputs), event_step(costs)]
    return [Step("settlement_amount", to_dollars(cents["settlement_amount"]), "$", "9.7.1", formula, steps=steps)]
