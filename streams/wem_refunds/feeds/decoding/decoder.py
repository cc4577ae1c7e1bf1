"""Decode messages or rows into batches of events and rejections. Files, Kafka and the library all come through here."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, reduce
from itertools import chain, islice
from operator import or_
from typing import Any, NamedTuple

import msgspec
import numpy as np

from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.store.batch import Batch, Origins, batches_of, groups_of, to_batches
from wem_refunds.errors import BadValueError
from wem_refunds.events import EVENT_CLASSES, Event, clean_code
from wem_refunds.feeds.decoding import parsing
from wem_refunds.feeds.decoding.admission import Admission
from wem_refunds.feeds.decoding.envelopes import unwrapped
from wem_refunds.feeds.decoding.json_columns import in_columns
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.feeds.decoding.misspelt import misspelt_fields, misspelt_in
from wem_refunds.feeds.decoding.row_flags import may_have_flags, with_flags_applied
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.rejection import Rejection, reject

_CHUNK_ENTRIES = 2_000
_DEEPEST_CLASS = 8


@dataclass
class Decoded:
    """The result of decoding some input: batches of valid events, rejections and warnings."""

    batches: list[Batch] = field(default_factory=list)
    rejections: list[Rejection] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    # The markets of events that were valid but not used, such as readings of bad quality.
    unused_in: set[str] = field(default_factory=set, kw_only=True)

    def __add__(self, later: "Decoded") -> "Decoded":
        lists = self.batches + later.batches, self.rejections + later.rejections, self.findings + later.findings
        return Decoded(*lists, unused_in=self.unused_in | later.unused_in)

    @property
    def markets(self) -> set[str]:
        """The markets that the input named, which are the markets that get its warnings."""
        return {batch.market for batch in self.batches} | self.unused_in

    @property
    def events(self) -> int:
        """The count of input events, which leaves out a reader's warnings and a backup's rules."""
        others = sum(
            document.type in ("input_warning", "rules") for batch in self.batches for document in batch.documents
        )
        return sum(map(len, self.batches)) - others


class Entry(NamedTuple):
    """An event's fields as a file reader found them, or a `BadValueError`. `text` is what a rejection will quote."""

    source: str
    fields: object
    text: str


class Decoder:
    """Validates and admits events. `messages` takes JSON, and `in_chunks` takes the entries of a file reader."""

    def __init__(self, limits: Limits | None = None, clock: Callable[[], float] | None = None) -> None:
        self.limits = limits or Limits()
        self.admission = Admission(self.limits, clock)

    def messages(
        self, messages: Sequence[bytes | None], source_of: Callable[[int], str], origins: Origins | None = None
    ) -> Decoded:
        """Each message is one JSON event or an array of them. `origins` is a quicker form of what `source_of` gives."""
        return (
            self._all_at_once(messages, source_of, origins)
            or self._arrays_at_once(messages, source_of)
            or self._one_by_one(messages, source_of)
        )

    def in_chunks(self, entries: Iterator[Entry], most: int = _CHUNK_ENTRIES) -> Iterator[Decoded]:
        # Entries are taken one at a time, since each may hold a very long row.
        for first in entries:
            yield self._entries(chain([first], islice(entries, most - 1)))

    def _entries(self, entries: Iterable[Entry]) -> Decoded:
        events, sources, decoded = list[Event](), list[str](), Decoded()
        for source, fields, text in entries:
            try:
                if isinstance(fields, BadValueError):
                    raise fields
                events += (found := self._events_in(fields, source, decoded))
                sources += [source] * len(found)
            except BadValueError as error:
                decoded.rejections.append(reject(source, error, text))
        return replace(decoded, batches=to_batches(events, Origins.of(sources)))

    def _events_in(self, message: object, source: str, decoded: Decoded) -> list[Event]:
        """The events of one message, usually one.

        A reading of bad quality gives none. A database update that changes a row's key also retracts the old fact.
        """
        row, replaced = unwrapped(message)
        fields, used, warning = with_flags_applied(row)
        event = self._admitted(parsing.from_fields(fields))
        decoded.findings += misspelt_fields(row, source)
        decoded.findings += [Finding(*warning, (source,))] if warning else []
        if not used:
            decoded.unused_in.add(clean_code(event.market))
        events = [event] * used
        # A database need not send the old row, and one that is no event was never accepted.
        with suppress(BadValueError):
            if replaced and _fact_of(old := parsing.from_fields({**replaced, "retracted": True})) != _fact_of(event):
                events.insert(0, self._admitted(old))
        return events

    def _all_at_once(
        self, messages: Sequence[bytes | None], source_of: Callable[[int], str] = str, origins: Origins | None = None
    ) -> Decoded | None:
        """The fast path, for the usual case in which every message is one plain, valid event. Otherwise None."""
        lines, most = Lines.of(messages), min(self.limits.max_event_bytes, self.limits.max_message_bytes)
        if not lines or not 0 < lines.lengths.min() <= lines.lengths.max() <= most:
            return None
        groups, left = in_columns(lines)
        bodies = list(lines[left])
        events = self._exact_events(bodies)
        if not (events is not None or self._are_plain(bodies)):
            return None
        try:
            groups += groups_of(events or list(map(parsing.decode_strictly, bodies)), left)
            batches = batches_of(groups, origins or Origins.of(map(source_of, range(len(lines)))))
        except (*parsing.STRICT_ERRORS, BadValueError):
            return None
        if not self.admission.admit_all(batches):
            return None
        return Decoded(
            batches, [], list(misspelt_in(bodies, lambda n: source_of(int(left[n])))) if events is None else []
        )

    def _exact_events(self, bodies: Sequence[bytes]) -> list[Event] | None:
        """The events, if all are valid and have no unknown field. Otherwise None.

        Such events need no more checks: they are valid UTF-8 throughout, and nest only as deep as their classes.
        """
        with suppress(*parsing.STRICT_ERRORS):
            return list(map(_exact_decoder(), bodies)) if self.limits.max_nesting >= _DEEPEST_CLASS else None
        return None

    def _are_plain(self, bodies: Sequence[bytes]) -> bool:
        """Whether the messages are ASCII, shallow and free of flags.

        The fast decoder skips an unknown field unread, however deep or badly encoded it is.
        """
        joined, most = b"".join(bodies), self.limits.max_nesting
        inner_brackets = joined.count(b"{") - len(bodies) + (joined.count(b"[") if b"[" in joined else 0)
        is_deep = inner_brackets >= most and any(body.count(b"{") + body.count(b"[") > most for body in bodies)
        return joined.isascii() and not is_deep and not may_have_flags(joined)

    def _arrays_at_once(self, messages: Sequence[bytes | None], source_of: Callable[[int], str]) -> Decoded | None:
        """As `_all_at_once`, where some messages are arrays of events."""
        if not any(message and message.startswith(b"[") for message in messages):
            return None
        try:
            split = [parsing.split_message(message, self.limits) for message in messages]
        except BadValueError:
            return None
        counts = np.array(list(map(len, split)))
        message_of = np.repeat(np.arange(len(split)), counts)
        earlier = np.arange(len(message_of)) - (np.cumsum(counts) - counts)[message_of]

        def item_source(item: int) -> str:
            index = int(message_of[item])
            return _source_within(source_of(index), int(earlier[item]) + 1, len(split[index]))

        origins = Origins.of_arrays(map(item_source, np.flatnonzero(earlier == 0).tolist()), counts[counts > 0])
        return self._all_at_once(list(chain.from_iterable(split)), item_source, origins)

    def _one_by_one(self, messages: Sequence[bytes | None], source_of: Callable[[int], str]) -> Decoded:
        events, sources, decoded, unflagged = list[Event](), list[str](), Decoded(), list[tuple[bytes, str]]()
        for index, message in enumerate(messages):
            try:
                items = parsing.split_message(message, self.limits)
            except BadValueError as error:
                decoded.rejections.append(reject(source_of(index), error, message))
                continue
            for place, item in enumerate(items, 1):
                source = _source_within(source_of(index), place, len(items))
                try:
                    if may_have_flags(item):
                        found = self._events_in(parsing.load(item, self.limits), source, decoded)
                    else:
                        found = [self._admitted(parsing.from_json(item, self.limits))]
                        unflagged.append((item, source))
                except BadValueError as error:
                    decoded.rejections.append(reject(source, error, item))
                else:
                    events += found
                    sources += [source] * len(found)
        decoded.findings += misspelt_in([item for item, _ in unflagged], lambda index: unflagged[index][1])
        return replace(decoded, batches=to_batches(events, Origins.of(sources)))

    def _admitted(self, event: Event) -> Event:
        self.admission.admit(event)
        return event


def _fact_of(event: Event) -> list[object]:
    names = ("market", *event.KEY, *event.OPTIONAL_KEY)
    return [type(event), *(str(getattr(event, name)).upper() for name in names)]


def _source_within(message: str, place: int, count: int) -> str:
    return f"{message}, event {place}" if count > 1 else message


@cache
def _exact_decoder() -> Callable[[bytes], Event]:
    classes: Iterable[Any] = (
        msgspec.defstruct(event_class.__name__, [], bases=(event_class,), tag=name, forbid_unknown_fields=True)
        for name, event_class in EVENT_CLASSES.items()
    )
    decode: Callable[[bytes], Event] = msgspec.json.Decoder(reduce(or_, classes), strict=False).decode
    return decode
