"""Parse and validate one event, from JSON or a mapping, and word the reason when it is rejected."""

import json
import re
from codecs import BOM_UTF8
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cache, reduce
from operator import or_
from typing import Any

import msgspec
import numpy as np
import orjson

from wem_refunds.engine.recorded_rules import as_event
from wem_refunds.engine.store.documents import CODE_FIELDS, STAMP_FIELDS, refuse_retraction_of, to_document
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.errors import BadValueError
from wem_refunds.events import EVENT_CLASSES, Event, MeterDay, Outage, OutageSpan, RecordedRules, clean_code, type_name
from wem_refunds.feeds.decoding import outage_words
from wem_refunds.feeds.limits import Limits
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_date, parse_five_minutes, parse_interval, parse_month

# The quick route for a well-formed event. Whatever it refuses gets a second look in `from_fields`.
decode_strictly = msgspec.json.Decoder(reduce(or_, EVENT_CLASSES.values()), strict=False).decode
STRICT_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_TEXT_CHECKS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(("market", "nmi", "id", *CODE_FIELDS), clean_code),
    **dict.fromkeys(STAMP_FIELDS, parse_interval),
    "dispatch_interval": parse_five_minutes,
    "month": parse_month,
    **dict.fromkeys(("date", "trading_day"), parse_date),
}
_WORD_FIELDS = ("type", "kind", "status", "source_kind", "cause")
_TYPE_WORDS = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "str": "text",
    "object": "an object",
    "array": "an array",
}


def split_message(message: bytes | None, limits: Limits) -> list[bytes]:
    """The events of a message, each still as JSON."""
    body = (message or b"").removeprefix(BOM_UTF8).strip()
    if not body:
        raise BadValueError("the message is empty")
    if len(body) > limits.max_message_bytes:
        raise BadValueError(f"the message is over {limits.max_message_bytes:,} bytes (max_message_bytes)")
    if not body.startswith(b"["):
        return [body]
    # No event is this short, so the array holds something else; one rejection says so better than thousands.
    if body.count(b",") > (most := 100 + len(body) // 6) and _commas_between_items(body) > most:
        raise BadValueError("the message is an array of something other than events")
    try:
        return [bytes(item) for item in _split_array(body)]
    except STRICT_ERRORS:
        # A NaN in one event must not get the other events rejected.
        items = _load_leniently(body.decode("utf-8", "surrogateescape"), limits)
        return [json.dumps(item, ensure_ascii=False).encode("utf-8", "surrogatepass") for item in items]


def _commas_between_items(array: bytes) -> int:
    """Count an array's top-level commas. Those inside an event do not count: a list of short numbers has many."""
    text = np.frombuffer(array, np.uint8)
    steps = np.isin(text, list(b"[{")).view(np.int8) - np.isin(text, list(b"]}")).view(np.int8)
    return int(np.count_nonzero((steps.cumsum(dtype=np.int8) == 1) & (text == ord(","))))


def from_json(raw: bytes, limits: Limits) -> Event:
    if len(raw) <= limits.max_event_bytes and raw.isascii() and raw.count(b"{") + raw.count(b"[") <= limits.max_nesting:
        try:
            event: Event = decode_strictly(raw)
        except STRICT_ERRORS:
            pass
        else:
            return _screened(event)
    return from_fields(load(raw, limits))


def load(raw: bytes, limits: Limits) -> object:
    """One event's JSON as Python values."""
    if len(raw) > limits.max_event_bytes:
        raise BadValueError(f"the event is over {limits.max_event_bytes:,} bytes (max_event_bytes)")
    try:
        fields = orjson.loads(raw)
    except orjson.JSONDecodeError:
        try:
            fields = _load_leniently(raw.decode("utf-8"), limits)
        except UnicodeDecodeError as error:
            raise BadValueError(f"the event is not valid UTF-8, at byte {error.start + 1}") from None
    if _is_deeper(fields, limits.max_nesting):
        raise _too_deep(limits)
    return fields


def is_retraction(fields: Mapping[str, Any]) -> bool:
    """Whether these fields, not yet validated, have `retracted` set, as JSON or as a table's text."""
    return str(fields.get("retracted")).lower() in ("true", "1")


def from_fields(fields: object) -> Event:
    if not isinstance(fields, Mapping):
        raise BadValueError(f"an event must be a JSON object, not {_shown(fields)}")
    given = {name: _tidied(name, value) for name, value in fields.items() if value is not None}
    if "type" not in given:
        raise BadValueError("type is missing")
    event_class = EVENT_CLASSES.get(given["type"]) if isinstance(given["type"], str) else None
    if event_class is None:
        raise BadValueError(f"type must be one of {', '.join(EVENT_CLASSES)}, not {_shown(given['type'])}")
    given = {name: given[name] for name in event_class.__struct_fields__ if name in given}
    if event_class in (Outage, OutageSpan) and isinstance(kind := given.get("kind"), str):
        given["kind"] = outage_words.kind_of(kind) or kind
    if is_retraction(given):
        refuse_retraction_of(event_class)
        kept = (*Event.__struct_fields__, "source_kind", "issued", *event_class.KEY, *event_class.OPTIONAL_KEY)
        given = _stand_ins(event_class) | {name: given[name] for name in kept if name in given}
    try:
        return _screened(msgspec.convert(given, event_class, strict=False))
    except msgspec.ValidationError as error:
        raise BadValueError(_in_users_words(str(error), given, event_class)) from None
    except UnicodeEncodeError:
        raise BadValueError("the event holds text that is not valid Unicode") from None


def _screened(event: Event) -> Event:
    """Check codes and times, which the event classes hold as plain text."""
    for name in _text_fields(type(event)):
        if event.retracted and name not in ("market", *event.KEY):
            continue
        try:
            _TEXT_CHECKS[name](getattr(event, name))
        except BadValueError as error:
            raise BadValueError(f"{name}: {error}") from None
    if isinstance(event, OutageSpan):
        # Spans come by the ten thousand, so `to_document` is skipped: only this check in it can fail.
        if not event.retracted:
            event.check()
    elif type_name(type(event)) not in LAYOUTS:
        to_document(event)
    return event


@cache
def _text_fields(event_class: type[Event]) -> list[str]:
    return [name for name in _TEXT_CHECKS if name in event_class.__struct_fields__]


@cache
def _stand_ins(event_class: type[Event]) -> dict[str, Any]:
    """Values for the required fields that a retraction may leave out. They are never stored."""
    words: dict[str, Any] = {
        "participant": "-",
        "kind": "scheduled",
        "source_kind": "scada",
        "code": "a",
        "message": "",
    }
    words |= {"spans": [], "by_participant": {}} | ({"energy_mwh": [None] * 48} if event_class is MeterDay else {})
    words |= _unused_rules() if event_class is RecordedRules else {}
    words |= event_class.STAND_INS
    required = (field.name for field in msgspec.structs.fields(event_class) if field.required)
    return {name: words.get(name, 0) for name in required if name not in event_class.KEY}


def _unused_rules() -> dict[str, Any]:
    fields: dict[str, Any] = msgspec.to_builtins(as_event(make_rules(), "", 0))
    return fields


def _tidied(name: object, value: Any) -> Any:
    if isinstance(value, str):
        return value.strip().lower() if name in _WORD_FIELDS else value.strip()
    if isinstance(value, Decimal):
        return float(value)
    if type(value) is int:
        return str(value) if name == "id" else value
    if name == "later_steps" and isinstance(value, list):
        return [_tidied_step(step) if isinstance(step, Mapping) else step for step in value]
    if isinstance(value, Mapping) and name is not None:
        return {code: _tidied(None, inner) for code, inner in value.items() if inner is not None}
    return value


def _tidied_step(step: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: _tidied(None if name == "later_steps" else name, value) for name, value in step.items()}
    return given | ({"kind": kind} if (kind := outage_words.kind_of(str(given.get("kind")))) else {})


def _load_leniently(text: str, limits: Limits) -> Any:
    """Unlike orjson, the standard library reads NaN and Infinity, so that the field at fault can be named."""
    try:
        return json.loads(text)
    except RecursionError:
        raise _too_deep(limits) from None
    except json.JSONDecodeError as error:
        cut_off = "; it looks cut off" if text.startswith(("{", "[")) and not text.endswith(("}", "]")) else ""
        raise BadValueError(f"this is not valid JSON, at character {error.pos + 1}{cut_off}") from None
    except ValueError:
        raise BadValueError("this holds a number that is too long") from None


def _is_deeper(value: object, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_is_deeper(item, levels - 1) for item in inner)


def _too_deep(limits: Limits) -> BadValueError:
    return BadValueError(f"the event is nested over {limits.max_nesting} levels deep (max_nesting)")


def _in_users_words(message: str, given: Mapping[str, Any], event_class: type[Event]) -> str:
    if missing := re.match(r"Object missing required field `(\w+)`", message):
        return f"{missing[1]} is missing"
    place = re.search(r" - at `\$\.(\w+)(\[\.\.\.\])?", message)
    if not place:
        return message
    if re.search(r"\[\d+\]| of length | matching regex |`\$\.parameters", message):
        said, _, where = message.partition(" - at ")
        return f"{where.strip('`$.')}: {said[0].lower()}{said[1:]}".replace("`", "").replace("(?!\\\\n)", "")
    name = f"each value of {place[1]}" if place[2] else place[1]
    actual = "" if place[2] else f", not {_shown(given[place[1]])}"
    if bound := re.match(r"Expected `\w+` ([<>])= (\S+)", message):
        if str(given[place[1]]).lower().lstrip("+-") in ("nan", "inf", "infinity"):
            return f"{name} must be a finite number{actual}"
        limit = f"{float(bound[2]):,.6f}".rstrip("0").rstrip(".") if place[1] != "capacity_year" else bound[2]
        return f"{name} must be {'at most' if bound[1] == '<' else 'at least'} {limit}{actual}"
    if message.startswith("Invalid enum value"):
        field = next(field for field in msgspec.structs.fields(event_class) if field.name == name)
        words = field.type.__args__
        return f"{name} must be one of {', '.join(getattr(words[0], '__args__', words))}{actual}"
    expected = re.match(r"Expected `(\w+)", message)
    return f"{name} must be {_TYPE_WORDS.get(expected[1], expected[1])}{actual}" if expected else f"{name} is too large"


def _shown(value: object) -> str:
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    return json.dumps(value, default=str)[:60]
