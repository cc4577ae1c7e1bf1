"""The events of the market since October 2023. They count under any rule set."""

from typing import Annotated, Literal

from msgspec import Meta

from wem_refunds.engine.event import Clock, Code, Date, Event, Quantity, Stamp
from wem_refunds.errors import BadValueError
from wem_refunds.rules.time import check_window, five_minutes_stamp, parse_clock, parse_five_minutes

MOST_SPAN_DAYS = 3_660
FIVE_MINUTES_PER_DAY = 288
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


class OutageSpan(Event, tag="outage_span"):
    """An outage as people log it, with the MW that are out or those that remain. `end` is not included."""

    KEY = ("facility", "id")
    TOPIC = "outages"
    STAND_INS = {"kind": "forced", "start": "", "end": ""}

    facility: Code
    id: Code
    kind: Literal["forced", "planned", "consequential"]
    start: FiveMinutes
    end: FiveMinutes
    mw: Quantity | None = None
    remaining_mw: Quantity | None = None

    @property
    def five_minutes(self) -> range:
        return range(self._moment("start"), self._moment("end"))

    def check(self) -> None:
        if (self.mw is None) == (self.remaining_mw is None):
            raise BadValueError("give one of mw and remaining_mw" + ", not both" * (self.mw is not None))
        if not (length := len(self.five_minutes)):
            raise BadValueError("start must be before end, which is not included")
        if length > MOST_SPAN_DAYS * FIVE_MINUTES_PER_DAY:
            raise BadValueError(f"end must be at most {MOST_SPAN_DAYS:,} days after start")

    def respelled(self) -> dict[str, str]:
        return {name: five_minutes_stamp(self._moment(name)) for name in ("start", "end")}

    def _moment(self, name: str) -> int:
        try:
            return parse_five_minutes(getattr(self, name))
        except BadValueError as error:
            raise BadValueError(f"{name}: {error}") from None
