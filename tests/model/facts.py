"""Which facts stand after a list of events, and look-ups over one market's."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from fractions import Fraction
from functools import cached_property

from tests.model.events import OUTAGE_KINDS, Statements, parse
from tests.model.forecasts import forecasts_by_interval
from tests.model.records import capacity_mw, record_at, records_by_facility
from tests.model.sources import outages, readings
from tests.model.spans import intervals_of, outage_from_spans, steps_of, timed
from tests.model.trading_time import capacity_year, capacity_year_start, first_interval, month_named, trading_month


class Market:
    def __init__(self, statements: Statements, outage_window: int, eligibility_window: int, by_year_from: date | None):
        self.by_year_from = first_interval(by_year_from or date.max)
        self.outage_window = outage_window
        self.eligibility_window = eligibility_window
        self.records = records_by_facility(statements)
        self.energy = readings(statements, self.records)
        self.outages = outages(statements, self.records)
        self.forecasts = forecasts_by_interval(statements)
        standing = statements.standing
        self.class_prices = {
            (fact["capacity_year"], fact.get("price_class")): fact["price_per_mw_year"] for fact in standing("price")
        }
        self.prices = {year: price for (year, name), price in self.class_prices.items() if name is None}
        self.operators_spare = {fact["interval"]: fact["spare_mw"] for fact in standing("spare_capacity")}
        self.obligations = {(fact["facility"], fact["interval"]): fact["rcoq_mw"] for fact in standing("obligation")}
        self.windows = {fact["trading_day"]: (fact["start"], fact["end"]) for fact in standing("storage_window")}
        self.deficits = defaultdict(dict)  # facility and interval -> cause -> MW
        for fact in standing("deficit"):
            self.deficits[fact["facility"], fact["interval"]][fact["cause"]] = fact["mw"]
        self._add_spans([timed(step) for outage in standing("outage_span") for step in steps_of(outage)])
        self.market_months = {month_named(fact["month"]): fact for fact in standing("market_month")}
        self.dispatch = defaultdict(dict)  # facility -> interval -> fact
        for fact in standing("dispatch"):
            self.dispatch[fact["facility"]][fact["interval"]] = fact
        self.positions = defaultdict(list)  # interval -> facts
        for fact in standing("position"):
            self.positions[fact["interval"]].append(fact)
        self.participant_months = defaultdict(dict)  # month -> participant -> fact
        for fact in standing("participant_month"):
            self.participant_months[month_named(fact["month"])][fact["participant"]] = fact
        self.special_prices = defaultdict(dict)  # month -> facility -> fact
        for fact in standing("special_price"):
            self.special_prices[month_named(fact["month"])][fact["facility"]] = fact

    def _add_spans(self, spans: list[dict]) -> None:
        for span in spans:
            facility, kind = span["facility"], span["kind"]
            own = [other for other in spans if other["facility"] == facility]
            for t in (t for t in intervals_of(span) if t not in self.outages[facility, kind]):
                capacity = capacity_mw(record_at(self.records.get(facility, []), t))
                self.outages[facility, kind][t] = outage_from_spans(own, capacity, kind, t)

    def part_of_year(self, period: range) -> Fraction:
        """How much of a year's price these intervals, of one month, earn."""
        month, year = trading_month(period.start), capacity_year(period.start)
        by_year = max(0, period.stop - max(period.start, self.by_year_from))
        in_year = capacity_year_start(year + 1) - capacity_year_start(year)
        return Fraction(len(period) - by_year, 12 * len(month)) + Fraction(by_year, in_year)

    @cached_property
    def metered(self) -> list[int]:
        return sorted({t for readings in self.energy.values() for t in readings})

    def record(self, facility: str, t: int) -> dict | None:
        return record_at(self.records[facility], t)

    def holders(self, t: int) -> list[dict]:
        records = [self.record(facility, t) for facility in sorted(self.records)]
        return [record for record in records if record and record["credits_mw"] > 0]

    def record_spans(self, facility: str, period: range) -> Iterator[tuple[dict, int]]:
        """Each record that is in force during the period, and for how many of its intervals."""
        return ((record, len(held)) for record, held in self.record_periods(facility, period))

    def record_periods(self, facility: str, period: range) -> Iterator[tuple[dict, range]]:
        records = self.records[facility]
        starts = [record["effective_from"] for record in records] + [period.stop]
        for record, end in zip(records, starts[1:], strict=True):
            if held := range(max(record["effective_from"], period.start), min(end, period.stop)):
                yield record, held

    def forced(self, facility: str, t: int) -> Fraction:
        return self.outages[facility, "forced"].get(t, 0)

    def outage(self, facility: str, t: int) -> Fraction:
        return sum(self.outages[facility, kind].get(t, 0) for kind in OUTAGE_KINDS)

    def is_priced(self, t: int) -> bool:
        return capacity_year(t) in self.prices

    def price(self, record: dict, t: int) -> Fraction:
        year = capacity_year(t)
        return record.get(
            "price_per_mw_year", self.class_prices.get((year, record.get("price_class")), self.prices[year])
        )


def markets(
    events: list[dict], outage_window: int, eligibility_window: int, by_year_from: date | None = None
) -> dict[str, Market]:
    by_market = defaultdict(Statements)
    for statement in map(parse, events):
        by_market[statement["market"]].add(statement)
    return {name: Market(own, outage_window, eligibility_window, by_year_from) for name, own in by_market.items()}
