"""Store outages that were logged as spans, with a start and an end, and split them into intervals on demand."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import msgspec
import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.documents import UNDATED, Document, Documents
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.layouts import OUTAGE_KINDS
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, make_key
from wem_refunds.events.outages import FIVE_MINUTES_PER_DAY, OutageSpan
from wem_refunds.rules import reformed
from wem_refunds.rules.arrays import Ints, millionths
from wem_refunds.rules.time import FIVE_MINUTES_SECONDS, INTERVALS_PER_DAY

_IN_TURN = [OUTAGE_KINDS.index(kind) for kind in ("planned", "consequential", "forced")]
_NO_LIMIT = np.iinfo(np.int64).max
_NONE = np.empty(0, np.int64)
_NO_OUTAGES = np.empty((VALUES + 1, 0), np.int64)


class SpanColumns(NamedTuple):
    """Outage spans as arrays, with one element for each span.

    `start` and `stop` count five-minute periods. One of `added_w` (the MW out) and `remaining_w` is -1. If a span gave
    both, what remains is in `checked_remaining_w`, which affects only warnings and is otherwise -1.
    """

    code: Ints
    kind: Ints
    start: Ints
    stop: Ints
    added_w: Ints
    remaining_w: Ints
    revision: Ints
    checked_remaining_w: Ints = _NONE


class Spans:
    """The outage spans that stand, by key. Never changed in place."""

    def __init__(self, rows: Mapping[str, tuple[int, ...]] | None = None) -> None:
        self._rows = rows or {}

    def __len__(self) -> int:
        return len(self._rows)

    def with_changes(self, changed: Iterable[Document], number_of: Callable[[str], int]) -> "Spans":
        rows, documents = dict(self._rows), list(changed)
        for document in documents:
            rows.pop(document.key, None)
        standing = [(span, _decode_step(span.body)) for span in documents if span.stands]
        quantities = millionths([[step.mw, step.remaining_mw, step.checked_remaining_mw] for _, step in standing])
        for (span, step), (*watts, checked_w) in zip(standing, np.maximum(-1, quantities).tolist(), strict=True):
            kind = OUTAGE_KINDS.index(step.kind)
            rows[span.key] = (number_of(step.facility), kind, *_period_of(span), *watts, span.revision, checked_w)
        return Spans(rows)

    @cached_property
    def keys(self) -> list[str]:
        """The spans' keys, in the order of `columns`."""
        return list(self._rows)

    @cached_property
    def columns(self) -> SpanColumns:
        rows = np.array(list(self._rows.values()), np.int64).reshape(-1, len(SpanColumns._fields))
        return SpanColumns(*np.ascontiguousarray(rows.T))

    def overlapping(self, first: int, last: int) -> Ints:
        """The indices in `columns` of the spans with any part in these intervals."""
        return np.flatnonzero((self.columns.start < (last + 1) * PARTS) & (self.columns.stop > first * PARTS))

    def outages_on(self, day: int, register: Register, facility_of_code: Ints) -> Ints:
        """The day's outages, as a sorted block of the `outage` series. Each has its kind's highest span revision."""
        first = day * INTERVALS_PER_DAY
        places = self.overlapping(first, first + INTERVALS_PER_DAY - 1)
        if not places.size:
            return _NO_OUTAGES
        spans = SpanColumns(*(column[places] for column in self.columns))
        codes, row = np.unique(spans.code, return_inverse=True)
        start, stop = (np.clip(edge - first * PARTS, 0, FIVE_MINUTES_PER_DAY) for edge in (spans.start, spans.stop))
        lengths = stop - start
        span = np.repeat(np.arange(len(places)), lengths)
        minutes = np.arange(len(span)) - np.repeat(np.cumsum(lengths) - lengths - start, lengths)
        shape = (len(OUTAGE_KINDS), len(codes), INTERVALS_PER_DAY, PARTS)
        cells = (spans.kind * len(codes) + row)[span] * FIVE_MINUTES_PER_DAY + minutes

        def laid_out(combine: np.ufunc, values: Ints, empty: int) -> Ints:
            laid = np.full(np.prod(shape), empty)
            combine.at(laid, cells, values[span])
            return laid.reshape(shape)[_IN_TURN]

        intervals = first + np.arange(INTERVALS_PER_DAY)
        capacity_w = register.capacity_w[register.record_of(facility_of_code[codes][:, None], intervals)]
        outages_w = reformed.mean_of_six_w(
            reformed.outages_from_spans_w(
                np.broadcast_to(capacity_w[..., None], shape[1:]),
                laid_out(np.minimum, np.where(spans.remaining_w < 0, _NO_LIMIT, spans.remaining_w), _NO_LIMIT),
                laid_out(np.add, np.maximum(0, spans.added_w), 0),
            )
        )
        turn, code, interval = np.nonzero(outages_w)
        block = np.empty((VALUES + 1, len(turn)), np.int64)
        block[KEY] = make_key(first + interval, codes[code], np.array(_IN_TURN)[turn])
        block[REVISION] = laid_out(np.maximum, spans.revision, -_NO_LIMIT).max(axis=-1)[turn, code, interval]
        block[STANDS], block[VALUES] = marks.IN_FORCE | marks.FROM_SPANS, outages_w[turn, code, interval]
        return block[:, np.argsort(block[KEY])]


def span_in(document: Document) -> OutageSpan:
    return msgspec.json.decode(document.body, type=OutageSpan)


class _Period(msgspec.Struct):
    start: datetime
    end: datetime


class _Step(msgspec.Struct):
    facility: str
    kind: str
    mw: float = -1
    remaining_mw: float = -1
    checked_remaining_mw: float = -1


_decode_period, _decode_step = msgspec.json.Decoder(_Period).decode, msgspec.json.Decoder(_Step).decode


def _period_of(document: Document) -> tuple[int, int]:
    """A span's start and end, in five-minute periods. `to_document` has already checked and respelled its times."""
    period = _decode_period(document.body)
    return int(period.start.timestamp()) // FIVE_MINUTES_SECONDS, int(period.end.timestamp()) // FIVE_MINUTES_SECONDS


def changed_spans(spans: Documents, earlier: Documents) -> Iterator[Document]:
    """The old and the new version of each span that changed, leaving out retractions."""
    known = earlier.days.get(UNDATED, {})
    for document in spans.changed_since(earlier):
        yield from (version for version in (known.get(document.key), document) if version and version.stands)


def days_of_changed_spans(spans: Documents, earlier: Documents) -> set[int]:
    days: set[int] = set()
    reached = 0
    for start, stop in sorted(map(_period_of, changed_spans(spans, earlier))):
        after = (stop - 1) // FIVE_MINUTES_PER_DAY + 1
        days.update(range(max(reached, start // FIVE_MINUTES_PER_DAY), after))
        reached = max(reached, after)
    return days
