"""The events of the market since October 2023. They count under any rule set."""

from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct, to_builtins

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import Clock, Code, Date, Event, Quantity, Stamp
from wem_refunds.rules.time import check_window, five_minutes_stamp, parse_clock, parse_five_minutes

MOST_SPAN_DAYS = 3_660
FIVE_MINUTES_PER_DAY = 288
OutageKind = Literal["forced", "planned", "consequential"]
FiveMinutes = Annotated[str, Meta(description="ISO 8601, on a multiple of five minutes. No offset means +08:00.")]


class Obligation(Event, tag="obligation"):
    """The operator's Reserve Capacity Obligation Quantity for a scheduled or storage facility."""

    KEY = ("facility", "interval")
    TOPIC = "outages"

    facility: Code
    interval: Stamp
    rcoq_mw: Quantity


class Deficit(Event, tag="deficit"):
    """A deficit that the operator determined for a scheduled or storage facility, besides its forced outage."""

    KEY = ("facility", "interval", "cause")
    TOPIC = "outages"

    facility: Code
    interval: Stamp
    cause: Literal["planned_outage", "offer_shortfall", "charge_shortfall", "not_in_service"]
    mw: Quantity


class StorageWindow(Event, tag="storage_window"):
    """When batteries are obliged on a Trading Day. `end` is not included."""

    KEY = ("trading_day",)
    TOPIC = "standing"
    STAND_INS = {"start": "", "end": ""}

    trading_day: Date
    start: Clock
    end: Clock

    def check(self) -> None:
        check_window(self.start, self.end, "start", "end")

    def respelled(self) -> dict[str, str]:
        return {name: "{:02}:{:02}".format(*divmod(parse_clock(getattr(self, name)), 60)) for name in ("start", "end")}


class OutageStep(Struct, omit_defaults=True, gc=False):
    """A further stretch of an outage, with its own times, kind and size."""

    kind: OutageKind
    start: FiveMinutes
    end: FiveMinutes
    mw: Quantity | None = None
    remaining_mw: Quantity | None = None


class OutageSpan(Event, tag="outage_span"):
    """An outage as people log it, with the MW that are out or those that remain. `end` is not included.

    If both are given, the MW that are out count, and the others are checked against the facility's capacity.
    """

    KEY = ("facility", "id")
    TOPIC = "outages"
    STAND_INS = {"kind": "forced", "start": "", "end": ""}
    MAX_STEPS: ClassVar[int] = 1_000

    facility: Code
    id: Code
    kind: OutageKind
    start: FiveMinutes
    end: FiveMinutes
    mw: Quantity | None = None
    remaining_mw: Quantity | None = None
    later_steps: Annotated[
        list[OutageStep], Meta(max_length=MAX_STEPS - 1, description="In order of time, and without overlaps.")
    ] = []

    @property
    def five_minutes(self) -> range:
        return _five_minutes(self)

    def check(self) -> None:
        steps: list[OutageSpan | OutageStep] = [self, *self.later_steps]
        reached = 0
        for step in steps:
            if step.mw is None and step.remaining_mw is None:
                raise BadValueError("give one of mw and remaining_mw")
            if not (period := _five_minutes(step)):
                raise BadValueError("start must be before end, which is not included")
            if len(period) > MOST_SPAN_DAYS * FIVE_MINUTES_PER_DAY:
                raise BadValueError(f"end must be at most {MOST_SPAN_DAYS:,} days after start")
            if period.start < reached:
                raise BadValueError("later_steps: each must start at or after the end of the one before")
            reached = period.stop

    def respelled(self) -> dict[str, Any]:
        later = [to_builtins(step) | _standard_times(step) for step in self.later_steps]
        return _standard_times(self) | ({"later_steps": later} if later else {})


def _five_minutes(step: OutageSpan | OutageStep) -> range:
    edges = []
    for name in ("start", "end"):
        try:
            edges.append(parse_five_minutes(getattr(step, name)))
        except BadValueError as error:
            raise BadValueError(f"{name}: {error}") from None
    return range(*edges)


def _standard_times(step: OutageSpan | OutageStep) -> dict[str, Any]:
    period = _five_minutes(step)
    return {"start": five_minutes_stamp(period.start), "end": five_minutes_stamp(period.stop)}
