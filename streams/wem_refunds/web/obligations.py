"""The part of the `facility` route that lists obligations, storage windows, deficits and outage spans."""

from collections.abc import Sequence
from typing import Any

from wem_refunds.audit import evidence
from wem_refunds.audit.obligations import ObligationSteps, fact_runs, windows_of
from wem_refunds.audit.visibility import Holdings, spans_seen
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.market import Market
from wem_refunds.rules.time import date_of, stamp

_SPAN_FIELDS = ("id", "kind", "start", "end", "mw", "remaining_mw")


def obligations_view(
    market: Market, grid: Grid, code: str, periods: Sequence[range], holdings: Holdings | None
) -> dict[str, Any]:
    """`grid` has one interval. `periods` are the intervals to list, in which the viewer must have held the facility."""
    facts, facility = market.facts, grid.register.facility_numbers[code]
    now = evidence.facts_at(facts, grid.first, holdings is None, holdings)[code]
    steps = ObligationSteps(grid, facility, now, holdings is None)

    def runs(name: str) -> list[dict[str, Any]]:
        return [
            {"first": stamp(run.first), "last": stamp(run.last), "mw": run.mw}
            | ({"cause": run.cause} if run.cause else {})
            for period in periods
            for run in fact_runs(facts, name, code, period)
        ]

    return {
        "obligation": steps.obligation() if steps.has_obligation else None,
        "obligations": runs("obligation"),
        "deficits": runs("deficit"),
        "windows": [
            {"first_day": str(date_of(window.first_day)), "last_day": str(date_of(window.last_day))}
            | {"hours": window.hours, "source": window.source, "mark": window.mark}
            for period in periods
            for window in windows_of(market, facility, period)
        ],
        "spans": [
            {name: span.get(name) for name in _SPAN_FIELDS}
            for period in periods
            for span, _ in spans_seen(facts, code, period, holdings)
        ],
    }
