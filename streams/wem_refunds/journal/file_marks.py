"""Kafka headers that mark the start and end of a file's events, so that results never reflect half a file.

A file is sent in one transaction, but its feed partitions are read separately, perhaps by several workers. So in each
partition, a market's first message has an opening mark and its last has a closing mark. A lone message has only a
closing mark.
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
    """The value of a `wem-file` header.

    `file` is a random id, and `parts` is how many feed partitions have the file's events of this market.
    """

    market: str
    file: Annotated[str, Meta(pattern="^[0-9a-f]{32}$(?!\\n)")]
    parts: Annotated[int, Meta(ge=1, le=WHOLE_FILE_EVENTS)]
    closes: bool

    def headers(self) -> list[tuple[str, str | bytes | None]]:
        return [(_HEADER, msgspec.json.encode(self))]


_decoder = msgspec.json.Decoder(FileMark)


def marks_in(messages: Sequence[Message]) -> list[FileMark]:
    """The mark of each message that has one, in order. Other headers and malformed marks are skipped."""
    # The client raises one of these errors for a header whose name is not UTF-8.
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
