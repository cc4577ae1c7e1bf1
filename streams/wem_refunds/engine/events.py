"""The events that operators send. These classes validate them and generate `schemas/`."""

import unicodedata
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from wem_refunds.errors import BadValueError
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR, parse_clock, parse_interval

DEFAULT_MARKET = "WEM"
MAX_QUANTITY = 100_000
MAX_PRICE = 10_000_000
MAX_CODE_LENGTH = 64

Code = Annotated[str, Meta(description="Trimmed and upper-cased. 1 to 64 characters, with no `|` or `;`.")]
Stamp = Annotated[str, Meta(description="ISO 8601, on a half hour, in 2000 to 2099. No offset means +08:00.")]
Clock = Annotated[str, Meta(description="HH:MM in WA time, from 00:00 to 24:00.")]
Quantity = Annotated[float, Meta(ge=0, le=MAX_QUANTITY)]
SignedQuantity = Annotated[float, Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]
Price = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
Dollars = Annotated[float, Meta(ge=0, le=1_000_000_000)]
Month = Annotated[str, Meta(description="A Trading Month, such as 2022-11.")]
Revision = Annotated[int, Meta(ge=-(2**63) + 1, le=2**63 - 1, description="The highest revision of a fact stands.")]


class Event(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """One statement of one fact, which is identified by its market, its type and the fields in `KEY`."""

    KEY: ClassVar[tuple[str, ...]]
    TOPIC: ClassVar[str]

    market: Code = DEFAULT_MARKET
    revision: Revision = 0
    retracted: bool = False

    def check(self) -> None:
        """Raise `BadValueError` if fields that are each valid do not fit together."""


class Facility(Event, tag="facility"):
    """A facility's record, from `effective_from` until its next one."""

    KEY = ("facility", "effective_from")
    TOPIC = "standing"

    facility: Code
    effective_from: Stamp
    participant: Code
    kind: Literal["scheduled", "non_scheduled", "dsp"]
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


class CapacityPrice(Event, tag="price"):
    """The Reserve Capacity Price. Capacity Year 2022 is 2022/23."""

    KEY = ("capacity_year",)
    TOPIC = "standing"

    capacity_year: Annotated[int, Meta(ge=FIRST_YEAR, le=LAST_YEAR)]
    price_per_mw_year: Price


class Metering(Event, tag="metering"):
    """Energy sent out in an interval; for a demand side programme, energy consumed."""

    KEY = ("facility", "interval")
    TOPIC = "metering"

    facility: Code
    interval: Stamp
    energy_mwh: SignedQuantity


class FiveMinuteMetering(Event, tag="five_minute_metering"):
    """Energy in five minutes. Six add up to the interval's reading, unless a `metering` event gives it."""

    KEY = ("facility", "dispatch_interval")
    TOPIC = "metering"

    facility: Code
    dispatch_interval: Annotated[str, Meta(description="The start of the five minutes, in ISO 8601.")]
    energy_mwh: SignedQuantity


class Dispatch(Event, tag="dispatch"):
    """Whether a facility was dispatched or passed a test, and a demand side programme's shortfall."""

    KEY = ("facility", "interval")
    TOPIC = "metering"

    facility: Code
    interval: Stamp
    dispatched: bool | None = None
    test_passed: bool = False
    shortfall_mw: Quantity = 0


class Outage(Event, tag="outage"):
    """A facility's total outage of one kind in an interval."""

    KEY = ("facility", "interval", "kind")
    TOPIC = "outages"

    facility: Code
    interval: Stamp
    kind: Literal["forced", "planned", "consequential"]
    mw: Quantity


class OutageIssue(Event, tag="outage_issue"):
    """A complete list of these intervals' outages was sent at this revision. Those at lower revisions are void."""

    KEY = ("first_interval", "last_interval")
    TOPIC = "outages"

    first_interval: Stamp
    last_interval: Stamp

    def check(self) -> None:
        if parse_interval(self.first_interval) > parse_interval(self.last_interval):
            raise BadValueError("first_interval must not be after last_interval")


class Forecast(Event, tag="forecast"):
    """The operator's forecast for an interval. The maps are from facility code to MW."""

    KEY = ("interval",)
    TOPIC = "forecasts"

    interval: Stamp
    load_mw: Quantity
    non_scheduled_mw: Quantity = 0
    available_mw: dict[str, Quantity] = {}
    dsp_load_mw: dict[str, Quantity] = {}


class Position(Event, tag="position"):
    """A participant's aggregated position in an interval, for clause 4.26.2."""

    KEY = ("participant", "interval")
    TOPIC = "positions"

    participant: Code
    interval: Stamp
    rcoq_mw: Quantity
    forced_outage_mw: Quantity = 0
    pre_stem_forced_outage_mw: Quantity = 0
    load_rcoq_mw: Quantity = 0
    net_contract_mwh: SignedQuantity = 0
    plan_shortfall_mwh: Quantity = 0
    own_demand_mwh: Quantity = 0
    stem_mwh: Quantity = 0
    ancillary_mwh: Quantity = 0
    dispatch_schedule_mwh: Quantity = 0
    metered_schedule_mwh: Quantity = 0
    stem_submission: bool = True
    stem_suspended: bool = False
    generation_corporation: bool = False


class ParticipantMonth(Event, tag="participant_month"):
    """A participant's inputs to clause 9.7.1. `intermittent_load_mw` is summed over the month's intervals."""

    KEY = ("participant", "month")
    TOPIC = "standing"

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

    facility: Code
    month: Month
    participant: Code
    credits_mw: Quantity
    price_per_mw_year: Price
    bilateral_credits_mw: Quantity = 0

    def check(self) -> None:
        if self.bilateral_credits_mw > self.credits_mw:
            raise BadValueError("bilateral_credits_mw must be at most credits_mw")


def type_name(event_class: type[Event]) -> str:
    return str(event_class.__struct_config__.tag)


EVENT_CLASSES: dict[str, type[Event]] = {
    type_name(event_class): event_class
    for event_class in (
        Facility,
        CapacityPrice,
        Metering,
        FiveMinuteMetering,
        Dispatch,
        Outage,
        OutageIssue,
        Forecast,
        Position,
        ParticipantMonth,
        MarketMonth,
        SpecialPrice,
    )
}


def clean_code(text: str) -> str:
    """A facility, participant or market code in the one form in which it is kept."""
    code = unicodedata.normalize("NFC", text.strip().upper())
    if not code:
        raise BadValueError("the code is empty")
    if len(code) > MAX_CODE_LENGTH:
        raise BadValueError(f"the code is longer than {MAX_CODE_LENGTH} characters")
    if "|" in code or ";" in code or not code.isprintable():
        raise BadValueError(f"{code!r} may not hold |, ; or a control character")
    return code
