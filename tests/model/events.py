"""Events as exact statements, and which of a fact's statements stands."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction
from itertools import takewhile

from tests.model.trading_time import five_minutes, interval

KEY_FIELDS = {
    "facility": ("facility", "effective_from"),
    "capacity_credits": ("facility", "capacity_year"),
    "price": ("capacity_year",),
    "metering": ("facility", "interval"),
    "five_minute_metering": ("facility", "dispatch_interval"),
    "meter": ("nmi",),
    "meter_day": ("nmi", "channel", "date"),
    "contested_rows": ("facility", "interval", "of"),
    "dispatch": ("facility", "interval"),
    "outage": ("facility", "interval", "kind"),
    "outage_issue": ("first_interval", "last_interval"),
    "forecast": ("interval",),
    "spare_capacity": ("interval",),
    "position": ("participant", "interval"),
    "market_month": ("month",),
    "participant_month": ("participant", "month"),
    "special_price": ("facility", "month"),
    "obligation": ("facility", "interval"),
    "deficit": ("facility", "interval", "cause"),
    "storage_window": ("trading_day",),
    "outage_span": ("facility", "id"),
}
INTERVAL_FIELDS = ("interval", "effective_from", "first_interval", "last_interval")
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
    if field in INTERVAL_FIELDS:
        return interval(value)
    if field == "dispatch_interval":
        return five_minutes(value)
    if field in ("revision", "capacity_year", "issued"):
        return int(value)
    if field in ("available_mw", "dsp_load_mw", "by_participant"):
        return {code(name): quantity(number) for name, number in value.items() if number is not None}
    if field == "price_class":
        return value.strip().lower()
    if field in ("spans", "later_steps"):
        return [parse_fields(span) for span in value]
    if field == "energy_mwh" and isinstance(value, list):
        # A channel's values are rounded only once they have been added up.
        return [None if mwh is None else Fraction(str(mwh)) for mwh in value]
    if field.endswith(("_mw", "_mwh", "_cost")) or field in OTHER_QUANTITIES:
        return quantity(value)
    return value


def parse_fields(fields: dict) -> dict:
    return {field: parse_field(field, value) for field, value in fields.items() if value is not None}


def parse(event: dict) -> dict:
    return {"market": "WEM", "revision": 0, "retracted": False} | parse_fields(event)


def identity(fact: dict) -> tuple:
    price_class = [fact.get("price_class")] if fact["type"] == "price" else []
    return (fact["market"], fact["type"], *(fact[field] for field in KEY_FIELDS[fact["type"]]), *price_class)


def highest(statements: Iterable[dict]) -> dict | None:
    """The one of highest revision, and the later at a tie. It may be a retraction."""
    return max(reversed(list(statements)), key=lambda statement: statement["revision"], default=None)


def unvoided(ranked: list[dict]) -> list[dict]:
    """Of statements ranked lowest first, those above every retraction, highest first."""
    return list(takewhile(lambda statement: not statement["retracted"], reversed(ranked)))


class Statements:
    """All that one market's events say, in the order in which they said it."""

    def __init__(self):
        self.by_type = defaultdict(lambda: defaultdict(list))

    def add(self, statement: dict) -> None:
        _, event_type, *key = identity(statement)
        self.by_type[event_type][tuple(key)].append(statement)

    def by_fact(self, event_type: str) -> dict[tuple, list[dict]]:
        return dict(self.by_type[event_type])

    def last_words(self, event_type: str) -> list[dict]:
        return [highest(statements) for statements in self.by_type[event_type].values()]

    def standing(self, event_type: str) -> list[dict]:
        return [statement for statement in self.last_words(event_type) if not statement["retracted"]]
