"""Many messages or rows to batches and rejections. Files, Kafka and the library all come through here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple, cast

from wem_refunds.engine.batch import Batch, to_batches
from wem_refunds.engine.events import Event
from wem_refunds.errors import BadValueError
from wem_refunds.feeds import parsing
from wem_refunds.feeds.admission import Admission
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.rejection import Rejection, reject

_CHUNK_ENTRIES = 2_000


@dataclass
class Decoded:
    batches: list[Batch] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)

    @property
    def events(self) -> int:
        return sum(map(len, self.batches))


class Entry(NamedTuple):
    """An event's fields as a reader found them, or why it could not. `text` is what a rejection will quote."""

    source: str
    fields: object
    text: str


class Decoder:
    def __init__(self, limits: Limits | None = None, clock: Callable[[], float] | None = None) -> None:
        self.limits = limits or Limits()
        self.admission = Admission(self.limits, clock)

    def messages(self, messages: Sequence[bytes | None], source_of: Callable[[int], str]) -> Decoded:
        """Each message is one JSON event or an array of them."""
        batches = self._all_at_once(messages)
        return self._one_by_one(messages, source_of) if batches is None else Decoded(batches)

    def in_chunks(self, entries: Iterator[Entry]) -> Iterator[Decoded]:
        # Entries are taken one at a time, since each may hold a very long row.
        for first in entries:
            yield self._entries(chain([first], islice(entries, _CHUNK_ENTRIES - 1)))

    def _entries(self, entries: Iterable[Entry]) -> Decoded:
        events, rejections = [], []
        for source, fields, text in entries:
            try:
                if isinstance(fields, BadValueError):
                    raise fields
                events.append(self._admitted(parsing.from_fields(fields)))
            except BadValueError as error:
                rejections.append(reject(source, error, text))
        return Decoded(to_batches(events), rejections)

    def _all_at_once(self, messages: Sequence[bytes | None]) -> list[Batch] | None:
        """The batches if every message is one plain, valid event, which is by far the commonest case."""
        if not messages or not all(messages):
            return None
        bodies = cast("Sequence[bytes]", messages)
        joined = b"".join(bodies)
        most_bytes = min(self.limits.max_event_bytes, self.limits.max_message_bytes)
        if not joined.isascii() or max(map(len, bodies)) > most_bytes:
            return None
        inner_brackets = joined.count(b"{") - len(bodies) + (joined.count(b"[") if b"[" in joined else 0)
        if inner_brackets >= self.limits.max_nesting and any(
            body.count(b"{") + body.count(b"[") > self.limits.max_nesting for body in bodies
        ):
            return None
        try:
            batches = to_batches(list(map(parsing.decode_strictly, bodies)))
        except (*parsing.STRICT_ERRORS, BadValueError):
            return None
        return batches if self.admission.admit_all(batches) else None

    def _one_by_one(self, messages: Sequence[bytes | None], source_of: Callable[[int], str]) -> Decoded:
        events, rejections = [], []
        for index, message in enumerate(messages):
            try:
                items = parsing.split_message(message, self.limits)
            except BadValueError as error:
                rejections.append(reject(source_of(index), error, message))
                continue
            for place, item in enumerate(items, 1):
                try:
                    events.append(self._admitted(parsing.from_json(item, self.limits)))
                except BadValueError as error:
                    suffix = f", event {place}" if len(items) > 1 else ""
                    rejections.append(reject(source_of(index) + suffix, error, item))
        return Decoded(to_batches(events), rejections)

    def _admitted(self, event: Event) -> Event:
        self.admission.admit(event)
        return event
