"""The events of the topic `forecasts`: the operator's forecasts, and its figure for spare capacity."""

from typing import Annotated, Literal

from msgspec import Meta

from wem_refunds.errors import BadValueError
from wem_refunds.events.base import (
    Effect,
    Event,
    Quantity,
    Stamp,
    VisibleTo,
)


class Forecast(Event, tag="forecast"):
    """The operator's forecast for an interval. The maps are from facility code to MW."""

    KEY = ("interval",)
    TOPIC = "forecasts"
    EFFECT = Effect.FORECASTS
    VISIBLE_TO = VisibleTo.OPERATOR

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
    EFFECT = Effect.INTERVALS
    VISIBLE_TO = VisibleTo.EVERYONE

    interval: Stamp
    spare_mw: Quantity
