"""The events that operators send. These classes validate them and generate `schemas/`."""

from itertools import combinations
from typing import Annotated, Literal

from msgspec import Meta, Struct

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import DEFAULT_MARKET as DEFAULT_MARKET
from wem_refunds.events.base import MAX_CODE_LENGTH as MAX_CODE_LENGTH
from wem_refunds.events.base import MAX_PRICE as MAX_PRICE
from wem_refunds.events.base import MAX_QUANTITY as MAX_QUANTITY
from wem_refunds.events.base import SOURCE_KINDS as SOURCE_KINDS
from wem_refunds.events.base import (
    Channel,
    Clock,
    Code,
    Date,
    Dollars,
    Month,
    Price,
    PriceClass,
    Quantity,
    SignedQuantity,
    Stamp,
)
from wem_refunds.events.base import Event as Event
from wem_refunds.events.base import Revision as Revision
from wem_refunds.events.base import clean_code as clean_code
from wem_refunds.events.base import type_name as type_name
from wem_refunds.events.internal import Acknowledgement as Acknowledgement
from wem_refunds.events.internal import InputWarning as InputWarning
from wem_refunds.events.internal import RecordedRules as RecordedRules
from wem_refunds.events.internal import SettlementRun as SettlementRun
from wem_refunds.events.reformed import Deficit as Deficit
from wem_refunds.events.reformed import Obligation as Obligation
from wem_refunds.events.reformed import OutageSpan as OutageSpan
from wem_refunds.events.reformed import StorageWindow as StorageWindow
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR, check_window, parse_clock, parse_date, parse_interval


class Facility(Event, tag="facility"):
    """A facility's record, from `effective_from` until its next one."""

    KEY = ("facility", "effective_from")
    TOPIC = "standing"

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

    capacity_year: Annotated[int, Meta(ge=FIRST_YEAR, le=LAST_YEAR)]
    price_per_mw_year: Price
    price_class: PriceClass | None = None


class Metering(Event, tag="metering"):
    """Energy sent out in an interval; for a demand side programme, energy consumed."""

    KEY = ("facility", "interval")
    TOPIC = "metering"

    facility: Code
    interval: Stamp
    energy_mwh: SignedQuantity
    source_kind: Literal["scada", "meter"] | None = None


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
    source_kind: Literal["ex_ante", "ex_post"] | None = None


class ContestedRows(Event, tag="contested_rows"):
    """One file gave a reading or an outage under several participants. That of the facility's holder counts."""

    KEY = ("facility", "interval", "of")
    TOPIC = "metering"
    FLAT = False

    facility: Code
    interval: Stamp
    of: Literal["metering", "forced", "planned", "consequential"]
    by_participant: dict[str, SignedQuantity]
    source_kind: Literal["scada", "meter", "ex_ante", "ex_post"]

    def check(self) -> None:
        if self.source_kind not in SOURCE_KINDS["metering" if self.of == "metering" else "outage"]:
            raise BadValueError(f"source_kind: {self.source_kind} is no source of {self.of}")
        if self.of != "metering" and any(mw < 0 for mw in self.by_participant.values()):
            raise BadValueError("by_participant: an outage must be at least 0 MW")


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
    states_only: Annotated[
        list[Literal["load_mw", "non_scheduled_mw", "available_mw", "dsp_load_mw"]],
        Meta(description="If given, the other quantities are left as they were."),
    ] = []
    amends_only: Annotated[bool, Meta(description="It changes a forecast, but makes none by itself.")] = False
    total_outage_mw: Annotated[
        Quantity | None, Meta(description="The operator's total of all outages. It only checks those that were sent.")
    ] = None

    def check(self) -> None:
        if self.amends_only and not self.states_only:
            raise BadValueError("states_only is missing: amends_only needs it")

    def part(self) -> str:
        return ",".join(sorted(set(self.states_only))) + "+" * self.amends_only


class SpareCapacity(Event, tag="spare_capacity"):
    """The operator's own figure for an interval's spare capacity. It replaces the one worked out from readings."""

    KEY = ("interval",)
    TOPIC = "forecasts"

    interval: Stamp
    spare_mw: Quantity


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


class MeterSpan(Struct, omit_defaults=True, gc=False):
    """These channels count toward the facility on these dates. With none listed, all that the meter declares."""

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


class MeterDay(Event, tag="meter_day"):
    """One channel of a revenue meter, for the 48 half hours from midnight. B channels are sent out, and E consumed."""

    KEY = ("nmi", "channel", "date")
    TOPIC = "metering"
    FLAT = False

    nmi: Code
    channel: Channel
    date: Date
    energy_mwh: Annotated[list[SignedQuantity | None], Meta(min_length=48, max_length=48)]
    quality: Annotated[
        str,
        Meta(
            pattern="^[ASFEN]{48}$(?!\\n)",
            description="Actual, Substituted, Final substitute, forward Estimate or Null.",
        ),
    ] = "A" * 48
    declared: Annotated[list[Channel], Meta(description="The energy channels that the meter says it has.")] = []
    issued: Annotated[int, Meta(ge=0, le=2**62, description="At equal revisions, the higher stands.")] = 0

    def measured(self) -> list[bool]:
        """By half hour. A forward estimate is not a reading, and a null is not 0."""
        return [mwh is not None and flag not in "EN" for mwh, flag in zip(self.energy_mwh, self.quality, strict=True)]

    def part(self) -> str:
        measured = self.measured()
        return "" if all(measured) else f"{sum(given << slot for slot, given in enumerate(measured)):x}"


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
        SpareCapacity,
        CapacityCredits,
        Meter,
        MeterDay,
        ContestedRows,
        Obligation,
        Deficit,
        StorageWindow,
        OutageSpan,
        InputWarning,
        Acknowledgement,
        RecordedRules,
        SettlementRun,
    )
}
