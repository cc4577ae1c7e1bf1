"""A market's validated events, in the compact form that the engine and the journal take."""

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
        """This batch in `count` parts with about as many events each, and only the codes and origins that they use."""
        sizes = [len(self.documents), *(columns.shape[1] for columns in self.series.values())]
        firsts = list(accumulate(sizes, initial=0))
        for start, stop in pairwise(sorted({firsts[-1] * edge // count for edge in range(count + 1)})):
            of_documents, *of_series = (slice(max(0, start - first), max(0, stop - first)) for first in firsts[:-1])
            series = {name: self.series[name][:, own] for name, own in zip(self.series, of_series, strict=True)}
            yield self._with_only({name: own for name, own in series.items() if own.size}, self.documents[of_documents])

    def _with_only(self, series: dict[str, Ints], documents: list[Document]) -> "Batch":
        none = np.empty(0, np.int64)
        codes = np.unique(np.concatenate([none, *(code_of(own[KEY]) for own in series.values())]))
        names = np.unique(np.concatenate([[0], *(marks.name_numbers(own[STANDS]) for own in series.values())]))
        new_codes = np.searchsorted(codes, np.arange(len(self.codes)))
        new_names = np.searchsorted(names, np.arange(len(self.origins) + 1))
        series = {name: renumbered(own.copy(), new_codes) for name, own in series.items()}
        for own in series.values():
            own[STANDS] = marks.with_names(own[STANDS], new_names, 0)
        origins = [self.origins[number - 1] for number in names[1:].tolist()]
        return Batch(self.market, [self.codes[n] for n in codes.tolist()], series, documents, origins, self.before_run)


def renumbered(columns: Ints, numbers: Ints, offsets: Ints | int = 0) -> Ints:
    """Replace, in place, each key's code by `numbers[code + offset]`."""
    keys = columns[KEY]
    columns[KEY] = make_key(interval_of(keys), numbers[code_of(keys) + offsets], part_of(keys))
    return columns


class Group(NamedTuple):
    """Events of one type, and their rising places among all that came together. Documents are kept as events."""

    places: Ints
    events: EventColumns | Sequence[Event]

    def values(self, name: str) -> Iterable[Any]:
        return (
            self.events.values(name)
            if isinstance(self.events, EventColumns)
            else set(map(attrgetter(name), self.events))
        )

    def column(self, name: str, convert: Callable[[Any], int]) -> Ints:
        own = self.events
        return own.column(name, convert) if isinstance(own, EventColumns) else column(own, name, convert)

    def at(self, chosen: Ints) -> "Group":
        own = self.events
        return Group(
            self.places[chosen], own.at(chosen) if isinstance(own, EventColumns) else [own[n] for n in chosen.tolist()]
        )


def groups_of(events: Sequence[Event], places: Ints) -> list[Group]:
    classes, numbers = numbered(map(type, events), len(events))
    groups = []
    for number, event_class in enumerate(classes):
        chosen = np.flatnonzero(numbers == number)
        own = events if len(classes) == 1 else list(map(events.__getitem__, chosen.tolist()))
        groups.append(Group(places[chosen], EventColumns.of(own) if type_name(event_class) in LAYOUTS else own))
    return groups


def to_batches(events: Sequence[Event], origins: Origins | None = None) -> list[Batch]:
    """One batch per market, and more where `before_run` changes. Raises `BadValueError` for an unusable event."""
    origins = origins or Origins([], np.zeros(len(events), np.int64))
    return batches_of(groups_of(events, np.arange(len(events))), origins)


def batches_of(groups: Sequence[Group], origins: Origins) -> list[Batch]:
    """`to_batches`, of groups that have one event for each of the origins."""
    # A file's name may hold bytes that are no text.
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
        own = np.flatnonzero(market_at == market)
        # In their order, which settles ties.
        for stretch in np.split(own, np.flatnonzero(np.diff(run_at[own])) + 1):
            batch_at[stretch] = len(firsts)
            firsts.append(stretch[0])
    parts: list[list[Group]] = [[] for _ in firsts]
    for group in groups:
        order = np.argsort(numbers := batch_at[group.places], kind="stable")
        for chosen in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            parts[numbers[chosen[0]]].append(group.at(chosen))
    return [
        _to_batch(markets[market_at[first]], int(run_at[first]), own, origins)
        for first, own in zip(firsts, parts, strict=True)
    ]


def _to_batch(market: str, before_run: int, groups: Sequence[Group], origins: Origins) -> Batch:
    batch = Batch(market, origins=origins.names, before_run=before_run)
    numbers: dict[str, int] = {}
    parts: dict[str, list[tuple[Ints, Ints]]] = {}
    for places, own in sorted(groups, key=lambda group: group.places[0]):
        if isinstance(own, EventColumns):
            name = type_name(own.event_class)
            columns = LAYOUTS[name].columns_of(own, lambda text: numbers.setdefault(clean_code(text), len(numbers)))
            columns[STANDS] |= origins.marks[places]
            parts.setdefault(name, []).append((places, columns))
        else:
            texts = (marks.origin_of(origin, origins.names) for origin in origins.marks[places].tolist())
            batch.documents.extend(map(to_document, own, texts))
    batch.series = {name: _in_order_of_arrival(own) for name, own in parts.items()}
    batch.codes = list(numbers)
    return batch


def _in_order_of_arrival(parts: Sequence[tuple[Ints, Ints]]) -> Ints:
    if len(parts) == 1:
        return parts[0][1]
    places, columns = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
    ordered: Ints = columns.take(np.argsort(places, kind="stable"), axis=1)
    return ordered
