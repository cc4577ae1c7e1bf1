"""`Batch`: one market's validated events, in the compact form that the engine and the journal take."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import orjson

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.documents import CODE_FIELDS, Document, to_document
from wem_refunds.engine.store.event_columns import EventColumns, numbered
from wem_refunds.engine.store.layouts import LAYOUTS, column
from wem_refunds.engine.store.origins import Origins as Origins
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, code_of, interval_of, make_key, part_of
from wem_refunds.events import Event, clean_code, type_name
from wem_refunds.rules.arrays import Ints


@dataclass
class Batch:
    """Some events of one market: per-interval events as integer columns in `series`, and the rest as `documents`.

    Events of each type are in their order of arrival. The code in a series key is an index into `codes`, and the
    origin's name in its marks is an index into `origins`, counting from 1. All the events have the same `before_run`.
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
        """The same events with no `source_kind`. Like corrections by hand, they compete with any source by revision."""
        series = {name: columns.copy() for name, columns in self.series.items()}
        for columns in series.values():
            columns[STANDS] &= ~marks.SOURCE_BITS
        return replace(self, series=series)

    def only(self, document_type: str) -> "Batch":
        return Batch(self.market, documents=[document for document in self.documents if document.type == document_type])

    def named_codes(self) -> set[str]:
        """Every facility and participant that these events are about."""
        bodies = (
            orjson.loads(document.body) for document in self.documents if document.type not in ("forecast", "meter_day")
        )
        parts = (part for body in bodies for part in (body, *body.get("spans", ())))
        return {*self.codes, *(part[name] for part in parts for name in CODE_FIELDS if name in part)}

    def pieces(self, count: int) -> Iterator["Batch"]:
        """This batch in `count` parts with about as many events each, and only the codes and origins that they use."""
        sizes = [len(self.documents), *(columns.shape[1] for columns in self.series.values())]
        firsts = list(accumulate(sizes, initial=0))
        for start, stop in pairwise(sorted({firsts[-1] * edge // count for edge in range(count + 1)})):
            of_documents, *of_series = (slice(max(0, start - first), max(0, stop - first)) for first in firsts[:-1])
            series = {name: self.series[name][:, part] for name, part in zip(self.series, of_series, strict=True)}
            yield self._with_only(
                {name: columns for name, columns in series.items() if columns.size}, self.documents[of_documents]
            )

    def _with_only(self, series: dict[str, Ints], documents: list[Document]) -> "Batch":
        none = np.empty(0, np.int64)
        codes = np.unique(np.concatenate([none, *(code_of(columns[KEY]) for columns in series.values())]))
        names = np.unique(np.concatenate([[0], *(marks.name_numbers(columns[STANDS]) for columns in series.values())]))
        new_codes = np.searchsorted(codes, np.arange(len(self.codes)))
        new_names = np.searchsorted(names, np.arange(len(self.origins) + 1))
        series = {name: renumbered(columns.copy(), new_codes) for name, columns in series.items()}
        for columns in series.values():
            columns[STANDS] = marks.with_names(columns[STANDS], new_names, 0)
        origins = [self.origins[number - 1] for number in names[1:].tolist()]
        return Batch(self.market, [self.codes[n] for n in codes.tolist()], series, documents, origins, self.before_run)


def renumbered(columns: Ints, numbers: Ints, offsets: Ints | int = 0) -> Ints:
    """Replace, in place, each key's code by `numbers[code + offset]`."""
    keys = columns[KEY]
    columns[KEY] = make_key(interval_of(keys), numbers[code_of(keys) + offsets], part_of(keys))
    return columns


class Group(NamedTuple):
    """Events of one type, with their ascending indices among all the events that arrived together.

    Per-interval events are held as `EventColumns`, and other events as objects.
    """

    places: Ints
    events: EventColumns | Sequence[Event]

    def values(self, name: str) -> Iterable[Any]:
        return (
            self.events.values(name)
            if isinstance(self.events, EventColumns)
            else set(map(attrgetter(name), self.events))
        )

    def column(self, name: str, convert: Callable[[Any], int]) -> Ints:
        events = self.events
        return events.column(name, convert) if isinstance(events, EventColumns) else column(events, name, convert)

    def at(self, chosen: Ints) -> "Group":
        events = self.events
        return Group(
            self.places[chosen],
            events.at(chosen) if isinstance(events, EventColumns) else [events[n] for n in chosen.tolist()],
        )


def groups_of(events: Sequence[Event], places: Ints) -> list[Group]:
    classes, numbers = numbered(map(type, events), len(events))
    groups = []
    for number, event_class in enumerate(classes):
        chosen = np.flatnonzero(numbers == number)
        of_class = events if len(classes) == 1 else list(map(events.__getitem__, chosen.tolist()))
        groups.append(
            Group(places[chosen], EventColumns.of(of_class) if type_name(event_class) in LAYOUTS else of_class)
        )
    return groups


def to_batches(events: Sequence[Event], origins: Origins | None = None) -> list[Batch]:
    """One batch per market, and more where `before_run` changes. Raises `BadValueError` for an unusable event."""
    origins = origins or Origins([], np.zeros(len(events), np.int64))
    return batches_of(groups_of(events, np.arange(len(events))), origins)


def batches_of(groups: Sequence[Group], origins: Origins) -> list[Batch]:
    """Like `to_batches`, for events that are already grouped by type. `origins` has one element for each event."""
    # A file's name may hold bytes that are not valid UTF-8.
    origins = origins._replace(names=[name.encode("utf-8", "backslashreplace").decode() for name in origins.names])
    texts, runs = ({value for group in groups for value in group.values(name)} for name in ("market", "before_run"))
    markets = sorted(set(map(clean_code, texts)))
    if len(markets) == len(runs) == 1:
        return [_to_batch(markets[0], runs.pop(), groups, origins)]
    market_at, run_at, batch_at = np.empty((3, len(origins.marks)), np.int64)
    for group in groups:
        market_at[group.places] = group.column("market", lambda text: bisect_left(markets, clean_code(text)))
        run_at[group.places] = group.column("before_run", int)
    firsts = list[int]()
    for market in dict.fromkeys(market_at.tolist()):
        of_market = np.flatnonzero(market_at == market)
        # Keep the order of arrival, which decides between equal revisions.
        for stretch in np.split(of_market, np.flatnonzero(np.diff(run_at[of_market])) + 1):
            batch_at[stretch] = len(firsts)
            firsts.append(stretch[0])
    parts: list[list[Group]] = [[] for _ in firsts]
    for group in groups:
        order = np.argsort(numbers := batch_at[group.places], kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            parts[numbers[chosen[0]]].append(group.at(chosen))
    return [
        _to_batch(markets[market_at[first]], int(run_at[first]), of_batch, origins)
        for first, of_batch in zip(firsts, parts, strict=True)
    ]


def _to_batch(market: str, before_run: int, groups: Sequence[Group], origins: Origins) -> Batch:
    batch = Batch(market, origins=origins.names, before_run=before_run)
    numbers: dict[str, int] = {}
    parts: dict[str, list[tuple[Ints, Ints]]] = {}
    for places, events in sorted(groups, key=lambda group: group.places[0]):
        if isinstance(events, EventColumns):
            name = type_name(events.event_class)
            columns = LAYOUTS[name].columns_of(events, lambda text: numbers.setdefault(clean_code(text), len(numbers)))
            columns[STANDS] |= origins.marks[places]
            parts.setdefault(name, []).append((places, columns))
        else:
            texts = (marks.origin_of(origin, origins.names) for origin in origins.marks[places].tolist())
            batch.documents.extend(map(to_document, events, texts))
    batch.series = {name: _in_order_of_arrival(of_type) for name, of_type in parts.items()}
    batch.codes = list(numbers)
    return batch


def _in_order_of_arrival(parts: Sequence[tuple[Ints, Ints]]) -> Ints:
    if len(parts) == 1:
        return parts[0][1]
    places, columns = (np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True))
    ordered: Ints = columns.take(np.argsort(places, kind="stable"), axis=1)
    return ordered
