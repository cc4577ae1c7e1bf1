"""Decoding into the smallest classes that the events fit. Each field that a class leaves out saves a pass over them."""

from collections.abc import Callable, Sequence
from functools import cache, reduce
from operator import or_
from typing import Any

import msgspec

from wem_refunds.engine.events import EVENT_CLASSES, Event
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.feeds.parsing import STRICT_ERRORS

_SELDOM_SAID = frozenset((*Event.__struct_fields__, "source_kind"))


class LeanDecoder:
    """It learns which optional fields its senders use. Its per-interval events are only fit for `to_batches`."""

    def __init__(self) -> None:
        self._unsaid = _SELDOM_SAID

    def events(self, bodies: Sequence[bytes]) -> list[Event] | None:
        """None unless every one is a valid event with no unknown field."""
        while True:
            try:
                return list(map(_decoder(self._unsaid), bodies))
            except STRICT_ERRORS:
                joined = b"".join(bodies)
                if not (said := {name for name in self._unsaid if f'"{name}"'.encode() in joined}):
                    return None
                self._unsaid -= said


@cache
def _decoder(unsaid: frozenset[str]) -> Callable[[bytes], Event]:
    classes = [_lean(name, unsaid) if name in LAYOUTS else _exact(name) for name in EVENT_CLASSES]
    decode: Callable[[bytes], Event] = msgspec.json.Decoder(reduce(or_, classes), strict=False).decode
    return decode


@cache
def _exact(name: str) -> Any:
    own = EVENT_CLASSES[name]
    return msgspec.defstruct(own.__name__, [], bases=(own,), tag=name, forbid_unknown_fields=True)


def _lean(name: str, unsaid: frozenset[str]) -> Any:
    """The fields in `unsaid` are constants of the class, and an event that has one is refused."""
    fields = msgspec.structs.fields(EVENT_CLASSES[name])
    return msgspec.defstruct(
        EVENT_CLASSES[name].__name__,
        [(own.name, own.type, msgspec.field(default=own.default)) for own in fields if own.name not in unsaid],
        namespace={own.name: own.default for own in fields if own.name in unsaid},
        tag_field="type",
        tag=name,
        kw_only=True,
        forbid_unknown_fields=True,
        gc=False,
    )
