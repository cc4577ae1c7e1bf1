"""The events that the feeds carry. Each type is one class, which validates it and declares how the product treats it.

To add a type, declare its class in the module of its topic, and list it in `EVENT_CLASSES`. `Event` says what a
class declares. The topics, the journal's columns, the table formats and `schemas/` all follow from that.
"""

from wem_refunds.events.base import (
    DEFAULT_MARKET,
    MAX_CODE_LENGTH,
    MAX_PRICE,
    MAX_QUANTITY,
    SOURCE_KINDS,
    Effect,
    Event,
    Revision,
    VisibleTo,
    clean_code,
    type_name,
)
from wem_refunds.events.forecasts import Forecast, SpareCapacity
from wem_refunds.events.internal import Acknowledgement, InputWarning, RecordedRules, SettlementRun
from wem_refunds.events.metering import ContestedRows, Dispatch, FiveMinuteMetering, MeterDay, Metering
from wem_refunds.events.outages import Deficit, Obligation, Outage, OutageIssue, OutageSpan, OutageStep
from wem_refunds.events.positions import Position
from wem_refunds.events.standing import (
    CapacityCredits,
    CapacityPrice,
    Facility,
    MarketMonth,
    Meter,
    MeterSpan,
    ParticipantMonth,
    SpecialPrice,
    StorageWindow,
)

__all__ = [
    "DEFAULT_MARKET",
    "EVENT_CLASSES",
    "MAX_CODE_LENGTH",
    "MAX_PRICE",
    "MAX_QUANTITY",
    "SOURCE_KINDS",
    "Acknowledgement",
    "CapacityCredits",
    "CapacityPrice",
    "ContestedRows",
    "Deficit",
    "Dispatch",
    "Effect",
    "Event",
    "Facility",
    "FiveMinuteMetering",
    "Forecast",
    "InputWarning",
    "MarketMonth",
    "Meter",
    "MeterDay",
    "MeterSpan",
    "Metering",
    "Obligation",
    "Outage",
    "OutageIssue",
    "OutageSpan",
    "OutageStep",
    "ParticipantMonth",
    "Position",
    "RecordedRules",
    "Revision",
    "SettlementRun",
    "SpareCapacity",
    "SpecialPrice",
    "StorageWindow",
    "VisibleTo",
    "clean_code",
    "type_name",
    "types_with",
]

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


def types_with(*effects: Effect) -> tuple[str, ...]:
    """The names of the event types that have any of these effects."""
    return tuple(name for name, event_class in EVENT_CLASSES.items() if event_class.EFFECT in effects)
