"""Warn where one day's outages add up to more than a facility has, or to less than the operator's total."""

from collections.abc import Iterator

import numpy as np
import orjson

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.columns import MOST_ORIGINS
from wem_refunds.engine.checks.sizes import sizes_w
from wem_refunds.engine.checks.warning_messages import period
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import OUTAGE_KINDS
from wem_refunds.engine.store.series import KEY, STANDS, VALUES, code_of, interval_of, make_key, part_of
from wem_refunds.rules.arrays import MILLION, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of, parse_interval

# People round what they log to whole MW.
ROUNDING_W = MILLION


def outage_causes(facts: Facts, day: int) -> Iterator[WarningCause]:
    outages = facts.outages(*first_and_last_of(day))
    outages = outages[:, outages[VALUES] > 0]
    yield from _over_capacity(facts, outages)
    yield from _below_the_operators_total(facts, day, outages)


def _over_capacity(facts: Facts, outages: Ints) -> Iterator[WarningCause]:
    """Outages of several kinds that together exceed a facility, as when one was reclassified and its old row left."""
    cells = make_key(interval_of(outages[KEY]), code_of(outages[KEY]))
    keys, firsts, counts = np.unique(cells, return_index=True, return_counts=True)
    if not (counts > 1).any():
        return
    records = facts.register.record_of(facts.facility_of_code[code_of(keys)], interval_of(keys))
    size_w = sizes_w(facts.register)[records]
    over = (counts > 1) & (np.add.reduceat(outages[VALUES], firsts) > size_w + ROUNDING_W)
    for number in sorted(set(code_of(keys[over]).tolist()), key=facts.codes.__getitem__):
        places, code = np.flatnonzero(over & (code_of(keys) == number)), facts.codes[number]
        first, last = interval_of(keys[places[[0, -1]]]).tolist()
        example = outages[:, cells == keys[places[0]]]
        kinds = zip(part_of(example[KEY]).tolist(), example[VALUES].tolist(), strict=True)
        parts = " and ".join(f"{watts / MILLION:,g} MW {OUTAGE_KINDS[kind]}" for kind, watts in kinds)
        detail = f"{code} has {size_w[places[0]] / MILLION:,g} MW, with {parts} {period(first, first)}"
        sources = [*map(facts.stated.origin, example[STANDS].tolist())]
        sources += [span.origin for span in facts.spans_of(code, first, first)][:MOST_ORIGINS]
        yield WarningCause(
            Code.OUTAGES_OVER_CAPACITY, len(places), first, last, frozenset([code]), (detail,), tuple(sources)
        )


def _below_the_operators_total(facts: Facts, day: int, outages: Ints) -> Iterator[WarningCause]:
    start, differences = day * INTERVALS_PER_DAY, []
    logged_w = np.bincount(interval_of(outages[KEY]) - start, outages[VALUES], INTERVALS_PER_DAY)
    for key, document in sorted(facts.documents["forecast"].days.get(day, {}).items()):
        if b"total_outage_mw" in document.body:
            interval = parse_interval(key)
            lacking_w = orjson.loads(document.body)["total_outage_mw"] * MILLION - logged_w[interval - start]
            differences += [(interval, lacking_w / MILLION, document.origin)] * bool(lacking_w > ROUNDING_W)
    if differences:
        intervals, lacking_mw, sources = zip(*differences, strict=True)
        sizes = " to ".join(dict.fromkeys(f"{mw:,.0f}" for mw in (min(lacking_mw), max(lacking_mw))))
        detail = f"{sizes} MW {period(intervals[0], intervals[-1])}"
        first, last = intervals[0], intervals[-1]
        yield WarningCause(
            Code.OUTAGE_TOTAL_DIFFERS, len(intervals), first, last, details=(detail,), sources=sources[:1]
        )
