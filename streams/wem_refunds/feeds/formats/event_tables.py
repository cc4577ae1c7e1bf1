"""Read tables whose columns are an event's fields, such as a register (`facility` events) or prices.

Every event type without nested fields has a format here, derived from its class. A `type` column mixes types.
"""

import re
from collections.abc import Collection, Iterable, Iterator
from functools import partial
from typing import Any

import msgspec
import orjson

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.documents import CODE_FIELDS, STAMP_FIELDS
from wem_refunds.engine.store.facts import READING_TYPES
from wem_refunds.errors import BadValueError
from wem_refunds.events import EVENT_CLASSES, Event
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.envelopes import DELETED
from wem_refunds.feeds.decoding.row_flags import OUTAGE_TYPES, QUALITY, STATUS
from wem_refunds.feeds.tables.dates import parse_time_of_day
from wem_refunds.feeds.tables.header import Format, Header
from wem_refunds.feeds.tables.numbers import as_digits
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.sheet import Row
from wem_refunds.rules.time import as_clock

# The column in which `register` says what it guessed. It is for people, and is not read.
GUESS = "guess"
_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_COMMON = Event.__struct_fields__
_FLAT_CLASSES = {name: event_class for name, event_class in EVENT_CLASSES.items() if event_class.FLAT}


def _kind_of(field: msgspec.inspect.Field) -> type:
    info = field.type
    info = info.types[0] if isinstance(info, msgspec.inspect.UnionType) else info
    return type(info.type if isinstance(info, msgspec.inspect.Metadata) else info)


_KINDS = {
    field.name: _kind_of(field)
    for described in msgspec.inspect.multi_type_info(_FLAT_CLASSES.values())
    if isinstance(described, msgspec.inspect.StructType)
    for field in described.fields
    # In a table, each step has a row of its own.
    if field.name != "later_steps"
}
_NUMBERS = tuple(name for name, kind in _KINDS.items() if kind in (msgspec.inspect.FloatType, msgspec.inspect.IntType))
_STAMPS = (*STAMP_FIELDS, "dispatch_interval")
# A time of day in a storage window, and a date and time in a span.
_EDGES = ("start", "end")
_TIMES = (*_STAMPS, *_EDGES, "trading_day")


def fields_of(record: Record, type_name: str | None, leave_out: Collection[str] = ()) -> dict[str, Any]:
    names = (name for name in record.table.header.places if name != GUESS and name not in leave_out)
    fields = {name: _value(record, name) for name in names if record.text(name)}
    return {"type": type_name} | fields


def _value(record: Record, name: str) -> object:
    kind = _KINDS.get(name)
    if name in _STAMPS:
        return record.stamp(name, midnight_may_be_bare=name != "effective_from")
    if name in _EDGES:
        is_clock = re.match(r"\d\d?:", record.filled(name))
        return as_clock(parse_time_of_day(record.filled(name))) if is_clock else record.stamp(name)
    if name == "trading_day":
        return record.date(name)
    if name == "id":
        return as_digits(record.filled(name))
    if name == "month":
        return record.month(name)
    if name == "capacity_year" and (span := re.fullmatch(r"(\d{4})[-/]\d\d", record.text(name) or "")):
        return int(span[1])
    if kind is msgspec.inspect.IntType:
        number = record.number(name) or 0
        return int(number) if number == int(number) else str(number)
    if kind is msgspec.inspect.FloatType:
        return record.number(name)
    if kind is msgspec.inspect.BoolType:
        return _FLAGS.get((record.text(name) or "").lower(), record.text(name))
    if kind is msgspec.inspect.ListType:
        return re.findall(r"\w+", record.text(name) or "")
    if kind is msgspec.inspect.DictType:
        return record.parsed(name, _json)
    return re.sub("[- ]", "_", record.text(name) or "") if kind is msgspec.inspect.LiteralType else record.text(name)


def _json(cell: str) -> object:
    try:
        return orjson.loads(cell)
    except orjson.JSONDecodeError:
        raise BadValueError('it must be a JSON object, such as {"COAL_1": 300}') from None


def _events(type_name: str | None, table: Table) -> Iterator[Entry]:
    flags = [DELETED, *[QUALITY] * (type_name in (None, *READING_TYPES)), *[STATUS] * (type_name in OUTAGE_TYPES)]
    table.warn_of_other_columns("are no field of an event", flags=flags)
    return table.entries(partial(fields_of, type_name=type_name) if type_name else _of_any_type)


def _of_any_type(record: Record) -> dict[str, Any]:
    fields = fields_of(record, None)
    if event_class := EVENT_CLASSES.get(type_name := str(fields["type"]).lower()):
        # A table may well name the participant on every row.
        flags = [STATUS] * (type_name in OUTAGE_TYPES)
        for name in sorted(fields.keys() - {"type", *CODE_FIELDS, *flags, *event_class.__struct_fields__}):
            record.table.report.warn(
                Code.IGNORED_COLUMN, f"{name} is no field of a {type_name} event, and was ignored", record.source
            )
    return fields


def is_of_something_else(header: Header[Any], rows: Iterable[Row]) -> bool:
    """Whether a table with a Type column, which many have, holds no events. `rows` are the first below the header."""
    place, has_other_columns = header.places["type"], len(header.places) < sum(map(bool, header.row.cells))
    return has_other_columns and not any(
        cell.lower() in EVENT_CLASSES for row in rows for cell in row.cells[place : place + 1]
    )


def _format(name: str, event_class: type[Event]) -> Format[Any]:
    required = tuple(field.name for field in msgspec.structs.fields(event_class) if field.required)
    optional = tuple(field for field in event_class.__struct_fields__ if field in _KINDS and field not in required)
    # An event type that requires only its key would otherwise match any table that has its key.
    any_of = tuple(field for field in optional if field not in _COMMON) if required == event_class.KEY else ()
    title = "a register" if name == "facility" else f"a table of {name} events"
    optional += (GUESS,) * (name == "facility")
    return Format(title, partial(_events, name), required, optional, _NUMBERS, _TIMES, any_of)


FORMATS = {name: _format(name, event_class) for name, event_class in _FLAT_CLASSES.items()}
MIXED = Format("a table of events", partial(_events, None), ("type",), tuple(_KINDS), _NUMBERS, _TIMES, catch_all=True)
