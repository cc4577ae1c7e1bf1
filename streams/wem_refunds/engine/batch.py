"""A market's validated events, in the compact form that the engine and the journal take."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import orjson

from wem_refunds.engine.documents import CODE_FIELDS, Document, to_document
from wem_refunds.engine.events import Event, clean_code, type_name
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.series import KEY, REVISION, code_of, interval_of, make_key, part_of
from wem_refunds.rules.arrays import Ints


@dataclass
class Batch:
    """Events of each type are in their order of arrival. Keys in `series` number their codes by place in `codes`."""

    market: str
    codes: list[str] = field(default_factory=list)
    series: dict[str, Ints] = field(default_factory=dict)
    documents: list[Document] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.documents) + sum(columns.shape[1] for columns in self.series.values())

    def events(self) -> Iterator[dict[str, Any]]:
        """The events again, as JSON objects in their standard spelling."""
        for document in self.documents:
            yield {"type": document.type, "market": self.market, **document.fields()}
        for name, columns in self.series.items():
            for fields in LAYOUTS[name].to_fields(columns, self.codes):
                yield {"type": name, "market": self.market, **fields}

    def at(self, revision: int) -> "Batch":
        """The same events, all at this revision."""
        series = {name: columns.copy() for name, columns in self.series.items()}
        for columns in series.values():
            columns[REVISION] = revision
        documents = [msgspec.structs.replace(document, revision=revision) for document in self.documents]
        return Batch(self.market, self.codes, series, documents)

    def only(self, document_type: str) -> "Batch":
        return Batch(self.market, documents=[document for document in self.documents if document.type == document_type])

    def named_codes(self) -> set[str]:
        """Every facility and participant that these events are about."""
        bodies = (orjson.loads(document.body) for document in self.documents if document.type != "forecast")
        return {*self.codes, *(body[name] for body in bodies for name in CODE_FIELDS if name in body)}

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
            )
            if len(piece):
                yield piece


def renumbered(columns: Ints, numbers: Ints, offsets: Ints | int = 0) -> Ints:
    """Replace, in place, each key's code by `numbers[code + offset]`."""
    keys = columns[KEY]
    columns[KEY] = make_key(interval_of(keys), numbers[code_of(keys) + offsets], part_of(keys))
    return columns


def to_batches(events: Sequence[Event]) -> list[Batch]:
    """One batch per market. Raises `BadValueError` if any event cannot be used."""
    markets = {text: clean_code(text) for text in dict.fromkeys(map(attrgetter("market"), events))}
    if len(markets) == 1:
        return [_to_batch(markets[events[0].market], events)]
    by_market: dict[str, list[Event]] = defaultdict(list)
    for event in events:
        by_market[markets[event.market]].append(event)
    return [_to_batch(market, own) for market, own in by_market.items()]


def _to_batch(market: str, events: Sequence[Event]) -> Batch:
    by_class: dict[type[Event], list[Event]] = defaultdict(list)
    for event in events:
        by_class[type(event)].append(event)
    batch = Batch(market)
    numbers: dict[str, int] = {}
    for event_class, own in by_class.items():
        name = type_name(event_class)
        if name in LAYOUTS:
            batch.series[name] = LAYOUTS[name].to_columns(
                own, lambda text: numbers.setdefault(clean_code(text), len(numbers))
            )
        else:
            batch.documents.extend(map(to_document, own))
    batch.codes = list(numbers)
    return batch
