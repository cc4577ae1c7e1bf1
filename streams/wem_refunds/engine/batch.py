"""A market's validated events, in the compact form that the engine and the journal take."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson

from wem_refunds.engine import marks
from wem_refunds.engine.documents import CODE_FIELDS, Document, to_document
from wem_refunds.engine.events import Event, clean_code, type_name
from wem_refunds.engine.layouts import LAYOUTS, distinct, numbered
from wem_refunds.engine.series import KEY, REVISION, STANDS, code_of, interval_of, make_key, part_of
from wem_refunds.rules.arrays import Flags, Ints


@dataclass
class Batch:
    """Events of each type are in their order of arrival. Keys in `series` number their codes by place in `codes`.

    Their marks number their origins by place in `origins`, from 1. `before_run` is that of all its events.
    """

    market: str
    codes: list[str] = field(default_factory=list)
    series: dict[str, Ints] = field(default_factory=dict)
    documents: list[Document] = field(default_factory=list)
    origins: list[str] = field(default_factory=list)
    before_run: int = 0

    def __len__(self) -> int:
        return len(self.documents) + sum(columns.shape[1] for columns in self.series.values())

    def events(self) -> Iterator[dict[str, Any]]:
        """The events again, as JSON objects in their standard spelling."""
        common = {"market": self.market, "before_run": self.before_run} if self.before_run else {"market": self.market}
        for document in self.documents:
            yield {"type": document.type, **common, **document.fields()}
        for name, columns in self.series.items():
            for fields in LAYOUTS[name].to_fields(columns, self.codes):
                yield {"type": name, **common, **fields}

    def at(self, revision: int) -> "Batch":
        """The same events, all at this revision."""
        series = {name: columns.copy() for name, columns in self.series.items()}
        for columns in series.values():
            columns[REVISION] = revision
        documents = [msgspec.structs.replace(document, revision=revision) for document in self.documents]
        return replace(self, series=series, documents=documents)

    def unsourced(self) -> "Batch":
        """The same events as corrections by hand, which compete with any source by revision."""
        series = {name: columns.copy() for name, columns in self.series.items()}
        for columns in series.values():
            columns[STANDS] &= ~marks.SOURCE_BITS
        return replace(self, series=series)

    def only(self, document_type: str) -> "Batch":
        return Batch(self.market, documents=[document for document in self.documents if document.type == document_type])

    def named_codes(self) -> set[str]:
        """Every facility and participant that these events are about."""
        bodies = (orjson.loads(own.body) for own in self.documents if own.type not in ("forecast", "meter_day"))
        parts = (part for body in bodies for part in (body, *body.get("spans", ())))
        return {*self.codes, *(part[name] for part in parts for name in CODE_FIELDS if name in part)}

    def pieces(self, count: int) -> Iterator["Batch"]:
        """This batch in `count` parts of about equal size, each with only the codes that it uses."""
        for index in range(count):
            series = {name: np.array_split(columns, count, axis=1)[index] for name, columns in self.series.items()}
            series = {name: columns for name, columns in series.items() if columns.size}
            used = np.unique(np.concatenate([np.empty(0, np.int64), *(code_of(c[KEY]) for c in series.values())]))
            numbers = np.searchsorted(used, np.arange(len(self.codes)))
            start, stop = (len(self.documents) * edge // count for edge in (index, index + 1))
            piece = Batch(
                self.market,
                [self.codes[number] for number in used.tolist()],
                {name: renumbered(columns.copy(), numbers) for name, columns in series.items()},
                self.documents[start:stop],
                self.origins,
                self.before_run,
            )
            if len(piece):
                yield piece


def renumbered(columns: Ints, numbers: Ints, offsets: Ints | int = 0) -> Ints:
    """Replace, in place, each key's code by `numbers[code + offset]`."""
    keys = columns[KEY]
    columns[KEY] = make_key(interval_of(keys), numbers[code_of(keys) + offsets], part_of(keys))
    return columns


class Origins(NamedTuple):
    """Where each of some events came from: marks whose names, such as "scada.csv line", are numbered from 1."""

    names: list[str]
    marks: Ints

    @classmethod
    def of(cls, sources: Iterable[str]) -> "Origins":
        """From texts such as "scada.csv line 3". One that ends in no number is a file of one event."""
        numbers: dict[str, int] = {}
        pairs = []
        for source in sources:
            name, _, place = source.rpartition(" ")
            if not (place.isdecimal() and len(place) < 19):
                name, place = f"{source}, event", "1"
            pairs.append((numbers.setdefault(name, len(numbers) + 1) if name else 0, int(place)))
        return cls(list(numbers), marks.origin_marks(*np.array(pairs, np.int64).reshape(-1, 2).T))

    def at(self, places: Ints | Flags | list[int]) -> "Origins":
        return Origins(self.names, self.marks[places])


def to_batches(events: Sequence[Event], origins: Origins | None = None) -> list[Batch]:
    """One batch per market, and more where `before_run` changes. Raises `BadValueError` for an unusable event."""
    origins = origins or Origins([], np.zeros(len(events), np.int64))
    # A file's name may hold bytes that are no text.
    origins = origins._replace(names=[name.encode("utf-8", "backslashreplace").decode() for name in origins.names])
    by_class = _by_class(events)
    markets, runs = (
        {value for _, own in by_class.values() for value in distinct(own, name)[0]} for name in ("market", "before_run")
    )
    if len(markets) == len(runs) == 1:
        return [_to_batch(clean_code(events[0].market), events[0].before_run, by_class, origins)]
    texts, places = numbered(map(attrgetter("market"), events), len(events))
    codes, of_text = numbered(map(clean_code, texts), len(texts))
    batches = []
    for number, market in enumerate(codes):
        own = np.flatnonzero(of_text[places] == number)
        # In their order, which settles ties.
        of_run = [events[n].before_run for n in own.tolist()] if len(runs) > 1 else []
        for stretch in np.split(own, np.flatnonzero(np.diff(of_run)) + 1):
            alike = [events[n] for n in stretch.tolist()]
            batches.append(_to_batch(market, alike[0].before_run, _by_class(alike), origins.at(stretch)))
    return batches


_ByClass = dict[type[Event], tuple[Ints | slice, Sequence[Event]]]


def _by_class(events: Sequence[Event]) -> _ByClass:
    """In order of first appearance: where each class's events are, and those events."""
    classes = list(map(type, events))
    if classes and classes.count(classes[0]) == len(classes):
        return {classes[0]: (slice(None), events)}
    found, numbers = numbered(classes, len(classes))
    held = np.fromiter(events, object, len(events))
    places = (np.flatnonzero(numbers == number) for number in range(len(found)))
    return {event_class: (own, held[own].tolist()) for event_class, own in zip(found, places, strict=True)}


def _to_batch(market: str, before_run: int, by_class: _ByClass, origins: Origins) -> Batch:
    batch = Batch(market, origins=origins.names, before_run=before_run)
    numbers: dict[str, int] = {}
    for event_class, (places, own) in by_class.items():
        name, own_origins = type_name(event_class), origins.marks[places]
        if name in LAYOUTS:
            columns = LAYOUTS[name].to_columns(own, lambda text: numbers.setdefault(clean_code(text), len(numbers)))
            columns[STANDS] |= own_origins
            batch.series[name] = columns
        else:
            texts = (marks.origin_of(origin, origins.names) for origin in own_origins.tolist())
            batch.documents.extend(map(to_document, own, texts))
    batch.codes = list(numbers)
    return batch
