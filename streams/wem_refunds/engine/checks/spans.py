"""Outage spans that stand, but do not count as their sender may think."""

from collections.abc import Iterator, Sequence

import numpy as np

from wem_refunds.engine.checks.columns import MOST_ORIGINS
from wem_refunds.engine.checks.sizes import FAR_ABOVE, far_above, sizes_w
from wem_refunds.engine.checks.twins import twin_doubts
from wem_refunds.engine.documents import UNDATED
from wem_refunds.engine.doubt import Doubt
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.five_minutes import PARTS
from wem_refunds.engine.layouts import FORCED
from wem_refunds.engine.register import NO_RECORD
from wem_refunds.rules.arrays import Flags
from wem_refunds.warnings.codes import Code

_TYPE = "outage_span"


def span_doubts(facts: Facts, runs: Sequence[tuple[int, int]] | None, by_facility: bool = False) -> Iterator[Doubt]:
    """`runs` are the first and last of each run of metered intervals; None if the input is only part of a market's."""
    if not facts.spans:
        return
    spans, register = facts.spans.columns, facts.register
    first, last = spans.start // PARTS, (spans.stop - 1) // PARTS
    # A facility that has a record keeps one, so one with none at a span's end had none all through it.
    records = register.record_of(facts.facility_of_code[spans.code], last)
    size_w = sizes_w(register)[records]

    def doubt(code: Code, wanted: Flags, subject: str, detail: str = "") -> Iterator[Doubt]:
        groups = spans.code * by_facility
        for places in (np.flatnonzero(wanted & (groups == group)) for group in np.unique(groups[wanted])):
            names = frozenset(facts.codes[number] for number in np.unique(spans.code[places]).tolist())
            keys = sorted(facts.spans.keys[place] for place in places[first[places] == first[places].min()].tolist())
            sources = tuple(facts.documents[_TYPE].days[UNDATED][key].origin for key in keys[:MOST_ORIGINS])
            period = int(first[places].min()), int(last[places].max())
            yield Doubt(code, len(places), *period, names, (detail,), sources, subject)

    if (far := spans.added_w > FAR_ABOVE * size_w).any():
        worst = max(
            np.flatnonzero(far).tolist(), key=lambda own: (spans.added_w[own] / size_w[own], facts.spans.keys[own])
        )
        said = far_above(int(spans.added_w[worst]), int(size_w[worst]), int(first[worst]))
        detail = f"{facts.codes[spans.code[worst]]} is {said}: is it in MW?"
        yield from doubt(Code.OVERSIZED, far, _TYPE, detail)
    yield from twin_doubts(facts, by_facility)
    if runs is not None:
        yield from doubt(Code.UNREGISTERED, records == NO_RECORD, "")
        # One that goes on past the last reading is normal, so only those with no metered interval count.
        starts, ends = np.array([*runs, (np.iinfo(np.int64).max,) * 2]).T
        unmetered = starts[np.searchsorted(ends, first)] > last
        yield from doubt(Code.OUTSIDE_RESULTS, (spans.kind == FORCED) & unmetered, _TYPE)
