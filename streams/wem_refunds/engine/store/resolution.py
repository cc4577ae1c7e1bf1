"""Turn what was sent (`StatedFacts`) into the facts that stand, by deriving facts and choosing between sources.

Only what a batch can have changed is recalculated.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from wem_refunds.data_warnings.cause import WarningCause, added_up
from wem_refunds.engine.store import sources
from wem_refunds.engine.store.days import Cell, Days
from wem_refunds.engine.store.derive.columns import Deriver
from wem_refunds.engine.store.derive.forecasts import whole_forecasts
from wem_refunds.engine.store.derive.records import with_listed_credits
from wem_refunds.engine.store.derive.steps import with_plain_spans
from wem_refunds.engine.store.documents import UNDATED, Documents, replacing
from wem_refunds.engine.store.outage_issues import OutageIssues, days_of_changed_issues
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import Series
from wem_refunds.engine.store.stated import StatedFacts
from wem_refunds.events import Facility, Forecast

# Every other type of document stands as it was stated.
RESOLVED_DOCUMENTS = ("facility", "forecast", "outage_span")


@dataclass(frozen=True)
class Derivation:
    """Causes of warnings that were met in deriving facts: in facility records, and in readings and outages by day."""

    of_records: list[WarningCause] = field(default_factory=list)
    by_day: Mapping[int, list[WarningCause]] = field(default_factory=dict)


class Resolution:
    """One update of the facts that stand. It starts with those for `before`, and `carry_out` applies `stated`."""

    def __init__(
        self,
        before: StatedFacts,
        stated: StatedFacts,
        series: Mapping[str, Series],
        documents: Mapping[str, Documents],
        register: Register,
        derivation: Derivation,
    ) -> None:
        self._before, self._stated = before, stated
        self.series, self.register, self.derivation = dict(series), register, derivation
        self.documents = {**stated.documents, **{name: documents[name] for name in RESOLVED_DOCUMENTS}}

    def carry_out(self, number_of: Callable[[str], int]) -> None:
        earlier_register = self.register
        self._resolve_records()
        self._resolve_forecasts()
        self._resolve_spans()
        remapped = self.register is not earlier_register or bool(self._changed_days("meter"))
        derived_days = {
            name: set(self._stated.documents[name].days) if remapped else self._changed_days(name)
            for name in ("meter_day", "contested_rows")
        }
        self._resolve_series(Deriver(self._stated.documents, self.register, number_of), **derived_days)

    def _changed_days(self, name: str) -> set[int]:
        return self._stated.documents[name].days_changed_since(self._before.documents[name])

    def _resolve_records(self) -> None:
        if not (self._changed_days("facility") or self._changed_days("capacity_credits")):
            return
        records, listed = (self._stated.documents[n].days.get(UNDATED, {}) for n in ("facility", "capacity_credits"))
        by_key, causes = with_listed_credits(records, listed)
        self.derivation = Derivation(causes, self.derivation.by_day)
        earlier = self.documents["facility"].days.get(UNDATED, {})
        if (by_key := replacing(by_key, earlier, Facility.KEY)) is not earlier:
            self.documents["facility"] = Documents(Days.of({UNDATED: by_key}))
            self.register = Register(self.documents["facility"].standing(Facility))

    def _resolve_forecasts(self) -> None:
        stated, earlier = self._stated.documents["forecast"].days, self.documents["forecast"].days
        cells = {}
        for day in self._changed_days("forecast"):
            said, known = stated[day], earlier.get(day, {})
            by_key = replacing(whole_forecasts(said), known, Forecast.KEY)
            shared = stated.cells[day] if list(by_key.items()) == list(said.items()) else None
            cells[day] = earlier.cell_for(day, by_key, known) or shared or Cell(by_key)
        if cells:
            self.documents["forecast"] = Documents(earlier.with_cells(cells))

    def _resolve_spans(self) -> None:
        changed = list(self._stated.documents["outage_span"].changed_since(self._before.documents["outage_span"]))
        if changed:
            by_key = with_plain_spans(self.documents["outage_span"].days.get(UNDATED, {}), changed)
            self.documents["outage_span"] = Documents(Days.of({UNDATED: by_key}))

    def _resolve_series(self, deriver: Deriver, meter_day: set[int], contested_rows: set[int]) -> None:
        stated, before = self._stated, self._before
        stale = {name: series.days_changed_since(before.series[name]) for name, series in stated.series.items()}
        # A calendar date's first eight hours are in the Trading Day before.
        stale["metering"] |= meter_day | {date - 1 for date in meter_day} | contested_rows
        stale["outage"] |= contested_rows | days_of_changed_issues(
            stated.documents["outage_issue"], before.documents["outage_issue"], self.series["outage"].days
        )
        issues = OutageIssues(stated.documents["outage_issue"]) if stale["outage"] else None
        causes = {}
        for name, days in stale.items():
            earlier, said, cells = self.series[name], stated.series[name].days, {}
            for day in sorted(days):
                statements = as_stated = said.get(day, np.empty((earlier.height, 0), np.int64))
                if name in ("metering", "outage"):
                    statements = sources.together(statements, deriver.columns(name, day))
                if name == "metering" and (day in meter_day or day in contested_rows):
                    causes[day] = added_up(deriver.doubts(day))
                void = issues.void(statements) if issues and name == "outage" else None
                known = earlier.days.get(day)
                if (block := sources.resolved(statements, void, known)).size:
                    shared = earlier.days.cell_for(day, block, known) or said.cell_for(day, block, as_stated)
                    cells[day] = shared or Cell(block)
            if cells:
                self.series[name] = Series(earlier.height, earlier.days.with_cells(cells))
        if causes:
            self.derivation = Derivation(self.derivation.of_records, {**self.derivation.by_day, **causes})
