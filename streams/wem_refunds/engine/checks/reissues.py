"""Warn of outages that a later issue of the outage file omits. They still count, since it may be a partial extract."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.checks.columns import cause_from_columns
from wem_refunds.engine.store import marks
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, find, interval_of
from wem_refunds.rules.arrays import Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, first_and_last_of

# By revision, the first and last intervals of the outages that came from a file.
Spans = Mapping[int, tuple[int, int]]


def issue_spans(facts: Facts, day: int) -> Spans:
    listed = _from_files(facts, day)
    intervals = interval_of(listed[KEY])
    revisions = np.unique(listed[REVISION]).tolist()
    return {
        revision: (int((times := intervals[listed[REVISION] == revision])[0]), int(times[-1])) for revision in revisions
    }


def joined_spans(parts: Iterable[Spans]) -> Spans:
    whole: dict[int, tuple[int, int]] = {}
    for part in parts:
        for revision, (first, last) in part.items():
            known = whole.get(revision, (first, last))
            whole[revision] = min(first, known[0]), max(last, known[1])
    return whole


def overtaken_days(spans: Spans) -> dict[int, list[tuple[int, int, int]]]:
    """The days on which issues overlap, each with the later issues as (revision, first interval, last interval)."""
    days: dict[int, set[tuple[int, int, int]]] = {}
    open_spans: list[tuple[int, int, int]] = []
    for revision, (first, last) in sorted(spans.items(), key=lambda item: item[1]):
        open_spans = [other for other in open_spans if other[2] >= first]
        for other in open_spans:
            for day in range(first // INTERVALS_PER_DAY, min(last, other[2]) // INTERVALS_PER_DAY + 1):
                days.setdefault(day, set()).add(max(other, (revision, first, last)))
        open_spans.append((revision, first, last))
    return {day: sorted(later) for day, later in sorted(days.items())}


def not_relisted(facts: Facts, day: int, later_issues: Iterable[tuple[int, int, int]]) -> Iterator[WarningCause]:
    outages, listed = facts.interval_outages(*first_and_last_of(day)), _from_files(facts, day)
    outages = outages[:, (outages[STANDS] & marks.SOURCE_BITS > 0) & (outages[VALUES] > 0)]
    # The ex-post figure may stand over a later issue's ex-ante one, which lists the outage all the same.
    places, found = find(outages[KEY], listed[KEY])
    last_listed = outages[REVISION].copy()
    np.maximum.at(last_listed, places[found], listed[REVISION, found])
    intervals, dropped = interval_of(outages[KEY]), np.zeros(outages.shape[1], np.bool_)
    for revision, first, last in later_issues:
        dropped |= (first <= intervals) & (intervals <= last) & (last_listed < revision)
    return cause_from_columns(facts, "outage", outages[:, dropped], Code.OUTAGE_NOT_RELISTED)


def _from_files(facts: Facts, day: int) -> Ints:
    series = facts.stated.series["outage"]
    stated = series.days.get(day, np.empty((series.height, 0), np.int64))
    return stated[:, (stated[STANDS] & marks.SOURCE_BITS > 0) & (stated[STANDS] & marks.BEATEN == 0)]
