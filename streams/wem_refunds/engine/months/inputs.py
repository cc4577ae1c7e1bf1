"""The monthly events that clause 9.7.1 needs, and that the engine cannot work out."""

from typing import NamedTuple

from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import EVENT_CLASSES, Effect, MarketMonth, ParticipantMonth, SpecialPrice, types_with
from wem_refunds.rules.time import days_of_month

MONTHLY_TYPES = tuple(name for name in types_with(Effect.STANDING) if "month" in EVENT_CLASSES[name].KEY)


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
