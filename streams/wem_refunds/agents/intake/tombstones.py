"""Skip the tombstone (the same key, with no value) that Debezium sends after each delete."""

from collections.abc import Sequence
from contextlib import suppress

import orjson
from confluent_kafka import Message

from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.envelopes import unwrapped
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.decoding.row_flags import with_flags_applied

_NO_EVENTS = b"[]"


class Tombstones:
    """Recognises a tombstone that directly follows its delete, and so says nothing new.

    Any other tombstone is left to be rejected, because it names no fact to retract.
    """

    def __init__(self) -> None:
        # By topic and partition, the key and JSON of the last message, if that message may be a delete.
        self._last: dict[tuple[str | None, int | None], tuple[object, bytes]] = {}

    def passed_over(self, messages: Sequence[Message], values: Lines) -> Lines:
        """The messages' values, with an empty array for each tombstone that follows its delete."""
        # Most feeds have no deletes, so one search of the whole batch saves a look at each message.
        if not (self._last or _may_hold_a_delete(values.data)):
            return values
        kept = []
        for message, value in zip(messages, values, strict=True):
            place = message.topic(), message.partition()
            key, earlier = self._last.pop(place, (None, b""))
            kept.append(_NO_EVENTS if not value and key == message.key() and _is_delete(earlier) else value)
            if _may_hold_a_delete(value):
                self._last[place] = message.key(), value
        return Lines.of(kept)


def _may_hold_a_delete(json: bytes) -> bool:
    """A quick search for the fields by which Debezium marks one: `__deleted`, and `op` or `__op`."""
    return b"__deleted" in json or b'op"' in json


def _is_delete(json: bytes) -> bool:
    with suppress(orjson.JSONDecodeError, BadValueError, RecursionError):
        return with_flags_applied(unwrapped(orjson.loads(json)).row).retracts
    return False
