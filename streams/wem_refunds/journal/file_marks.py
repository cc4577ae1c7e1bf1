"""Headers that tell a worker where a file's events start and end, so that it publishes the file whole.

A file is one transaction, but its partitions are read apart, and maybe by several workers. So in each partition,
a market's first message opens the file and its last closes it. A lone message only closes it.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Annotated, NamedTuple

import msgspec
from confluent_kafka import Message
from msgspec import Meta

from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code

WHOLE_FILE_EVENTS = 100_000
_HEADER = "wem-file"


class FileMark(NamedTuple):
    """`file` is a random id, and `parts` is how many feed partitions have the file's events of this market."""

    market: str
    file: Annotated[str, Meta(pattern="^[0-9a-f]{32}$(?!\\n)")]
    parts: Annotated[int, Meta(ge=1, le=WHOLE_FILE_EVENTS)]
    closes: bool

    def headers(self) -> list[tuple[str, str | bytes | None]]:
        return [(_HEADER, msgspec.json.encode(self))]


_decoder = msgspec.json.Decoder(FileMark)


def marks_in(messages: Sequence[Message]) -> list[FileMark]:
    """One for each marked message, in order. Other senders' headers, and malformed marks, are passed over."""
    # The client raises one of these for a header whose name is not UTF-8.
    with suppress(UnicodeError, SystemError):
        if not any(map(Message.headers, messages)):
            return []
    return [mark for mark in map(_mark_of, messages) if mark]


def _mark_of(message: Message) -> FileMark | None:
    with suppress(UnicodeError, SystemError, msgspec.DecodeError, BadValueError):
        if value := dict(message.headers() or ()).get(_HEADER):
            mark = _decoder.decode(value)
            return mark if clean_code(mark.market) == mark.market else None
    return None
