"""The events of the topic `outages`: outages, obligations and deficits."""

from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct, to_builtins

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import (
    Code,
    Effect,
    Event,
    Quantity,
    Stamp,
    VisibleTo,
)
from wem_refunds.rules.time import (
    five_minutes_stamp,
    parse_five_minutes,
    parse_interval,
)

MOST_SPAN_DAYS = 3_660
FIVE_MINUTES_PER_DAY = 288
OutageKind = Literal["forced", "planned", "consequential"]
FiveMinutes = Annotated[str, Meta(description="ISO 8601, on a multiple of five minutes. No offset means +08:00.")]


class Outage(Event, tag="outage"):
    """A facility's total outage of one kind in an interval."""

    KEY = ("facility", "interval", "kind")
    TOPIC = "outages"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("mw",)

    facility: Code
    interval: Stamp
    kind: Literal["forced", "planned", "consequential"]
    mw: Quantity
    source_kind: Literal["ex_ante", "ex_post"] | None = None


class OutageIssue(Event, tag="outage_issue"):
    """A complete list of these intervals' outages was sent at this revision. Those at lower revisions are void."""

    KEY = ("first_interval", "last_interval")
    TOPIC = "outages"
    EFFECT = Effect.STANDING
    VISIBLE_TO = VisibleTo.EVERYONE

    first_interval: Stamp
    last_interval: Stamp

    def check(self) -> None:
        if parse_interval(self.first_interval) > parse_interval(self.last_interval):
            raise BadValueError("first_interval must not be after last_interval")


class Obligation(Event, tag="obligation"):
    """The operator's Reserve Capacity Obligation Quantity for a scheduled or storage facility."""

    KEY = ("facility", "interval")
    TOPIC = "outages"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("rcoq_mw",)

    facility: Code
    interval: Stamp
    rcoq_mw: Quantity


class Deficit(Event, tag="deficit"):
    """A deficit that the operator determined for a scheduled or storage facility, besides its forced outage."""

    KEY = ("facility", "interval", "cause")
    TOPIC = "outages"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("mw",)

    facility: Code
    interval: Stamp
    cause: Literal["planned_outage", "offer_shortfall", "charge_shortfall", "not_in_service"]
    mw: Quantity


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
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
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
