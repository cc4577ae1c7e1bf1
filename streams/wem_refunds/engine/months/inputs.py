"""Look up a month's input events for the settlement amount of clause 9.7.1, such as costs and special prices."""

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
    first_day, documents = [days_of_month(month).start], facts.documents
    return MonthlyFacts(
        next(documents["market_month"].standing(MarketMonth, first_day), None),
        {event.participant: event for event in documents["participant_month"].standing(ParticipantMonth, first_day)},
        {event.facility: event for event in documents["special_price"].standing(SpecialPrice, first_day)},
    )
