"""Apply `outage_issue` events: a complete issue of the outage list voids its period's outages of lower revisions."""

from collections.abc import Collection

import numpy as np

from wem_refunds.engine.store.documents import Documents
from wem_refunds.engine.store.series import KEY, REVISION, interval_of
from wem_refunds.events import OutageIssue
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval


class OutageIssues:
    def __init__(self, documents: Documents) -> None:
        issues = documents.standing(OutageIssue)
        rows = [(parse_interval(i.first_interval), parse_interval(i.last_interval), i.revision) for i in issues]
        self._rows = np.array(rows, np.int64).reshape(-1, 3)

    def least_revisions(self, outages: Ints) -> Ints | None:
        """For each of the sorted outages, the revision below which it is void. None if no issue overlaps them."""
        if not self._rows.size or not outages.size:
            return None
        intervals = interval_of(outages[KEY])
        first, last = int(intervals[0]), int(intervals[-1])
        overlapping = self._rows[(self._rows[:, 0] <= last) & (self._rows[:, 1] >= first)]
        least = np.full(last - first + 1, np.iinfo(np.int64).min)
        for start, end, revision in overlapping.tolist():
            covered = least[max(0, start - first) : end - first + 1]
            np.maximum(covered, revision, out=covered)
        return least[intervals - first] if overlapping.size else None

    def void(self, outages: Ints) -> Flags | None:
        least = self.least_revisions(outages)
        return None if least is None else outages[REVISION] < least


def days_of_changed_issues(issues: Documents, earlier: Documents, among: Collection[int]) -> set[int]:
    days: set[int] = set()
    for issue in issues.changed_since(earlier):
        first, last = (parse_interval(text) // INTERVALS_PER_DAY for text in issue.key.split("|"))
        days.update(day for day in among if first <= day <= last)
    return days
