"""Each outage and the refunds that it cost, and then the refunds that no outage explains."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

from wem_refunds.billing.documents.intervals import DISPATCH_REFUND, REFUND, SHORTFALL_REFUND, Held, Intervals
from wem_refunds.billing.documents.model import Column, Kind, Section, Sum, Table, summed
from wem_refunds.billing.documents.wording import clock_time
from wem_refunds.engine.events import Facility
from wem_refunds.engine.layouts import OUTAGE_KINDS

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


class _Cause(NamedTuple):
    """`interval_count` may be fewer than lie between its ends, unless it is an outage."""

    facility: str
    name: str
    first: int
    last: int
    interval_count: int
    highest_mw: float
    highest_factor: float | str
    cost: Sum | Decimal


def outages_section(intervals: Intervals, records: Sequence[Facility], before_caps: Decimal) -> Section:
    """`before_caps` is the run's refunds and cap relief."""
    title, causes = "Outages and other causes of refunds", _Causes(intervals, records)
    outages, others = sorted(causes.outages(), key=attrgetter("facility", "first", "name")), list(causes.others())
    if not outages and not others:
        return Section(title, ["You had no outages and no refunds in the intervals that have results."])
    table, blanks = Table(_COLUMNS), [""] * (len(_COLUMNS) - 2)
    for own in (*outages, *others):
        period = clock_time(own.first), clock_time(own.last + 1)
        table.add(own.facility, own.name, *period, own.interval_count, own.highest_mw, own.highest_factor, own.cost)
    remainder = before_caps - summed([table.cells(_COST)]).value
    table.add(intervals.name_of_remainder([remainder], len(table.rows)), *blanks, remainder)
    table.add("Total before the annual caps", *blanks, Sum(before_caps, [table.cells(_COST)]), total=True)
    return Section(title, [_TEXT if outages else "You had no outages."], table=table, sheet="Outages")


class _Causes:
    def __init__(self, intervals: Intervals, records: Sequence[Facility]) -> None:
        self._intervals, self._held = intervals, intervals.held
        # Clause 4.26.1A(a)(ii): these have a deficit of their own, which no outage changes.
        self._standing = [_STANDING_CAUSES.get("dsp" if own.kind == "dsp" else own.status) for own in records]

    def outages(self) -> Iterator[_Cause]:
        for kind in OUTAGE_KINDS:
            size = attrgetter(f"{kind}_mw")
            for rows in self._runs(size):
                is_charged = kind == "forced" and not self._standing[self._held[rows[0]].record]
                yield self._cause(f"{kind.capitalize()} outage", rows, size, REFUND if is_charged else None)

    def others(self) -> Iterator[_Cause]:
        held = self._held
        for own_rows in self._intervals.rows_of.values():
            refunded = (row for row in own_rows if held[row].refund)
            for name, run in groupby(refunded, lambda row: self._standing[held[row].record]):
                if name:
                    yield self._cause(name, list(run), attrgetter("deficit_mw"), REFUND)
        size = attrgetter("dispatch_shortfall_mw")
        yield from (self._cause("Fell short when dispatched", rows, size, DISPATCH_REFUND) for rows in self._runs(size))
        if short := self._intervals.shortfalls:
            cost = summed([self._intervals.shortfall_table.cells(SHORTFALL_REFUND)])
            highest_mw = max(own.net_shortfall_mw for own in short)
            yield _Cause(
                "", "Participant shortfall", short[0].interval, short[-1].interval, len(short), highest_mw, "", cost
            )

    def _runs(self, size: Callable[[Held], float]) -> Iterator[list[int]]:
        """The rows of each unbroken run of one facility's intervals in which `size` is above 0."""

        def run_of(row: int) -> tuple[object, ...]:
            own = self._held[row]
            return own.facility, own.interval - row, self._standing[own.record], bool(size(own))

        return (list(rows) for key, rows in groupby(range(len(self._held)), run_of) if key[-1])

    def _cause(self, name: str, rows: list[int], size: Callable[[Held], float], cost: Column | None) -> _Cause:
        own, span = [self._held[row] for row in rows], range(rows[0], rows[-1] + 1)
        return _Cause(
            own[0].facility,
            name,
            own[0].interval,
            own[-1].interval,
            len(own),
            max(map(size, own)),
            max(each.refund_factor for each in own) if cost is REFUND else "",
            summed([self._intervals.held_table.cells(cost, span)]) if cost else Decimal(0),
        )
