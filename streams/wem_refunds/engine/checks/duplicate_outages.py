"""Warn of pairs of outage spans that are probably one outage under two ids, whose MW would count twice."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.sizes import sizes_w
from wem_refunds.engine.store.documents import UNDATED
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.register import NO_RECORD, Register
from wem_refunds.engine.store.spans import SpanColumns, Spans, span_in
from wem_refunds.rules.arrays import Flags, Ints

# One more than a message shows, so that it can say that there are more.
_PAIRS_NAMED = 4
_MOST_STEPS_AT_ONCE = 32
_SAME_MW_WITHIN = 0.05


class _Pairs(NamedTuple):
    """Likely duplicates, as indices into the spans' columns, in order of the earlier span's start.

    A span is the earlier of at most one pair.
    """

    earlier: Ints
    later: Ints


# Most live batches change neither the spans nor the register.
_known: WeakKeyDictionary[Spans, tuple[Register, _Pairs]] = WeakKeyDictionary()


def duplicate_outage_causes(facts: Facts, by_facility: bool) -> Iterator[WarningCause]:
    known = _known.get(facts.spans)
    if known is None or known[0] is not facts.register:
        known = _known[facts.spans] = facts.register, _pairs(facts)
    earlier, later = known[1]
    groups = facts.spans.columns.code[earlier] * by_facility
    for group in np.unique(groups):
        yield _cause(facts, earlier[groups == group], later[groups == group])


def _pairs(facts: Facts) -> _Pairs:
    """Compare each span with those that start within it, nearest first, until one looks like its duplicate."""
    spans = facts.spans.columns
    # Remaining capacity does not add up, so only a facility with some span of `mw` can have a pair.
    places = np.flatnonzero(np.isin(spans.code, spans.code[spans.added_w > 0]))
    # Indices depend on the order of arrival, and the pairs must not.
    places = np.array(sorted(places.tolist(), key=facts.spans.keys.__getitem__), np.int64)
    places = places[np.argsort(spans.start[places], kind="stable")]
    line = (spans.code * (spans.kind.max() + 1) + spans.kind) * (spans.stop.max() - spans.start.min() + 1)
    order = places[np.argsort(line[places], kind="stable")]
    ends = np.searchsorted((line + spans.start)[order], (line + spans.stop)[order])

    duplicate, seeking, step = np.full(len(spans.code), -1), np.arange(len(order)), 1
    while (seeking := seeking[(seeking + step < ends[seeking]) & (duplicate[order[seeking]] < 0)]).size:
        width = min(step, _MOST_STEPS_AT_ONCE)
        others = seeking[:, None] + step + np.arange(width)
        rows, columns = np.nonzero(others < ends[seeking, None])
        earlier, later = order[seeking[rows]], order[others[rows, columns]]
        alike = _are_alike(facts, earlier, later)
        found, nearest = np.unique(earlier[alike], return_index=True)
        duplicate[found] = later[alike][nearest]
        step += width
    earlier = places[duplicate[places] >= 0]
    return _Pairs(earlier, duplicate[earlier])


def _are_alike(facts: Facts, earlier: Ints, later: Ints) -> Flags:
    """Whether each pair looks like one outage. The spans of a pair overlap, and have the same facility and kind."""
    register = facts.register
    one, other = (SpanColumns(*(column[places] for column in facts.spans.columns)) for places in (earlier, later))
    records = register.record_of(facts.facility_of_code[one.code], other.start // PARTS)
    least_w, most_w = np.minimum(one.added_w, other.added_w), np.maximum(one.added_w, other.added_w)
    remaining_w = np.maximum(one.remaining_w, other.remaining_w)
    # What remains already allows for every outage, so any `mw` beside it is suspect.
    limits = (remaining_w >= 0) & ((remaining_w < register.capacity_w[records]) | (records == NO_RECORD))
    shared = np.minimum(one.stop, other.stop) - other.start
    same_time = 2 * shared >= np.maximum(one.stop - one.start, other.stop - other.start)
    same_mw = most_w - least_w <= _SAME_MW_WITHIN * most_w
    too_much = least_w + most_w > sizes_w(register)[records]
    alike: Flags = ((most_w > 0) & limits) | ((least_w > 0) & (same_time | same_mw | too_much))
    return alike


def _cause(facts: Facts, earlier: Ints, later: Ints) -> WarningCause:
    spans, by_key = facts.spans.columns, facts.documents["outage_span"].days[UNDATED]
    named = [
        [by_key[facts.spans.keys[place]] for place in pair]
        for pair in np.stack([earlier, later], axis=1)[:_PAIRS_NAMED].tolist()
    ]
    details = (
        f"{one.facility} {one.kind} outages "
        + " and ".join(
            f"{span.id!r} ({span.remaining_mw:g} MW remaining)" if span.mw is None else f"{span.id!r} ({span.mw:g} MW)"
            for span in (one, other)
        )
        for one, other in (map(span_in, pair) for pair in named)
    )
    return WarningCause(
        Code.OUTAGE_TWICE,
        len(earlier),
        int(spans.start[later].min()) // PARTS,
        int(np.minimum(spans.stop[earlier], spans.stop[later]).max() - 1) // PARTS,
        frozenset(facts.codes[number] for number in np.unique(spans.code[earlier]).tolist()),
        tuple(details),
        tuple(document.origin for document in chain.from_iterable(named)),
    )
