"""Explains a facility's refund factor and rebate eligibility. Every value is read from the engine's grid."""

from math import fsum
from typing import Any

import numpy as np

from wem_refunds.audit import evidence
from wem_refunds.audit.obligations import ObligationSteps
from wem_refunds.audit.spans import span_step
from wem_refunds.audit.tree import ASSUMED, Step, mw, number, shown
from wem_refunds.audit.visibility import OTHERS, holdings_of, spans_seen
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.store.facts import OBLIGATION_TYPES
from wem_refunds.rules.time import INTERVALS_PER_DAY, stamp

_UNDER_OTHERS = f"while {OTHERS} held it"


class FactorSteps:
    """Builds the steps for one facility in one interval.

    `grid` has one interval, and `facility` is a column of it. A `viewer` is shown only its own facilities in detail.
    """

    def __init__(self, grid: Grid, facility: int, viewer: str | None = None) -> None:
        self.grid, self.facility, self.interval = grid, facility, grid.first
        self.code = grid.register.facilities[facility]
        self.record_number = int(grid.records[0, facility])
        self.record = grid.register.records[self.record_number]
        self.holdings = holdings_of(grid.register, viewer)
        self.facts_now = evidence.facts_at(grid.facts, self.interval, viewer is None, self.holdings)
        self.obliged = self._obligation_steps(facility)

    def _obligation_steps(self, facility: int) -> ObligationSteps:
        facts = self.facts_now[self.grid.register.facilities[facility]]
        return ObligationSteps(self.grid, facility, facts, self.holdings is None)

    def is_shown(self, facility: int, interval: int | None = None) -> bool:
        when = self.interval if interval is None else interval
        return self.holdings is None or self.holdings.holds(self.grid.register.facilities[facility], when)

    def with_others(self, steps: list[Step], whole: Any, unit: str) -> list[Step]:
        """For a participant, add one step for all the others: the market's total less the participant's steps."""
        if self.holdings is None:
            return steps
        return [*steps, Step(OTHERS, number(np.maximum(0, whole - fsum(step.value for step in steps))), unit)]

    def own(self, values: Any) -> Any:
        """This facility's element of a grid array."""
        return np.broadcast_to(values, self.grid.shape)[0, self.facility]

    def own_facts(self, *types: str) -> list[Step]:
        return [step for step in self.facts_now[self.code] if step.fact and step.fact["type"] in types]

    def refund_factor(self) -> Step:
        grid = self.grid
        factor = number(self.own(grid.refund_factor))
        steps = [self._dynamic_factor(), self._floor_factor().marked(ASSUMED, when=self.obliged.is_battery)]
        if grid.is_dynamic:
            dynamic, floor = (shown(step.value) for step in steps)
            formula = f"min({shown(grid.parameters.max_factor)}, max(dynamic {dynamic}, floor {floor}))"
            return Step("refund_factor", factor, "", "4.26.1(a)", formula, steps=steps)
        day_type = "a Business Day" if grid.business_day[0] else "not a Business Day"
        formula = f"from the Refund Table, by season and time of day ({day_type}); the steps below are not used"
        return Step("refund_factor", factor, "", "4.26.1 before commencement", formula, steps=steps)

    def eligible(self) -> Step:
        grid, window = self.grid, self.grid.parameters.eligibility_window
        if self.record.kind == "non_scheduled":
            return Step("eligible", False, "", "4.26.6", "a non-scheduled generator is never eligible")
        how = "dispatched and reduced" if self.record.kind == "dsp" else "dispatched and generated, or passed a test,"
        step = Step(
            "eligible", bool(self.own(grid.eligible)), "", "4.26.6(d)", f"{how} in the last {window:,} intervals"
        )
        last = int(self.own(grid.last_qualifying))
        if step.value and not self.is_shown(self.facility, last):
            step.steps = [Step("last qualified", "while another participant held it")]
        elif step.value:
            then = evidence.facts_at(grid.facts, last, self.holdings is None)[self.code]
            facts = [fact for fact in then if fact.unit != "MW"]
            step.steps = [
                Step("last qualified", stamp(last), steps=facts),
                Step("lapses", stamp(last + window), formula="unless it qualifies again before then"),
            ]
        return step.marked(ASSUMED, when=self.obliged.is_battery)

    def _dynamic_factor(self) -> Step:
        grid = self.grid
        suppliers = np.flatnonzero(grid.scheduled[0] | grid.dsp[0]).tolist()
        suppliers.sort(key=lambda facility: -grid.contribution_w[0, facility])
        missing = int(grid.missing.sum())
        note = f"; provisional, since {'some' if self.holdings else missing} of them had no reading" if missing else ""
        steps = list(map(self._contribution, filter(self.is_shown, suppliers)))
        spare = Step(
            "spare_mw",
            number(grid.spare_mw[0]),
            "MW",
            "4.26.1(b)",
            f"the sum over scheduled generators{', batteries' * bool(grid.storage.any())} and DSPs{note}",
            steps=self.with_others(steps, grid.spare_mw[0], "MW"),
        )
        if grid.operators_spare_w[0] >= 0:
            given = grid.facts.documents["spare_capacity"].days[self.interval // INTERVALS_PER_DAY][
                stamp(self.interval)
            ]
            origin = "" if self.holdings else given.origin
            about = ", ".join(filter(None, ["the operator's own figure", f"revision {given.revision}", origin]))
            spare = Step("spare_mw", spare.value, "MW", "4.26.1(b)", about, given.fields())
        elif missing:
            spare.formula += f", and could be as low as {shown(number(grid.spare_min_mw[0]))} MW"
        points = ", ".join(f"{shown(factor)} at {shown(at_mw)} MW" for at_mw, factor in grid.parameters.factor_curve)
        formula = f"the line through {points}, and not below 0"
        formula += f", x {shown(grid.price_scale)} for the benchmark price" if grid.price_scale != 1 else ""
        return Step("dynamic_factor", number(grid.dynamic_factor[0]), "", "4.26.1(b)", formula, steps=[spare])

    def _contribution(self, facility: int) -> Step:
        grid, code = self.grid, self.grid.register.facilities[facility]
        credits, outage, energy, min_load = (
            shown(mw(values[0, facility]))
            for values in (grid.credits_w, grid.outage_w, grid.energy_wh, grid.register.min_load_w[grid.records])
        )
        obliged = self._obligation_steps(facility)
        steps = [step for step in self.facts_now[code] if not step.fact or step.fact["type"] not in OBLIGATION_TYPES]
        if obliged.has_obligation:
            steps.insert(0, obliged.in_service())
            sent_out = f"max(0, {energy} MWh)" if obliged.is_battery else f"{energy} MWh"
            clause, formula = "", f"max(0, in service {shown(steps[0].value)} - 2 x {sent_out})"
        elif grid.scheduled[0, facility]:
            clause, formula = "4.26.1(b)(i)", f"max(0, credits {credits} - outage {outage} - 2 x {energy} MWh)"
        elif grid.obliged[0, facility]:
            clause, formula = "4.26.1(b)(iii)", f"max(0, 2 x {energy} MWh - minimum load {min_load})"
        else:
            clause, formula = "4.26.1(b)(iii)", "not obliged in this interval"
        formula += "" if grid.has_reading[0, facility] else "; it has no reading"
        step = Step(code, mw(grid.contribution_w[0, facility]), "MW", clause, formula, steps=steps)
        return step.marked(ASSUMED, when=obliged.has_obligation)

    def _floor_factor(self) -> Step:
        grid, parameters = self.grid, self.grid.parameters
        window = parameters.outage_window
        first = self.interval - window + 1
        whole = range(first, self.interval + 1)
        periods = self.holdings.periods(self.code, whole) if self.holdings else [whole]
        own_runs = [
            run for period in periods for run in evidence.forced_runs(grid.facts, self.facility, period[0], period[-1])
        ]
        own_records = [
            pair
            for period in periods
            for pair in evidence.records_between(grid.facts, self.facility, period[0], period[-1])
        ]
        runs = [
            evidence.run_step(start, end, counted_mw, f"; out of the window from {stamp(end + window)}")
            for start, end, counted_mw in own_runs
        ]
        spans = [span for period in periods for span in spans_seen(grid.facts, self.code, period, self.holdings)]
        runs += [span_step(span, origin) for span, origin in spans if span["kind"] == "forced"]
        records = [
            Step(
                "capacity",
                mw(grid.register.capacity_w[record]),
                "MW",
                formula=f"in {count:,} intervals",
                steps=[evidence.record_step(grid.facts, record)],
            )
            for record, count in own_records
        ]
        forced, capacity = mw(self.own(grid.forced_sum_w)), mw(self.own(grid.capacity_sum_w))
        if len(own_records) < len(list(evidence.records_between(grid.facts, self.facility, first, self.interval))):
            own_forced = fsum((end - start + 1) * counted_mw for start, end, counted_mw in own_runs)
            own_capacity = mw(sum(grid.register.capacity_w[record] * count for record, count in own_records))
            runs.append(Step(_UNDER_OTHERS, number(max(0, forced - own_forced)), "MW-intervals"))
            records.append(Step(_UNDER_OTHERS, number(capacity - own_capacity), "MW-intervals"))
        dispatchable = Step(
            "dispatchable",
            number(self.own(grid.dispatchable)),
            "",
            "4.26.1(c)",
            f"1 - {shown(forced)} / {shown(capacity)}, over the {window:,} intervals from {stamp(first)}",
            steps=[
                Step("forced outages", forced, "MW-intervals", "4.26.1(c)(ii)", "each at most capacity", steps=runs),
                Step("capacities", capacity, "MW-intervals", "4.26.1(c)(iii)", steps=records),
            ],
        )
        floor = number(self.own(grid.floor_factor))
        if self.own(grid.undelivered):
            why = "the DSP is in deficit" if self.record.kind == "dsp" else f"the generator is {self.record.status}"
            return Step("floor_factor", floor, "", "4.26.1(d)", f"at its highest, since {why}", steps=[dispatchable])
        slope = parameters.max_floor - parameters.min_floor
        formula = f"{shown(parameters.max_floor)} - {shown(slope)} x {shown(dispatchable.value)}"
        return Step("floor_factor", floor, "", "4.26.1(c)", formula, steps=[dispatchable])
