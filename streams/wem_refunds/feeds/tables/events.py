"""Tables whose columns are an event's own fields, such as a register or prices."""

import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import msgspec
import orjson

from wem_refunds.engine.documents import CODE_FIELDS, STAMP_FIELDS
from wem_refunds.engine.events import EVENT_CLASSES, Event
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoder import Entry
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.warnings.codes import Code

_FLAGS = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(("false", "no", "n", "0"), False)
_COMMON = Event.__struct_fields__
_FLAT_CLASSES = {name: event_class for name, event_class in EVENT_CLASSES.items() if event_class.FLAT}


def _kind_of(field: msgspec.inspect.Field) -> type:
    own = field.type
    own = own.types[0] if isinstance(own, msgspec.inspect.UnionType) else own
    return type(own.type if isinstance(own, msgspec.inspect.Metadata) else own)


_KINDS = {
    field.name: _kind_of(field)
    for described in msgspec.inspect.multi_type_info(_FLAT_CLASSES.values())
    if isinstance(described, msgspec.inspect.StructType)
    for field in described.fields
}
_NUMBERS = tuple(name for name, kind in _KINDS.items() if kind in (msgspec.inspect.FloatType, msgspec.inspect.IntType))
_TIMES = (*STAMP_FIELDS, "dispatch_interval")


def fields_of(record: Record, type_name: str | None) -> dict[str, Any]:
    fields = {name: _value(record, name) for name in record.table.header.places if record.text(name)}
    return {"type": type_name} | fields


def _value(record: Record, name: str) -> object:
    kind = _KINDS.get(name)
    if name in _TIMES:
        return record.stamp(name, midnight_may_be_bare=name != "effective_from")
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
    table.warn_of_other_columns("are no field of an event")
    return table.entries(partial(fields_of, type_name=type_name) if type_name else _of_any_type)


def _of_any_type(record: Record) -> dict[str, Any]:
    fields = fields_of(record, None)
    if event_class := EVENT_CLASSES.get(type_name := str(fields["type"]).lower()):
        # A table may well name the participant on every row.
        for name in sorted(fields.keys() - {"type", *CODE_FIELDS, *event_class.__struct_fields__}):
            record.table.report.warn(
                Code.IGNORED_COLUMN, f"{name} is no field of a {type_name} event, and was ignored", record.source
            )
    return fields


def _format(name: str, event_class: type[Event]) -> Format[Any]:
    required = tuple(field.name for field in msgspec.structs.fields(event_class) if field.required)
    optional = tuple(field for field in event_class.__struct_fields__ if field not in required)
    # With no value of its own to require, a type would match any table that has its key.
    any_of = tuple(field for field in optional if field not in _COMMON) if required == event_class.KEY else ()
    title = "a register" if name == "facility" else f"a table of {name} events"
    return Format(title, partial(_events, name), required, optional, _NUMBERS, _TIMES, any_of)


FORMATS = {name: _format(name, event_class) for name, event_class in _FLAT_CLASSES.items()}
MIXED = Format("a table of events", partial(_events, None), ("type",), tuple(_KINDS), _NUMBERS, _TIMES, catch_all=True)
