"""Which facts stand after a list of events, and look-ups over one market's."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property

from tests.model.trading_time import capacity_year, interval, month_named

KEY_FIELDS = {
    "facility": ("facility", "effective_from"),
    "price": ("capacity_year",),
    "metering": ("facility", "interval"),
    "dispatch": ("facility", "interval"),
    "outage": ("facility", "interval", "kind"),
    "forecast": ("interval",),
    "position": ("participant", "interval"),
    "market_month": ("month",),
    "participant_month": ("participant", "month"),
    "special_price": ("facility", "month"),
}
OUTAGE_KINDS = ("forced", "planned", "consequential")
OTHER_QUANTITIES = (
    "mw",
    "max_hours",
    "price_per_mw_year",
    "drawn_security",
    "supplementary_payment",
    "shortfall_share",
)


def code(text: str) -> str:
    return text.strip().upper()


def quantity(number: float | str) -> Fraction:
    return round(Fraction(str(number)), 6)


def parse_field(field: str, value):
    if field in ("market", "facility", "participant"):
        return code(value)
    if field in ("interval", "effective_from"):
        return interval(value)
    if field in ("revision", "capacity_year"):
        return int(value)
    if field in ("available_mw", "dsp_load_mw"):
        return {code(facility): quantity(mw) for facility, mw in value.items() if mw is not None}
    if field.endswith(("_mw", "_mwh", "_cost")) or field in OTHER_QUANTITIES:
        return quantity(value)
    return value


def parse(event: dict) -> dict:
    given = {field: parse_field(field, value) for field, value in event.items() if value is not None}
    return {"market": "WEM", "revision": 0, "retracted": False} | given


def identity(fact: dict) -> tuple:
    return (fact["market"], fact["type"], *(fact[field] for field in KEY_FIELDS[fact["type"]]))


def standing_facts(events: list[dict]) -> list[dict]:
    """The highest revision of each fact, the later one at a tie, unless it is a retraction."""
    standing = {}
    for fact in map(parse, events):
        key = identity(fact)
        if key not in standing or fact["revision"] >= standing[key]["revision"]:
            standing[key] = fact
    return [fact for fact in standing.values() if not fact["retracted"]]


class Market:
    def __init__(self, facts: list[dict], outage_window: int, eligibility_window: int):
        self.outage_window = outage_window
        self.eligibility_window = eligibility_window
        self.records = defaultdict(list)  # facility -> records, oldest first
        self.prices = {}  # Capacity Year -> price
        self.energy = defaultdict(dict)  # facility -> interval -> MWh
        self.dispatch = defaultdict(dict)  # facility -> interval -> fact
        self.outages = defaultdict(dict)  # (facility, kind) -> interval -> MW
        self.forecasts = {}  # interval -> fact
        self.positions = defaultdict(list)  # interval -> facts
        self.market_months = {}  # month -> fact
        self.participant_months = defaultdict(dict)  # month -> participant -> fact
        self.special_prices = defaultdict(dict)  # month -> facility -> fact
        for fact in facts:
            match fact["type"]:
                case "facility":
                    self.records[fact["facility"]].append({"status": "operating"} | fact)
                case "price":
                    self.prices[fact["capacity_year"]] = fact["price_per_mw_year"]
                case "metering":
                    self.energy[fact["facility"]][fact["interval"]] = fact["energy_mwh"]
                case "dispatch":
                    self.dispatch[fact["facility"]][fact["interval"]] = fact
                case "outage":
                    self.outages[fact["facility"], fact["kind"]][fact["interval"]] = fact["mw"]
                case "forecast":
                    self.forecasts[fact["interval"]] = fact
                case "position":
                    self.positions[fact["interval"]].append(fact)
                case "market_month":
                    self.market_months[month_named(fact["month"])] = fact
                case "participant_month":
                    self.participant_months[month_named(fact["month"])][fact["participant"]] = fact
                case "special_price":
                    self.special_prices[month_named(fact["month"])][fact["facility"]] = fact
        for records in self.records.values():
            records.sort(key=lambda record: record["effective_from"])

    @cached_property
    def metered(self) -> list[int]:
        return sorted({t for readings in self.energy.values() for t in readings})

    def record(self, facility: str, t: int) -> dict | None:
        begun = [record for record in self.records[facility] if record["effective_from"] <= t]
        return begun[-1] if begun else None

    def holders(self, t: int) -> list[dict]:
        records = [self.record(facility, t) for facility in sorted(self.records)]
        return [record for record in records if record and record["credits_mw"] > 0]

    def record_spans(self, facility: str, period: range) -> Iterator[tuple[dict, int]]:
        """Each record that is in force during the period, and for how many of its intervals."""
        records = self.records[facility]
        ends = [record["effective_from"] for record in records[1:]] + [period.stop]
        for record, end in zip(records, ends, strict=True):
            count = min(end, period.stop) - max(record["effective_from"], period.start)
            if count > 0:
                yield record, count

    def forced(self, facility: str, t: int) -> Fraction:
        return self.outages[facility, "forced"].get(t, 0)

    def outage(self, facility: str, t: int) -> Fraction:
        return sum(self.outages[facility, kind].get(t, 0) for kind in OUTAGE_KINDS)

    def is_priced(self, t: int) -> bool:
        return capacity_year(t) in self.prices

    def price(self, record: dict, t: int) -> Fraction:
        return record.get("price_per_mw_year", self.prices[capacity_year(t)])


def markets(events: list[dict], outage_window: int, eligibility_window: int) -> dict[str, Market]:
    by_market = defaultdict(list)
    for fact in standing_facts(events):
        by_market[fact["market"]].append(fact)
    return {name: Market(facts, outage_window, eligibility_window) for name, facts in by_market.items()}
