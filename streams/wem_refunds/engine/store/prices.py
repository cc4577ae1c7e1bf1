"""Which price a facility is paid and refunds at: its record's, else its price class's, else the market's."""

from collections.abc import Iterable

import numpy as np

from wem_refunds.engine.store.register import Register
from wem_refunds.events import CapacityPrice, Facility
from wem_refunds.rules.arrays import MILLION, Floats, millionths


class Prices:
    """A market's capacity prices, in dollars per MW-year.

    `of_market` is by Capacity Year, and `of_class` by Capacity Year and price class.
    """

    def __init__(self, standing: Iterable[CapacityPrice]) -> None:
        every = {
            (event.capacity_year, event.price_class): int(millionths(event.price_per_mw_year)) / MILLION
            for event in standing
        }
        self.of_market = {year: price for (year, name), price in every.items() if not name}
        self.of_class = {(year, name): price for (year, name), price in every.items() if name}

    def by_record(self, register: Register, year: int) -> Floats:
        """P(f,t), the price of each record. It is 0 for a record that takes the market's price, if there is none."""
        market_price = self.of_market.get(year, 0)
        prices = np.full(len(register.records), market_price, np.float64)
        for name, is_named in register.price_classes.items():
            prices[is_named] = self.of_class.get((year, name), market_price)
        return register.prices(prices)

    def class_lacks_price(self, record: Facility, year: int) -> bool:
        """Whether the record falls back to the market's price."""
        name = record.price_class
        return bool(name and record.price_per_mw_year is None and (year, name) not in self.of_class)

    def source(self, record: Facility, year: int) -> str:
        """Where the record's price comes from, in words for an explanation or a monthly statement."""
        if record.price_per_mw_year is not None:
            return "the record's own"
        if self.class_lacks_price(record, year):
            return f"the market's, for {year}, as the class {record.price_class} has no price for it"
        return f"the {record.price_class} class's, for {year}" if record.price_class else f"the market's, for {year}"

    def years_changed_since(self, earlier: "Prices") -> set[int]:
        years = {year for year, _ in self.of_market.items() ^ earlier.of_market.items()}
        return years | {year for (year, _), _ in self.of_class.items() ^ earlier.of_class.items()}
