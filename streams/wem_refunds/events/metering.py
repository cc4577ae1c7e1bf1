"""The events of the topic `metering`: readings and dispatches."""

from typing import Annotated, Literal

from msgspec import Meta

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import (
    SOURCE_KINDS,
    Channel,
    Code,
    Date,
    Effect,
    Event,
    Quantity,
    SignedQuantity,
    Stamp,
    VisibleTo,
)


class Metering(Event, tag="metering"):
    """Energy sent out in an interval; for a demand side programme, energy consumed."""

    KEY = ("facility", "interval")
    TOPIC = "metering"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("energy_mwh",)

    facility: Code
    interval: Stamp
    energy_mwh: SignedQuantity
    source_kind: Literal["scada", "meter"] | None = None


class FiveMinuteMetering(Event, tag="five_minute_metering"):
    """Energy in five minutes. Six add up to the interval's reading, unless a `metering` event gives it."""

    KEY = ("facility", "dispatch_interval")
    TOPIC = "metering"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("energy_mwh",)

    facility: Code
    dispatch_interval: Annotated[str, Meta(description="The start of the five minutes, in ISO 8601.")]
    energy_mwh: SignedQuantity


class Dispatch(Event, tag="dispatch"):
    """Whether a facility was dispatched or passed a test, and a demand side programme's shortfall."""

    KEY = ("facility", "interval")
    TOPIC = "metering"
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.FACILITY_HOLDER
    COLUMNS = ("shortfall_mw", "dispatched", "test_passed")

    facility: Code
    interval: Stamp
    dispatched: bool | None = None
    test_passed: bool = False
    shortfall_mw: Quantity = 0


class ContestedRows(Event, tag="contested_rows"):
    """A reading or an outage that one file gave under several participants. The facility's holder's value counts."""

    KEY = ("facility", "interval", "of")
    TOPIC = "metering"
    EFFECT = Effect.THROUGH_OTHER_FACTS
    VISIBLE_TO = VisibleTo.OPERATOR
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


class MeterDay(Event, tag="meter_day"):
    """One channel of a revenue meter, for the 48 half hours from midnight. B channels are sent out, and E consumed."""

    KEY = ("nmi", "channel", "date")
    TOPIC = "metering"
    EFFECT = Effect.THROUGH_OTHER_FACTS
    VISIBLE_TO = VisibleTo.OPERATOR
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
    issued: Annotated[
        int, Meta(ge=0, le=2**62, description="When its file was made, in epoch seconds. It settles equal revisions.")
    ] = 0

    def measured(self) -> list[bool]:
        """By half hour, whether there is a reading. A forward estimate is not a reading, and a null is not 0."""
        return [mwh is not None and flag not in "EN" for mwh, flag in zip(self.energy_mwh, self.quality, strict=True)]

    def part(self) -> str:
        """The half hours that have a reading, as a bit mask in hex; or nothing, if they all do."""
        measured = self.measured()
        return "" if all(measured) else f"{sum(given << slot for slot, given in enumerate(measured)):x}"
