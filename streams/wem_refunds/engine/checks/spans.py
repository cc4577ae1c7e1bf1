"""Warn of outage spans that are too large, duplicated, inconsistent, unregistered or outside the metered period."""

from collections.abc import Iterator, Sequence

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.columns import MOST_ORIGINS
from wem_refunds.engine.checks.duplicate_outages import duplicate_outage_causes
from wem_refunds.engine.checks.outages import ROUNDING_W
from wem_refunds.engine.checks.sizes import FAR_ABOVE, far_above, sizes_w
from wem_refunds.engine.store.documents import UNDATED
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.layouts import FORCED
from wem_refunds.engine.store.register import NO_RECORD
from wem_refunds.rules.arrays import MILLION, Flags, Ints

_TYPE = "outage_span"


def span_causes(
    facts: Facts, runs: Sequence[tuple[int, int]] | None, by_facility: bool = False
) -> Iterator[WarningCause]:
    """`runs` are the first and last of each run of metered intervals; None if the input is only part of a market's."""
    if not facts.spans:
        return
    spans, register = facts.spans.columns, facts.register
    first, last = spans.start // PARTS, (spans.stop - 1) // PARTS
    # Once registered, a facility always has a record. So no record at a span's end means none all through the span.
    records = register.record_of(facts.facility_of_code[spans.code], last)
    size_w = sizes_w(register)[records]

    def cause(code: Code, wanted: Flags, subject: str, detail: str = "") -> Iterator[WarningCause]:
        groups = spans.code * by_facility
        for places in (np.flatnonzero(wanted & (groups == group)) for group in np.unique(groups[wanted])):
            names = frozenset(facts.codes[number] for number in np.unique(spans.code[places]).tolist())
            keys = sorted(facts.spans.keys[place] for place in places[first[places] == first[places].min()].tolist())
            sources = tuple(facts.documents[_TYPE].days[UNDATED][key].origin for key in keys[:MOST_ORIGINS])
            period = int(first[places].min()), int(last[places].max())
            yield WarningCause(code, len(places), *period, names, (detail,), sources, subject)

    if (far := spans.added_w > FAR_ABOVE * size_w).any():
        worst = max(
            np.flatnonzero(far).tolist(),
            key=lambda place: (spans.added_w[place] / size_w[place], facts.spans.keys[place]),
        )
        said = far_above(int(spans.added_w[worst]), int(size_w[worst]), int(first[worst]))
        detail = f"{facts.codes[spans.code[worst]]} is {said}: is it in MW?"
        yield from cause(Code.OVERSIZED, far, _TYPE, detail)
    yield from duplicate_outage_causes(facts, by_facility)
    if (differ := _disagree_with_capacity(facts)).any():
        one = min(np.flatnonzero(differ).tolist(), key=facts.spans.keys.__getitem__)
        watts = spans.added_w[one], spans.checked_remaining_w[one], register.capacity_w[_records_at_start(facts)[one]]
        detail = "{} has {:,g} MW out and {:,g} MW left, of {:,g} MW".format(
            facts.codes[spans.code[one]], *(quantity / MILLION for quantity in watts)
        )
        yield from cause(Code.OUTAGE_MW_DIFFER, differ, "", detail)
    if runs is not None:
        yield from cause(Code.UNREGISTERED, records == NO_RECORD, "")
        # A span that goes on past the last reading, or is logged ahead of it, is normal.
        starts, ends = np.array([*runs, (np.iinfo(np.int64).max,) * 2]).T
        unmetered = (starts[np.searchsorted(ends, first)] > last) & (first < ends[-2 if runs else -1])
        yield from cause(Code.OUTSIDE_RESULTS, (spans.kind == FORCED) & unmetered, _TYPE)


def _records_at_start(facts: Facts) -> Ints:
    spans = facts.spans.columns
    return facts.register.record_of(facts.facility_of_code[spans.code], spans.start // PARTS)


def _disagree_with_capacity(facts: Facts) -> Flags:
    """Which spans give both the MW out and the MW remaining, and these do not add up to the facility's capacity.

    What remains may allow for this outage alone, or for all the outages in force at its start.
    """
    spans = facts.spans.columns
    if not (gives_both := spans.checked_remaining_w >= 0).any():
        return gives_both
    out_w = (capacity_w := facts.register.capacity_w[_records_at_start(facts)]) - spans.checked_remaining_w
    # Each facility's spans lie on a time line of their own, so that running totals never mix facilities.
    added_w, line = np.maximum(0, spans.added_w), spans.code * (spans.stop.max() + 1)
    all_out_w = np.zeros_like(added_w)
    for edge, sign in ((line + spans.start, 1), (line + spans.stop, -1)):
        order = np.argsort(edge)
        passed = np.searchsorted(edge[order], line + spans.start, side="right")
        all_out_w += sign * np.append(0, np.cumsum(added_w[order]))[passed]
    nearest_w = np.minimum(np.abs(out_w - added_w), np.abs(out_w - all_out_w))
    differ: Flags = gives_both & (capacity_w > 0) & (nearest_w > ROUNDING_W)
    return differ
