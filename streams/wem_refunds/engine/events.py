"""The events that operators send. These classes validate them and generate `schemas/`."""

import sys
import unicodedata
from datetime import date
from itertools import combinations, pairwise
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct, field

from wem_refunds.errors import BadValueError
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR, parse_clock, parse_date, parse_interval

DEFAULT_MARKET = "WEM"
MAX_QUANTITY = 100_000
MAX_PRICE = 10_000_000
MAX_CODE_LENGTH = 64
# For each type, the weaker source and then the stronger, which stands over it whatever their revisions.
SOURCE_KINDS = {"metering": ("scada", "meter"), "outage": ("ex_ante", "ex_post")}

Code = Annotated[str, Meta(description="Trimmed and upper-cased. 1 to 64 characters, with no `|` or `;`.")]
Stamp = Annotated[str, Meta(description="ISO 8601, on a half hour, in 2000 to 2099. No offset means +08:00.")]
Clock = Annotated[str, Meta(description="HH:MM in WA time, from 00:00 to 24:00.")]
Quantity = Annotated[float, Meta(ge=0, le=MAX_QUANTITY)]
SignedQuantity = Annotated[float, Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]
Price = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
Dollars = Annotated[float, Meta(ge=0, le=1_000_000_000)]
Month = Annotated[str, Meta(description="A Trading Month, such as 2022-11.")]
Date = Annotated[str, Meta(description="A calendar date such as 2022-11-15, from midnight in WA.")]
Channel = Annotated[str, Meta(pattern="^[BE][A-Z0-9]{0,3}$(?!\\n)", description="An energy channel, such as B1 or E1.")]
Revision = Annotated[int, Meta(ge=-(2**63) + 1, le=2**63 - 1, description="The highest revision of a fact stands.")]


class Event(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """One statement of one fact, which is identified by its market, its type and the fields in `KEY`."""

    KEY: ClassVar[tuple[str, ...]]
    TOPIC: ClassVar[str]
    # Whether a row of a table can hold one.
    FLAT: ClassVar[bool] = True

    market: Code = DEFAULT_MARKET
    revision: Revision = 0
    retracted: bool = False

    def check(self) -> None:
        """Raise `BadValueError` if fields that are each valid do not fit together."""

    def part(self) -> str:
        """Which of its fact's quantities this states, if not all. The others are left as they were."""
        return ""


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
    takes_listed_credits: Annotated[bool, Meta(description="Its credits are left to `capacity_credits`.")] = False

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


class CapacityCredits(Event, tag="capacity_credits"):
    """A facility's credits as the operator lists them for a Capacity Year. Its records give everything else."""

    KEY = ("facility", "capacity_year")
    TOPIC = "standing"

    facility: Code
    capacity_year: Annotated[int, Meta(ge=FIRST_YEAR, le=LAST_YEAR)]
    credits_mw: Quantity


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


class InputWarning(Event, tag="input_warning"):
    """What a reader had to say about its input. It goes with the facts, so that it reaches whoever sees the results."""

    KEY = ("id",)
    TOPIC = "standing"
    FLAT = False

    id: Code
    code: Annotated[str, Meta(pattern="^[a-z][a-z0-9-]{0,63}$(?!\\n)")]
    message: Annotated[str, Meta(max_length=2_000)]
    sources: Annotated[list[Annotated[str, Meta(max_length=1_000)]], Meta(max_length=10)] = []
    count: Annotated[int, Meta(ge=1, le=2**40)] = 1


class Acknowledgement(Event, tag="acknowledgement"):
    """Someone has seen the warning with this digest. It is not shown again unless what it says changes."""

    KEY = ("id",)
    TOPIC = "standing"
    FLAT = False

    id: Code
    note: Annotated[str, Meta(max_length=2_000)] = ""


AnyDate = Annotated[str, Meta(pattern="^[0-9]{4}-[0-9]{2}-[0-9]{2}$(?!\\n)", description="Such as 2016-10-01.")]
# Far beyond any regime, and far short of what would overflow an amount.
_STEEPEST_PER_MW, _HIGHEST_FACTOR, _MOST_SPARE_MW = 1e6, 1e6, 1e9


class RecordedParameters(Parameters, frozen=True):
    """The keys of a rules file. JSON has no infinity, so a factor with no cap has the `max_factor` "uncapped"."""

    max_factor: Annotated[float, Meta(ge=0, le=sys.float_info.max)] | Literal["uncapped"]  # type: ignore[assignment]

    @property
    def cap(self) -> float:
        return float("inf") if isinstance(self.max_factor, str) else self.max_factor

    def check(self) -> None:
        curve = self.factor_curve
        slopes = [(right - left) / (right_mw - left_mw) for (left_mw, left), (right_mw, right) in pairwise(curve)]
        if max(map(abs, slopes)) > _STEEPEST_PER_MW:
            raise BadValueError(f"factor_curve moves by over {_STEEPEST_PER_MW:,.0f} in one MW")
        at_ends = curve[0][1] - slopes[0] * curve[0][0], curve[-1][1] + slopes[-1] * _MOST_SPARE_MW
        if min(self.cap, max(at_ends)) > _HIGHEST_FACTOR:
            raise BadValueError(f"factor_curve and max_factor allow a factor of over {_HIGHEST_FACTOR:,.0f}")


class RuleChange(Struct, forbid_unknown_fields=True):
    """All the parameters, as they are from this Trading Day on."""

    first_day: AnyDate = field(name="from")
    parameters: RecordedParameters


class RecordedRules(Event, tag="rules"):
    """The rules that the market was calculated under. `backup` writes it. It applies unless someone gives others."""

    KEY = ()
    TOPIC = "standing"
    FLAT = False

    commencement: AnyDate
    parameters: RecordedParameters
    holidays: list[AnyDate]
    changes: Annotated[list[RuleChange], Meta(max_length=1_000)] = []
    formulas: Annotated[int, Meta(ge=0, le=2**31, description="Of the release that wrote it.")] = 0

    def check(self) -> None:
        first_days = [change.first_day for change in self.changes]
        for name, texts in (
            ("commencement", [self.commencement]),
            ("changes", first_days),
            ("holidays", self.holidays),
        ):
            for text in texts:
                try:
                    date.fromisoformat(text)
                except ValueError:
                    raise BadValueError(f"{name}: {text} is not a date") from None
        if first_days != sorted(first_days):
            raise BadValueError("changes must be in the order of their dates")
        for parameters in (self.parameters, *(change.parameters for change in self.changes)):
            parameters.check()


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
        SpareCapacity,
        CapacityCredits,
        Meter,
        MeterDay,
        ContestedRows,
        InputWarning,
        Acknowledgement,
        RecordedRules,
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
