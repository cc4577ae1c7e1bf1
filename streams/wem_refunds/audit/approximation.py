"""The premises that make a result approximate, because they do not come from the rule text."""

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
    """One such premise. `mark` gives its source: see `KEY_TO_MARKS`."""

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
    """The premises behind the results in these intervals.

    Every participant's facts count, since they move everyone's factors and rebates. No participant is named.
    """
    facts, register, first, last = market.facts, market.facts.register, intervals[0], intervals[-1]
    days = range(first // INTERVALS_PER_DAY, last // INTERVALS_PER_DAY + 1)

    def has(name: str) -> bool:
        spans = (first_and_last_of(day) for day in facts.series[name].days if day in days)
        return any(facts.series[name].standing(max(first, start), min(last, end)).size for start, end in spans)

    has_obligations, has_deficits = map(has, OBLIGATION_TYPES)
    has_spans = bool(facts.spans and facts.spans.overlapping(first - market.rules.longest_outage_window + 1, last).size)
    return [
        *_OF_THE_YEARS_PRICE * any(parameters.price_spread == "year" for _, parameters in market.rules.stretches(days)),
        *_OF_BATTERIES * bool((register.storage & (register.start <= last) & (first < register.stop)).any()),
        *_OF_OBLIGATIONS * has_obligations,
        *_OF_DEFICITS * has_deficits,
        *_OF_SPANS * has_spans,
    ]


def approximation_steps(market: Market, intervals: range) -> list[Step]:
    """The premises as a step of an explanation. Empty for results that rest on the rule text alone."""
    steps = [Step(premise.subject, premise.text, marks=[premise.mark]) for premise in premises(market, intervals)]
    return [Step("approximation", WHY, formula="any clause named is that of 2015", steps=steps)] * bool(steps)


def approximations(markets: Iterable[Market]) -> list[str]:
    """The premises as one note, for a command to print beside its results. Empty if there are none."""
    metered = ((market, market.facts.earliest_metered, market.facts.latest_metered) for market in markets)
    found = (premises(market, range(first, last + 1)) for market, first, last in metered if first and last)
    lines = dict.fromkeys(
        f"[{premise.mark}] {premise.subject}: {premise.text}" for premise in chain.from_iterable(found)
    )
    return [f"these results are approximate, because {WHY}. {'. '.join(lines)}"] * bool(lines)
