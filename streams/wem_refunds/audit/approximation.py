"""Where results rest on something other than the rule text."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from wem_refunds.audit.tree import ASSUMED, DATA, NOTES, Step
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import OBLIGATION_TYPES
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of

WHY = "the rule text after 2015 was not available"
KEY_TO_MARKS = (
    "[data] was seen in the operator's files, [notes] is from third parties' notes and was not checked against the "
    "Rules, and [assumed] is this program's choice."
)
APPROXIMATE = f"these figures are approximate, because {WHY}"


class Premise(NamedTuple):
    subject: str
    mark: str
    text: str


_OF_THE_YEARS_PRICE = (
    Premise("Price", NOTES, "an interval's price is the year's price over the Capacity Year's intervals"),
    Premise("Factor", ASSUMED, "its slope and floor, the caps and the rebates are those of 2015"),
)
_OF_BATTERIES = (
    Premise("Batteries", DATA, "they are obliged only in their window"),
    Premise("Batteries' Y", NOTES, "a day's price falls on the intervals of the window alone"),
    Premise("Batteries' other terms", ASSUMED, "they are those of scheduled generators, and charging adds no spare"),
)
_OF_OBLIGATIONS = (Premise("Obligations", ASSUMED, "the operator's figure limits both spare capacity and the deficit"),)
_OF_DEFICITS = (
    Premise("Causes of deficits", NOTES, "planned outages, offer and charge shortfalls, and not being in service"),
    Premise("Deficits", ASSUMED, "those that the operator determined add to the forced outage, up to the credits"),
)
_OF_SPANS = (
    Premise("Remaining capacity", NOTES, "where outage spans overlap, the lowest counts"),
    Premise("Outage spans", ASSUMED, "an interval's outage is the mean of its six five-minute values"),
)


def premises(market: Market, intervals: range) -> list[Premise]:
    """Anyone's facts count, since they move everyone's factors and rebates. None is named."""
    facts, register, first, last = market.facts, market.facts.register, intervals[0], intervals[-1]
    days = range(first // INTERVALS_PER_DAY, last // INTERVALS_PER_DAY + 1)

    def has(name: str) -> bool:
        spans = (first_and_last_of(day) for day in facts.series[name].days if day in days)
        return any(facts.series[name].standing(max(first, start), min(last, end)).size for start, end in spans)

    has_obligations, has_deficits = map(has, OBLIGATION_TYPES)
    has_spans = bool(facts.spans and facts.spans.overlapping(first - market.rules.longest_outage_window + 1, last).size)
    return [
        *_OF_THE_YEARS_PRICE * any(own.price_spread == "year" for _, own in market.rules.stretches(days)),
        *_OF_BATTERIES * bool((register.storage & (register.start <= last) & (first < register.stop)).any()),
        *_OF_OBLIGATIONS * has_obligations,
        *_OF_DEFICITS * has_deficits,
        *_OF_SPANS * has_spans,
    ]


def approximation_steps(market: Market, intervals: range) -> list[Step]:
    """Nothing, for results that rest on the rule text alone."""
    steps = [Step(own.subject, own.text, marks=[own.mark]) for own in premises(market, intervals)]
    return [Step("approximation", WHY, formula="any clause named is that of 2015", steps=steps)] * bool(steps)


def approximations(markets: Iterable[Market]) -> list[str]:
    """The same as a note, for a command to give beside all its results."""
    metered = ((own, own.facts.earliest_metered, own.facts.latest_metered) for own in markets)
    found = (premises(own, range(first, last + 1)) for own, first, last in metered if first and last)
    lines = dict.fromkeys(f"[{own.mark}] {own.subject}: {own.text}" for own in chain.from_iterable(found))
    return [f"these results are approximate, because {WHY}. {'. '.join(lines)}"] * bool(lines)
