"""Convert one Avro datum to the JSON of an event. This needs the `schema-registry` extra."""

import math
from collections.abc import Sequence
from datetime import date, time
from decimal import Decimal
from io import BytesIO
from typing import Any, cast

import fastavro
import orjson
from fastavro.read import LOGICAL_READERS

from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.envelopes import EVENT_FIELDS
from wem_refunds.feeds.limits import Limits

# About what a number, a time or an empty container takes as JSON.
_VALUE_BYTES = 32
_DECIMAL_BYTES = 64


def _read_decimal(data: bytes, schema: Any, _: object) -> Decimal:
    """Replaces fastavro's reader, which silently rounds to the schema's precision and is slow on a long number."""
    if len(data) > _DECIMAL_BYTES or len(str(abs(unscaled := int.from_bytes(data, signed=True)))) > schema["precision"]:
        raise ValueError("a decimal has too many digits")
    return Decimal(f"{unscaled}e{-schema.get('scale', 0)}")


LOGICAL_READERS.update(dict.fromkeys(("bytes-decimal", "fixed-decimal"), _read_decimal))


class AvroReader:
    def __init__(self, schemas: Sequence[str], limits: Limits) -> None:
        """The writer's schema comes last, after those that it refers to."""
        self._limits = limits
        named: dict[str, Any] = {}
        try:
            *referred, writer_schema = map(orjson.loads, schemas)
            for schema in referred:
                fastavro.parse_schema(schema, named)
            # Only a record keeps the names that it refers to. One with a single field adds no bytes.
            wrapper = {
                "type": "record",
                "name": "wem_refunds_message",
                "fields": [{"name": "datum", "type": writer_schema}],
            }
            self._schema = cast("dict[str, Any]", fastavro.parse_schema(wrapper, named))
            _Bounds(named, limits).check(self._schema["fields"][0]["type"])
        except BadValueError:
            raise
        # fastavro has no one class for what it raises.
        except Exception as error:
            raise BadValueError(f"it is not valid Avro: {error}") from None

    def to_json(self, payload: bytes) -> bytes:
        if len(payload) > self._limits.max_event_bytes:
            raise BadValueError(f"the Avro message is over {self._limits.max_event_bytes:,} bytes (max_event_bytes)")
        stream = BytesIO(payload)
        try:
            wrapped: Any = fastavro.schemaless_reader(stream, self._schema)
        except Exception as error:
            cause = "it is cut off" if isinstance(error, EOFError) else error
            raise BadValueError(f"the message does not fit its Avro schema: {cause}") from None
        if spare := len(payload) - stream.tell():
            raise BadValueError(f"the message does not fit its Avro schema: {spare:,} bytes are left over")
        return orjson.dumps(_plain(wrapped["datum"], "the message"))


def _plain(value: Any, name: str, field: str | None = None) -> object:
    """Convert an Avro value to one that JSON can hold. `field` is the event's field that the value is in, if any."""
    field = name if name in EVENT_FIELDS else field
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | Decimal):
        # orjson would write null, which means that nothing was stated.
        if not math.isfinite(value):
            raise BadValueError(f"{name} must be a finite number, not {value}")
        return float(value)
    if isinstance(value, dict):
        return {key: _plain(inner, key, field) for key, inner in value.items() if inner is not None}
    if isinstance(value, list):
        return [_plain(inner, name, field) for inner in value]
    if isinstance(value, date | time):
        return value.isoformat()
    # Hex digits make a good id, but they would also pass for a number or a code.
    if isinstance(value, bytes) and field not in (None, "id"):
        raise BadValueError(f"{field} is binary data. If it is a decimal, give it that logicalType in the Avro schema")
    return value.hex() if isinstance(value, bytes) else str(value)


class _Bounds:
    """Refuses a schema under which a few bytes could fill the memory or the stack: fastavro checks for neither."""

    def __init__(self, named: dict[str, Any], limits: Limits) -> None:
        self._named, self._limits = named, limits
        self._known: dict[tuple[str, int], int] = {}

    def check(self, schema: Any) -> None:
        self._refuse_excess(self._excess(schema, 0))

    def _excess(self, schema: Any, depth: int) -> int:
        """The most JSON that a value can come to, less `max_expansion` for each byte that it must take."""
        if depth > self._limits.max_nesting:
            raise BadValueError(f"it is recursive, or nested over {self._limits.max_nesting} levels deep (max_nesting)")
        one_byte = self._limits.max_expansion
        if isinstance(schema, list):
            return (
                max((self._excess(branch, depth + isinstance(branch, list)) for branch in schema), default=0) - one_byte
            )
        if isinstance(schema, str) and schema in self._named:
            if (schema, depth) not in self._known:
                self._known[schema, depth] = self._excess(self._named[schema], depth)
            return self._known[schema, depth]
        kind = schema if isinstance(schema, str) else schema["type"]
        if kind in ("record", "error"):
            return _VALUE_BYTES + sum(
                len(field["name"]) + self._excess(field["type"], depth + 1) for field in schema["fields"]
            )
        if kind == "array":
            self._refuse_excess(self._excess(schema["items"], depth + 1))
        elif kind == "map":
            self._refuse_excess(self._excess(schema["values"], depth + 1) - one_byte)
        elif kind == "enum":
            return max(map(len, schema["symbols"]), default=0) - one_byte
        elif kind == "null" or (kind == "fixed" and schema["size"] < 1):
            return _VALUE_BYTES
        return _VALUE_BYTES - one_byte

    def _refuse_excess(self, excess: int) -> None:
        if excess > 0:
            raise BadValueError(
                f"a message could unpack to over {self._limits.max_expansion} times its size (max_expansion)"
            )
