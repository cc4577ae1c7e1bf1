"""Explains what a battery or a generator was obliged to provide, and how it fell short.

These steps do not rest on the rule text, so each carries a mark for its source in place of a clause.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from wem_refunds.audit.tree import ASSUMED, DATA, NOTES, Step, mw, shown
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import DEFICIT_CAUSES
from wem_refunds.engine.store.series import KEY, VALUES, code_of, interval_of, part_of
from wem_refunds.rules import reformed
from wem_refunds.rules.time import INTERVALS_PER_DAY, date_of

OWN_HOURS, DAYS_WINDOW, USUAL_WINDOW = "the record's own hours", "the day's storage window", "the usual window"
_WINDOW_MARKS = {OWN_HOURS: ASSUMED, DAYS_WINDOW: DATA, USUAL_WINDOW: DATA}


class Window(NamedTuple):
    """A battery's daily obligation window, on the Trading Days from `first_day` to `last_day`."""

    first_day: int
    last_day: int
    hours: str
    source: str

    @property
    def mark(self) -> str:
        return _WINDOW_MARKS[self.source]

    def step(self, name: str = "window") -> Step:
        why = ", since the day has none of its own" * (self.source == USUAL_WINDOW)
        return Step(name, self.hours, formula=self.source + why, marks=[self.mark])


class FactRun(NamedTuple):
    """Neighbouring intervals with the same figure. Only a deficit has a `cause`."""

    cause: str
    first: int
    last: int
    mw: float


class ObligationSteps:
    """Builds the obligation and deficit steps for one facility in one interval.

    `grid` has one interval, `facility` is a column of it, and `facts` are that facility's facts in the interval.
    """

    def __init__(self, grid: Grid, facility: int, facts: Sequence[Step], with_origins: bool) -> None:
        self._grid, self._facility, self._facts, self._with_origins = grid, facility, facts, with_origins
        self.is_battery, scheduled = bool(grid.storage[0, facility]), bool(grid.scheduled[0, facility])
        self.is_given = scheduled and bool(self._of_type("obligation"))
        self.has_obligation = self.is_battery or self.is_given
        self.has_own_deficit = self.has_obligation or (scheduled and bool(self._of_type("deficit")))
        self._credits = f"credits {shown(self._mw(grid.credits_w))}"

    def window(self) -> Step:
        grid, day = self._grid, self._grid.first // INTERVALS_PER_DAY
        window = Window(day, day, *_window_in(grid, 0, self._facility))
        step = window.step()
        if window.source == DAYS_WINDOW:
            given = grid.facts.documents["storage_window"].days[day][date_of(day).isoformat()]
            about = [step.formula, f"revision {given.revision}", given.origin * self._with_origins]
            step.formula, step.fact = ", ".join(filter(None, about)), given.fields()
        return step

    def intervals_in_window(self) -> int:
        return int(self._own(reformed.intervals_in_window(*self._grid.obligations.window)))

    def full(self, name: str) -> Step:
        full = self._mw(self._grid.obligations.full_w)
        if not self.is_battery:
            return Step(name, full, "MW", formula=f"{self._credits}; the operator gave no figure", marks=[DATA])
        formula = f"{self._credits}; in its window" if full else "0; outside its window"
        return Step(name, full, "MW", formula=formula, steps=[self.window()], marks=[DATA])

    def obligation(self) -> Step:
        if not self.is_given:
            return self.full("obligation")
        obliged = self._grid.obligations
        formula = f"min({self._credits}, the operator's figure {shown(self._mw(obliged.given_w))})"
        size, steps = self._mw(obliged.obligation_w), self._of_type("obligation")
        return Step("obligation", size, "MW", formula=formula, steps=steps, marks=[ASSUMED])

    def in_service(self) -> Step:
        grid, obligation = self._grid, self.obligation()
        forced, others = (shown(self._mw(w)) for w in (grid.logged_forced_w, grid.outage_w - grid.logged_forced_w))
        left = f"{self._credits} - planned and consequential {others}"
        formula = f"min(obligation {shown(obligation.value)}, {left}) - forced {forced}"
        return Step("in service", self._mw(grid.in_service_w), "MW", "", formula, None, [obligation], marks=[ASSUMED])

    def deficit(self, forced: Sequence[Step]) -> Step:
        """The deficit of a facility that is operating and holds credits."""
        grid, obligation = self._grid, self.obligation()
        sizes = {cause: self._mw(watts) for cause, watts in grid.obligations.deficits_w.items()}
        planned = sizes.pop("planned_outage")
        terms = [f"forced {shown(self._mw(grid.logged_forced_w))}"]
        terms += [f"{in_words(cause)} {shown(size)}" for cause, size in sizes.items() if size]
        within = f"min(obligation {shown(obligation.value)}, {' + '.join(terms)})"
        formula = f"min({self._credits}, {within}{f' + planned outage deficit {shown(planned)}' * bool(planned)})"
        steps = [obligation, *forced, *self._of_type("deficit")]
        return Step("deficit_mw", self._mw(grid.deficit_w), "MW", formula=formula, steps=steps, marks=[ASSUMED])

    def _of_type(self, name: str) -> list[Step]:
        return [step for step in self._facts if step.fact and step.fact["type"] == name]

    def _own(self, values: Any) -> Any:
        return np.broadcast_to(values, self._grid.shape)[0, self._facility]

    def _mw(self, watts: Any) -> float:
        return mw(self._own(watts))


def in_words(cause: str) -> str:
    return cause.replace("_", " ")


def obligation_fact_step(event: dict[str, Any]) -> Step:
    revision = f"revision {event['revision']}"
    if event["type"] == "obligation":
        return Step("the operator's obligation", event["rcoq_mw"], "MW", "", revision, event)
    return Step(f"{in_words(event['cause'])} deficit", event["mw"], "MW", "", revision, event, marks=[NOTES])


def fact_runs(facts: Facts, name: str, code: str, intervals: range) -> list[FactRun]:
    """A facility's `obligation` or `deficit` facts, with equal neighbours joined."""
    columns = facts.series[name].standing(intervals[0], intervals[-1])
    if not columns.size or code not in facts.codes:
        return []
    keys, watts = columns[[KEY, VALUES]][:, code_of(columns[KEY]) == facts.codes.index(code)]
    runs: list[FactRun] = []
    for part, when, size in sorted(
        zip(part_of(keys).tolist(), interval_of(keys).tolist(), watts.tolist(), strict=True)
    ):
        run = FactRun(DEFICIT_CAUSES[part] if name == "deficit" else "", when, when, mw(size))
        if runs and (runs[-1].cause, runs[-1].last + 1, runs[-1].mw) == (run.cause, when, run.mw):
            run = runs.pop()._replace(last=when)
        runs.append(run)
    return sorted(runs, key=lambda run: run.first)


def windows_of(market: Market, facility: int, intervals: range) -> Iterator[Window]:
    """A facility's obligation windows, for the intervals that have results and in which it was a battery."""
    register = market.facts.register
    if not (register.storage & (register.facility == facility)).any():
        return
    days = market.metered_days_in(range(intervals[0] // INTERVALS_PER_DAY, intervals[-1] // INTERVALS_PER_DAY + 1))
    found = []
    for grid in filter(None, map(market.grid, market.spans(days))):
        wanted = grid.storage[:, facility] & (intervals.start <= grid.intervals) & (grid.intervals < intervals.stop)
        rows = np.flatnonzero(wanted)
        own_days = grid.intervals[rows] // INTERVALS_PER_DAY
        records = np.broadcast_to(grid.records, grid.shape)[rows, facility]
        # A window changes only with the day or the record.
        changes = (np.diff(own_days, prepend=-1) != 0) | (np.diff(records, prepend=-1) != 0)
        firsts = zip(own_days[changes].tolist(), rows[changes].tolist(), strict=True)
        found += [(day, _window_in(grid, row, facility)) for day, row in firsts]
    for window, group in groupby(found, lambda pair: pair[1]):
        run = [day for day, _ in group]
        yield Window(run[0], run[-1], *window)


def _window_in(grid: Grid, row: int, facility: int) -> tuple[str, str]:
    obliged = grid.obligations
    start, end, is_own, is_usual = (
        int(np.broadcast_to(values, grid.shape)[row, facility])
        for values in (*obliged.window, obliged.has_own_hours, obliged.window_is_assumed)
    )
    hours = "{:02}:{:02} to {:02}:{:02}".format(*divmod(start, 60), *divmod(end, 60))
    return hours, OWN_HOURS if is_own else USUAL_WINDOW if is_usual else DAYS_WINDOW
