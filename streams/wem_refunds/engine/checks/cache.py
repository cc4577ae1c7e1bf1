"""Cache the checks' findings by day and month, so that a live batch rechecks only the days that it affects."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.affected_intervals import AffectedIntervals
from wem_refunds.engine.checks.reissues import Spans
from wem_refunds.engine.checks.results import DayOfResults
from wem_refunds.engine.months.totals import Account
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.spans import days_of_changed_spans
from wem_refunds.rules.time import month_of

Value = TypeVar("Value")


class Checked(NamedTuple):
    """What checking one day or one month found.

    `runs` are the first and last interval of each unbroken run of metered intervals. `at_stake` is how much each refund
    could rise once missing readings arrive.
    """

    doubts: list[WarningCause]
    runs: list[tuple[int, int]]
    issue_spans: Spans
    at_stake: dict[Account, float]


@dataclass
class CheckCache:
    """One market's cached checks. `months_with_facts` and `findings` are None until they are first needed."""

    results: dict[int, DayOfResults] = field(default_factory=dict)
    days: dict[int, Checked] = field(default_factory=dict)
    months: dict[int, Checked] = field(default_factory=dict)
    reissues: dict[int, tuple[object, list[WarningCause]]] = field(default_factory=dict)
    months_with_facts: frozenset[int] | None = None
    findings: list[Finding] | None = None

    def after(self, old: Facts, new: Facts, reach: AffectedIntervals) -> "CheckCache":
        """The cache for the market's next state. It is a copy, because another thread may be filling this one."""
        days = new.stated.days_changed_since(old.stated) | new.reading_days_changed_since(old)
        months = set(map(month_of, days))
        later = CheckCache(_without(self.results, reach.days))
        later.months_with_facts = None if self.months_with_facts is None else self.months_with_facts | months
        if new.register is old.register and all(
            new.documents[n] is old.documents[n] for n in ("meter", "outage_issue")
        ):
            # Readings that are added up from channels start on the Trading Day before their date.
            days |= {date - 1 for date in new.documents["meter_day"].days_changed_since(old.documents["meter_day"])}
            days |= days_of_changed_spans(new.documents["outage_span"], old.documents["outage_span"]) & self.days.keys()
            later.days, later.reissues = _without(self.days, days), _without(self.reissues, days)
            later.months = _without(self.months, reach.months | set(map(month_of, days)))
        return later


def _without(kept: dict[int, Value], stale: Collection[int]) -> dict[int, Value]:
    rest = kept.copy()
    for key in stale:
        rest.pop(key, None)
    return rest
