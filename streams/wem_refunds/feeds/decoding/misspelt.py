"""Warn of an unknown field that is nearly a known field's name, since ignoring it would apply an unintended default."""

import re
from codecs import BOM_UTF8
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from difflib import get_close_matches
from functools import lru_cache

import orjson

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.events import EVENT_CLASSES

_NAME = re.compile(rb'"([\w -]{1,40})"\s*:')
_KNOWN = {name for event_class in EVENT_CLASSES.values() for name in ("type", *event_class.__struct_fields__)}
_LEAST_LIKENESS = 0.85


def misspelt_fields(fields: object, source: str) -> Iterator[Finding]:
    if isinstance(fields, Mapping) and not fields.keys() <= _KNOWN:
        type_name = str(fields.get("type")).strip().lower()
        for name in (name for name in fields if name not in _KNOWN and fields[name] is not None):
            if (meant := _meant(type_name, str(name)[:40])) and fields.get(meant) is None:
                said = f"{name!r} is no field of a {type_name} event, and was ignored. Was {meant} meant?"
                yield Finding(Code.IGNORED_COLUMN, said, (source,))


def misspelt_in(messages: Sequence[bytes | None], source_of: Callable[[int], str]) -> Iterator[Finding]:
    """Warnings for JSON messages. A message is parsed again only if it holds a name that could be a misspelling."""
    names = {name.decode() for name in set(_NAME.findall(b"".join(filter(None, messages))))} - _KNOWN
    suspects = [f'"{name}"'.encode() for name in names if any(_meant(type_name, name) for type_name in EVENT_CLASSES)]
    for index, message in enumerate(messages if suspects else ()):
        if message and any(name in message for name in suspects):
            with suppress(orjson.JSONDecodeError):
                events = orjson.loads(message.removeprefix(BOM_UTF8))
                for fields in events if isinstance(events, list) else [events]:
                    yield from misspelt_fields(fields, source_of(index))


@lru_cache(maxsize=1 << 16)
def _meant(type_name: str, name: str) -> str | None:
    fields = EVENT_CLASSES[type_name].__struct_fields__ if type_name in EVENT_CLASSES else ()
    spellings = {_plain(spelling): field for field in fields for spelling in (re.sub("_mwh?$", "", field), field)}
    near = get_close_matches(_plain(name), spellings, 1, _LEAST_LIKENESS)
    return spellings[near[0]] if near else None


def _plain(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.lower())
