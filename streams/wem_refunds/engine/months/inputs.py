"""The monthly events that clause 9.7.1 needs, and that the engine cannot work out."""

from typing import NamedTuple

from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import MarketMonth, ParticipantMonth, SpecialPrice
from wem_refunds.rules.time import days_of_month

MONTHLY_TYPES = ("market_month", "participant_month", "special_price")


class MonthlyFacts(NamedTuple):
    market: MarketMonth | None
    participants: dict[str, ParticipantMonth]
    special_prices: dict[str, SpecialPrice]


def monthly_facts(facts: Facts, month: int) -> MonthlyFacts:
    shelf, documents = [days_of_month(month).start], facts.documents
    return MonthlyFacts(
        next(documents["market_month"].standing(MarketMonth, shelf), None),
        {own.participant: own for own in documents["participant_month"].standing(ParticipantMonth, shelf)},
        {own.facility: own for own in documents["special_price"].standing(SpecialPrice, shelf)},
    )
