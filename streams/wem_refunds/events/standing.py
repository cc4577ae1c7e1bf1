"""The events of the topic `standing`: the register, prices, meters, storage windows and monthly inputs."""

from itertools import combinations
from typing import Annotated, Literal

from msgspec import Meta, Struct

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import (
    MAX_QUANTITY,
    Channel,
    Clock,
    Code,
    Date,
    Dollars,
    Effect,
    Event,
    Month,
    Price,
    PriceClass,
    Quantity,
    Stamp,
    VisibleTo,
    clean_code,
)
from wem_refunds.rules.time import (
    FIRST_YEAR,
    LAST_YEAR,
    check_window,
    parse_clock,
    parse_date,
)


class Facility(Event, tag="facility"):
    """A facility's record, from `effective_from` until its next one."""

    KEY = ("facility", "effective_from")
    TOPIC = "standing"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.NAMED_PARTICIPANT

    facility: Code
    effective_from: Stamp
    participant: Code
    kind: Literal["scheduled", "non_scheduled", "dsp", "storage"]
    credits_mw: Quantity
    status: Literal["operating", "new", "unproven"] = "operating"
    sent_out_capacity_mw: Quantity | None = None
    relevant_level: bool = False
    price_per_mw_year: Price | None = None
    required_level_mw: Quantity | None = None
    second_highest_mwh: Quantity = 0
    reported_level_mw: Quantity = 0
    relevant_demand_mw: Quantity | None = None
    min_load_mw: Quantity | None = None
    max_hours: Annotated[float, Meta(ge=0.000001, le=24)] | None = None
    available_from: Clock = "00:00"
    available_to: Clock = "24:00"
    business_days_only: bool = False
    takes_listed_credits: Annotated[bool, Meta(description="Its credits are left to `capacity_credits`.")] = False
    price_class: PriceClass | None = None

    def check(self) -> None:
        if self.status == "unproven" and self.kind != "non_scheduled":
            raise BadValueError("status: only a non_scheduled generator can be unproven")
        if self.status == "new" and self.kind == "dsp":
            raise BadValueError("status: only a generator can be new")
        if self.status == "unproven" and self.required_level_mw is None:
            raise BadValueError("required_level_mw is missing: an unproven generator needs it")
        for name in ("relevant_demand_mw", "min_load_mw", "max_hours"):
            if self.kind == "dsp" and getattr(self, name) is None:
                raise BadValueError(f"{name} is missing: a dsp needs it")
        if parse_clock(self.available_from) >= parse_clock(self.available_to):
            raise BadValueError("available_from must be before available_to")
        if self.kind == "storage":
            check_window(self.available_from, self.available_to, "available_from", "available_to")


class CapacityCredits(Event, tag="capacity_credits"):
    """A facility's credits as the operator lists them for a Capacity Year. Its records give everything else."""

    KEY = ("facility", "capacity_year")
    TOPIC = "standing"
    EFFECT = Effect.THROUGH_OTHER_FACTS
    VISIBLE_TO = VisibleTo.OPERATOR

    facility: Code
    capacity_year: Annotated[int, Meta(ge=FIRST_YEAR, le=LAST_YEAR)]
    credits_mw: Quantity


class CapacityPrice(Event, tag="price"):
    """The Reserve Capacity Price. Capacity Year 2022 is 2022/23.

    With a `price_class`, it is the price of only those facilities whose record names that class.
    """

    KEY = ("capacity_year",)
    OPTIONAL_KEY = ("price_class",)
    TOPIC = "standing"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.EVERYONE

    capacity_year: Annotated[int, Meta(ge=FIRST_YEAR, le=LAST_YEAR)]
    price_per_mw_year: Price
    price_class: PriceClass | None = None


class ParticipantMonth(Event, tag="participant_month"):
    """A participant's inputs to clause 9.7.1. `intermittent_load_mw` is summed over the month's intervals."""

    KEY = ("participant", "month")
    TOPIC = "standing"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.NAMED_PARTICIPANT

    participant: Code
    month: Month
    bilateral_credits_mw: Quantity = 0
    intermittent_load_mw: Annotated[float, Meta(ge=0, le=MAX_QUANTITY * 31 * 48)] = 0
    supplementary_payment: Dollars = 0
    shortfall_share: Annotated[float, Meta(ge=0, le=1)] = 0
    ircr_mw: Quantity = 0


class MarketMonth(Event, tag="market_month"):
    """The market's inputs to clause 9.7.1. `shared_cost` is that of clause 4.28.1(b) alone."""

    KEY = ("month",)
    TOPIC = "standing"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.EVERYONE

    month: Month
    targeted_cost: Dollars
    shared_cost: Dollars
    load_following_cost: Dollars = 0
    drawn_security: Dollars = 0
    total_ircr_mw: Annotated[float, Meta(ge=0.000001, le=MAX_QUANTITY)] | None = None


class SpecialPrice(Event, tag="special_price"):
    """Credits of a facility that are paid at a Special Price in one month, and how many of them were traded."""

    KEY = ("facility", "month")
    TOPIC = "standing"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.NAMED_HOLDER

    facility: Code
    month: Month
    participant: Code
    credits_mw: Quantity
    price_per_mw_year: Price
    bilateral_credits_mw: Quantity = 0

    def check(self) -> None:
        if self.bilateral_credits_mw > self.credits_mw:
            raise BadValueError("bilateral_credits_mw must be at most credits_mw")


class MeterSpan(Struct, omit_defaults=True, gc=False):
    """A meter's channels that count toward a facility on some dates. No channels means all that the meter declares."""

    facility: Code
    channels: list[Channel] = []
    kind: Literal["generator", "dsp"] | None = None
    first_date: Date | None = None
    last_date: Date | None = None

    @property
    def days(self) -> range:
        first = parse_date(self.first_date) if self.first_date else 0
        return range(first, parse_date(self.last_date) + 1 if self.last_date else 1 << 20)


class Meter(Event, tag="meter"):
    """Which facility a revenue meter's channels count toward, and when."""

    KEY = ("nmi",)
    TOPIC = "standing"
    EFFECT = Effect.THROUGH_OTHER_FACTS
    VISIBLE_TO = VisibleTo.OPERATOR
    FLAT = False

    nmi: Code
    spans: Annotated[list[MeterSpan], Meta(max_length=200)]

    def check(self) -> None:
        if not all(span.days for span in self.spans):
            raise BadValueError(f"{self.nmi} has dates that end before they start")
        for one, other in combinations(self.spans, 2):
            shared = set(one.channels) & set(other.channels) or not (one.channels or other.channels)
            overlap = max(one.days.start, other.days.start) < min(one.days.stop, other.days.stop)
            if shared and overlap and clean_code(one.facility) != clean_code(other.facility):
                raise BadValueError(f"{self.nmi} is mapped to two facilities")
            if shared and overlap and one.kind and other.kind and one.kind != other.kind:
                raise BadValueError(f"{self.nmi} is given two kinds")


class StorageWindow(Event, tag="storage_window"):
    """When batteries are obliged on a Trading Day. `end` is not included."""

    KEY = ("trading_day",)
    TOPIC = "standing"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.EVERYONE
    STAND_INS = {"start": "", "end": ""}

    trading_day: Date
    start: Clock
    end: Clock

    def check(self) -> None:
        check_window(self.start, self.end, "start", "end")

    def respelled(self) -> dict[str, str]:
        return {name: "{:02}:{:02}".format(*divmod(parse_clock(getattr(self, name)), 60)) for name in ("start", "end")}
