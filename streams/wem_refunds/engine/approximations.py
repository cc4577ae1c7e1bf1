"""What a market's results rest on besides the rule text, for a command to say beside them."""

from collections.abc import Iterable, Iterator

from wem_refunds.engine.facts import OBLIGATION_TYPES
from wem_refunds.engine.market import Market


def approximations(markets: Iterable[Market]) -> list[str]:
    """Nothing, unless a market uses the facts or the price of today's market."""
    parts = list(dict.fromkeys(part for market in markets for part in _rests_on(market)))
    return [f"these results are approximate, since we lack today's rule text: {'; '.join(parts)}"] if parts else []


def _rests_on(market: Market) -> Iterator[str]:
    facts = market.facts
    if any(market.rules.on(day).price_spread == "year" for day in facts.metered_days):
        yield "[notes] the price is spread evenly over the year"
    if facts.register.storage.any():
        yield "[data] a battery is obliged only in its window"
        yield "[notes] its day's price falls in that window"
        yield "[assumed] it otherwise counts as a scheduled generator"
    if any(facts.series[name].days for name in OBLIGATION_TYPES):
        yield "[assumed] how obligations and other deficits combine with outages"
    if facts.spans:
        yield "[notes] remaining capacities do not add up"
        yield "[assumed] an interval's outage is the mean of its six five minutes"
