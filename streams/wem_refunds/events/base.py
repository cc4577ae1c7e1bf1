"""The base class `Event`, what each event type declares, and the field types that events share."""

import unicodedata
from collections.abc import Mapping
from enum import Enum, auto
from types import MappingProxyType
from typing import Annotated, Any, ClassVar

from msgspec import Meta, Struct

from wem_refunds.errors import BadValueError

DEFAULT_MARKET = "WEM"
MAX_QUANTITY = 100_000
MAX_PRICE = 10_000_000
MAX_CODE_LENGTH = 64
# For each type, the weaker source and then the stronger, which overrides it whatever their revisions.
SOURCE_KINDS = {"metering": ("scada", "meter"), "outage": ("ex_ante", "ex_post")}

Code = Annotated[str, Meta(description="Trimmed and upper-cased. 1 to 64 characters, with no `|` or `;`.")]
Stamp = Annotated[str, Meta(description="ISO 8601, on a half hour, in 2000 to 2099. No offset means +08:00.")]
Clock = Annotated[str, Meta(description="HH:MM in WA time, from 00:00 to 24:00.")]
Quantity = Annotated[float, Meta(ge=0, le=MAX_QUANTITY)]
SignedQuantity = Annotated[float, Meta(ge=-MAX_QUANTITY, le=MAX_QUANTITY)]
Price = Annotated[float, Meta(ge=0, le=MAX_PRICE)]
PriceClass = Annotated[str, Meta(description="A name such as transitional. Its letter case does not matter.")]
Dollars = Annotated[float, Meta(ge=0, le=1_000_000_000)]
Month = Annotated[str, Meta(description="A Trading Month, such as 2022-11.")]
Date = Annotated[str, Meta(description="A calendar date such as 2022-11-15, from midnight in WA.")]
Channel = Annotated[str, Meta(pattern="^[BE][A-Z0-9]{0,3}$(?!\\n)", description="An energy channel, such as B1 or E1.")]
Revision = Annotated[int, Meta(ge=-(2**63) + 1, le=2**63 - 1, description="The highest revision of a fact stands.")]
RunSerial = Annotated[
    int, Meta(ge=0, le=2**31, description="Only `backup` sets it: the `serial` of the first run that knew of this.")
]


class Effect(Enum):
    """How an event of some type bears on results. Histories use it to find the causes of a change."""

    # On the intervals that the event names, such as a reading's.
    INTERVALS = auto()
    # On a whole month or year, or from a date on, such as a price or a facility's record.
    STANDING = auto()
    # Only through other facts that are put together from it, as a reading is from a meter's channels.
    THROUGH_OTHER_FACTS = auto()
    # Only on forecast results and alerts.
    FORECASTS = auto()
    # It records the rules that results were calculated under.
    RULES = auto()
    # It changes no result, and is kept beside the facts, such as a settlement run.
    NONE = auto()


class VisibleTo(Enum):
    """Which participants may see an event, or a correction of it. An operator sees every event."""

    EVERYONE = auto()
    # The participant that the event names.
    NAMED_PARTICIPANT = auto()
    # The participant that held the event's facility at the event's time. The type needs `facility`, and also
    # `interval` or `dispatch_interval` unless it is an outage span.
    FACILITY_HOLDER = auto()
    # The participant that the event names, but only if it also held the facility.
    NAMED_HOLDER = auto()
    OPERATOR = auto()


class Event(Struct, tag_field="type", kw_only=True, omit_defaults=True, gc=False):
    """An event states one fact. Another event with the same key and a higher revision corrects it."""

    # The fields that identify the fact, together with its market and its type.
    KEY: ClassVar[tuple[str, ...]]
    # Fields that also identify the fact, where they are given.
    OPTIONAL_KEY: ClassVar[tuple[str, ...]] = ()
    # The feed topic, without its prefix.
    TOPIC: ClassVar[str]
    EFFECT: ClassVar[Effect]
    VISIBLE_TO: ClassVar[VisibleTo] = VisibleTo.OPERATOR
    # For a type with a fact for every code and interval: the fields that are stored as integer columns, quantities
    # before flags. The journal holds them in this order, so never change it. A type with none is stored as JSON.
    COLUMNS: ClassVar[tuple[str, ...]] = ()
    # Whether an event of this type fits in one row of a CSV file or a spreadsheet.
    FLAT: ClassVar[bool] = True
    # Whether the first event for a key is kept for ever, whatever the revisions of later ones.
    FINAL: ClassVar[bool] = False
    # Valid values for required fields that a retraction leaves out, where 0 would not do.
    STAND_INS: ClassVar[Mapping[str, str]] = MappingProxyType({})

    market: Code = DEFAULT_MARKET
    revision: Revision = 0
    retracted: bool = False
    before_run: RunSerial = 0

    def check(self) -> None:
        """Raise `BadValueError` if fields that are each valid do not fit together."""

    def respelled(self) -> dict[str, Any]:
        """The standard spelling of those of this type's fields that can be written in several ways."""
        return {}

    def part(self) -> str:
        """Which of its fact's values this event gives, as a label, or "" if it gives them all.

        A day of meter readings may have only some half hours, for example. The others then stay as they were.
        """
        return ""


def type_name(event_class: type[Event]) -> str:
    return str(event_class.__struct_config__.tag)


def key_fields(event_class: type[Event], fields: Mapping[str, Any]) -> tuple[str, ...]:
    """The names of the fields that identify this event's fact, including any optional key field that it gives."""
    if not event_class.OPTIONAL_KEY:
        return event_class.KEY
    return (*event_class.KEY, *(name for name in event_class.OPTIONAL_KEY if fields.get(name)))


def clean_price_class(text: str) -> str:
    """A price class's name in its standard form: like a code, but in lower case."""
    try:
        return clean_code(text).lower()
    except BadValueError as error:
        raise BadValueError(f"price_class: {error}") from None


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
