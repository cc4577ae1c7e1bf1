"""Unwrap events from Kafka Connect and Debezium envelopes, and recognise deleted rows."""

import base64
from collections.abc import Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import orjson

from wem_refunds.errors import BadValueError
from wem_refunds.events import EVENT_CLASSES

Fields = Mapping[str, Any]
DELETED = "__deleted"
# The names of a field or column that marks a deleted row, as `plain_name` gives them.
DELETED_NAMES = ("deleted", "isdeleted")
# The fields of all event types. Binary data in any other is ignored, as the field is.
EVENT_FIELDS = {name for event_class in EVENT_CLASSES.values() for name in event_class.__struct_fields__}
_TRUE, _FALSE = ("true", "t", "yes", "y", "1"), ("false", "f", "no", "n", "0", "")
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MAX_DECIMAL_CHARACTERS = 100


class RowChange(NamedTuple):
    """A database change. `row` is the event. After an update, `replaced` is the old row, whose key may differ."""

    row: object
    replaced: Fields | None = None


def unwrapped(message: object) -> RowChange:
    """Take the event out of any envelope. A message with a `type` field is already an event."""
    if _is_envelope(message, "payload"):
        assert isinstance(message, Mapping)
        message = _with_decimals(message["payload"], message.get("schema"), "payload")
    if not _is_envelope(message, "op"):
        return RowChange(message)
    assert isinstance(message, Mapping)
    operation, before, after = message["op"], _row(message.get("before")), _row(message.get("after"))
    if operation in ("c", "r", "u"):
        if after is None:
            raise BadValueError(f"after is missing: Debezium's op {operation!r} needs the row")
        return RowChange(after, before)
    if operation != "d":
        raise BadValueError(f"Debezium's op must be c, r, u or d, not {operation!r:.20}. Retract the facts one by one")
    if before is None or not before.get("type"):
        raise BadValueError(
            "this delete does not have the whole row in `before`, so the fact still stands. "
            "In PostgreSQL, give the table REPLICA IDENTITY FULL"
        )
    return RowChange({**before, DELETED: True})


def is_deleted(mark: object) -> bool:
    """Parse the value of `__deleted`, which Debezium writes as text."""
    word = "" if mark is None else str(mark).strip().lower()
    if word not in _TRUE + _FALSE:
        raise BadValueError(f"{DELETED} must be true or false, not {mark!r:.40}")
    return word in _TRUE


def _is_envelope(message: object, field: str) -> bool:
    return isinstance(message, Mapping) and field in message and message.get("type") is None


def _row(value: object) -> Fields | None:
    """Debezium's MongoDB connector sends a row as JSON text."""
    with suppress(orjson.JSONDecodeError):
        value = orjson.loads(value) if isinstance(value, str) else value
    return value if isinstance(value, Mapping) else None


def _with_decimals(value: Any, schema: object, name: str) -> Any:
    """Decode the decimals that Kafka Connect writes in base64. Some, such as "1234", would pass for numbers."""
    if not isinstance(schema, Mapping):
        return value
    if isinstance(value, Mapping) and isinstance(fields := schema.get("fields"), list):
        of_field = {str(described.get("field")): described for described in fields if isinstance(described, Mapping)}
        return {field: _with_decimals(inner, of_field.get(field), field) for field, inner in value.items()}
    if isinstance(value, Mapping):
        return {code: _with_decimals(inner, schema.get("values"), name) for code, inner in value.items()}
    if isinstance(value, list):
        return [_with_decimals(inner, schema.get("items"), name) for inner in value]
    if schema.get("type") != "bytes" or not isinstance(value, str) or name not in EVENT_FIELDS:
        return value
    with suppress(ValueError, LookupError, TypeError, ArithmeticError):
        if schema.get("name") == _CONNECT_DECIMAL and len(value) <= _MAX_DECIMAL_CHARACTERS:
            unscaled = int.from_bytes(base64.b64decode(value, validate=True), signed=True)
            scale = int(schema["parameters"]["scale"])
            return float(Decimal(unscaled).scaleb(-scale)) if scale else unscaled
    raise BadValueError(f"{name} is binary data, and its schema does not give it as a decimal with a scale")
