"""A statement's Outages section: each outage with the refunds that it cost, then the other causes of refunds."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from wem_refunds.billing.documents.formatting import clock_time
from wem_refunds.billing.documents.intervals import (
    DISPATCH_REFUND,
    OTHER_REFUND,
    REFUND,
    SHORTFALL_REFUND,
    FacilityIntervalRow,
    Intervals,
)
from wem_refunds.billing.documents.model import Column, Kind, Section, Sum, Table, summed
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.store.layouts import OUTAGE_KINDS
from wem_refunds.events import Facility

_COST = Column("Refunds ($)", Kind.MONEY)
_COLUMNS = (
    Column("Facility"),
    Column("Cause"),
    Column("From", Kind.TIME),
    Column("Until", Kind.TIME),
    Column("Intervals", Kind.COUNT),
    Column("Highest MW", Kind.NUMBER),
    Column("Highest factor", Kind.NUMBER),
    _COST,
)
_STANDING_CAUSES = {
    "dsp": "Loads too small for the obligation",
    "new": "Not in commercial operation",
    "unproven": "Required Level not shown",
}
_TEXT = (
    "Consecutive intervals are one outage. Only this month's intervals with results are counted. Only a forced outage "
    "of an operating scheduled generator is refunded. An outage may also lower rebates, and a forced one raises the "
    "floor under later refund factors: neither is counted here."
)
_OF_SPANS = "A span is shown by the intervals in which it has a part. Where spans overlap, they share a line."
_OF_OBLIGATIONS = (
    "[assumed] A battery's forced outage is refunded too, and any is refunded only up to the obligation. The deficits "
    "that the operator determined are charged besides: each line has what they add to the forced outage."
)


class _Cause(NamedTuple):
    """One row of the section. Except in an outage, the `interval_count` intervals need not be consecutive."""

    facility: str
    name: str
    first: int
    last: int
    interval_count: int
    highest_mw: float
    highest_factor: float | str
    cost: Sum | Decimal


def outages_section(intervals: Intervals, records: Sequence[Facility], before_caps: Decimal) -> Section:
    """`before_caps` is the run's refunds plus its cap relief."""
    title, causes = "Outages and other causes of refunds", _Causes(intervals, records)
    outages, others = sorted(causes.outages(), key=attrgetter("facility", "first", "name")), list(causes.others())
    if not outages and not others:
        return Section(title, ["You had no outages and no refunds in the intervals that have results."])
    table, blanks = Table(_COLUMNS), [""] * (len(_COLUMNS) - 2)
    for cause in (*outages, *others):
        period = clock_time(cause.first), clock_time(cause.last + 1)
        table.add(
            cause.facility,
            cause.name,
            *period,
            cause.interval_count,
            cause.highest_mw,
            cause.highest_factor,
            cause.cost,
        )
    remainder = before_caps - summed([table.cells(_COST)]).value
    table.add(intervals.name_of_remainder([remainder], len(table.rows)), *blanks, remainder)
    table.add("Total before the annual caps", *blanks, Sum(before_caps, [table.cells(_COST)]), total=True)
    text = [_TEXT if outages else "You had no outages."]
    text += [_OF_SPANS] * causes.has_spans + [_OF_OBLIGATIONS] * intervals.has_obligations
    return Section(title, text, table=table, sheet="Outages")


class _Causes:
    def __init__(self, intervals: Intervals, records: Sequence[Facility]) -> None:
        self._intervals, self._held = intervals, intervals.held
        # Clause 4.26.1A(a)(ii): these have a deficit of their own, which no outage changes.
        self._standing = [_STANDING_CAUSES.get("dsp" if record.kind == "dsp" else record.status) for record in records]
        self.has_spans = False

    def outages(self) -> Iterator[_Cause]:
        for kind in OUTAGE_KINDS:
            size = attrgetter(f"{kind}_mw")
            for rows in self._runs(size, partial(self._spans, kind)):
                first = self._held[rows[0]]
                is_charged, spans = kind == "forced" and not self._standing[first.record], self._spans(kind, first)
                self.has_spans |= bool(spans)
                yield self._cause(f"{kind.capitalize()} outage{spans}", rows, size, REFUND if is_charged else None)

    def _spans(self, kind: str, held: FacilityIntervalRow) -> str:
        ids = self._intervals.span_ids.get((held.facility, kind, held.interval))
        return f", span{'s' * (len(ids) > 1)} {some_of(ids)}" if ids else ""

    def others(self) -> Iterator[_Cause]:
        held = self._held
        for own_rows in self._intervals.rows_of.values():
            refunded = (row for row in own_rows if held[row].refund)
            for name, run in groupby(refunded, lambda row: self._standing[held[row].record]):
                if name:
                    yield self._cause(name, list(run), attrgetter("deficit_mw"), REFUND)
        size = attrgetter("other_deficit_mw")
        for rows in self._runs(size, attrgetter("other_causes")):
            yield self._cause(f"Deficit: {held[rows[0]].other_causes}", rows, size, OTHER_REFUND)
        size = attrgetter("dispatch_shortfall_mw")
        yield from (self._cause("Fell short when dispatched", rows, size, DISPATCH_REFUND) for rows in self._runs(size))
        if short := self._intervals.shortfalls:
            cost = summed([self._intervals.shortfall_table.cells(SHORTFALL_REFUND)])
            highest_mw = max(shortfall.net_shortfall_mw for shortfall in short)
            yield _Cause(
                "", "Participant shortfall", short[0].interval, short[-1].interval, len(short), highest_mw, "", cost
            )

    def _runs(
        self, size: Callable[[FacilityIntervalRow], float], name: Callable[[FacilityIntervalRow], str] = lambda held: ""
    ) -> Iterator[list[int]]:
        """The rows of each unbroken run of one facility's intervals in which `size` is above 0, and `name` the same."""

        def run_of(row: int) -> tuple[object, ...]:
            held = self._held[row]
            return held.facility, held.interval - row, self._standing[held.record], name(held), bool(size(held))

        return (list(rows) for key, rows in groupby(range(len(self._held)), run_of) if key[-1])

    def _cause(
        self, name: str, rows: list[int], size: Callable[[FacilityIntervalRow], float], cost: Column | None
    ) -> _Cause:
        held, span = [self._held[row] for row in rows], range(rows[0], rows[-1] + 1)
        table = self._intervals.held_table
        others = [table.cells(OTHER_REFUND, span)] if cost is REFUND and self._intervals.has_obligations else []
        return _Cause(
            held[0].facility,
            name,
            held[0].interval,
            held[-1].interval,
            len(held),
            max(map(size, held)),
            max(each.refund_factor for each in held) if cost in (REFUND, OTHER_REFUND) else "",
            summed([table.cells(cost, span)], others) if cost else Decimal(0),
        )
