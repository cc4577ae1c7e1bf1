"""A statement's figures by interval. All other detail derives from these, so it shows no other participant's."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import groupby
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wem_refunds.audit.month_steps import MonthSteps
from wem_refunds.audit.obligations import in_words
from wem_refunds.audit.spans import intervals_of
from wem_refunds.audit.visibility import overlap
from wem_refunds.billing.documents.formatting import clock_time
from wem_refunds.billing.documents.model import Column, Kind, Section, Table
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.store.layouts import DEFICIT_CAUSES, LAYOUTS, OUTAGE_KINDS
from wem_refunds.engine.store.series import KEY, VALUES, part_of
from wem_refunds.rules.arrays import MILLION, six_decimals
from wem_refunds.rules.time import parse_interval

_START, _STATUS = Column("Interval start", Kind.TIME), Column("Status")
REFUND, DISPATCH_REFUND = Column("Deficit refund ($)", Kind.EXACT), Column("DSP dispatch refund ($)", Kind.EXACT)
REBATE, SHORTFALL_REFUND = Column("Rebate ($)", Kind.EXACT), Column("Shortfall refund ($)", Kind.EXACT)
_RATE = Column("Refund rate ($/MW)", Kind.EXACT)
_HELD_COLUMNS = (
    Column("Facility"),
    _START,
    _STATUS,
    *(Column(f"{kind.capitalize()} outage (MW)", Kind.NUMBER) for kind in OUTAGE_KINDS),
    Column("Market spare capacity (MW)", Kind.NUMBER),
    Column("Refund factor", Kind.EXACT),
    _RATE,
    Column("Deficit (MW)", Kind.NUMBER),
    REFUND,
    Column("DSP dispatch shortfall (MW)", Kind.NUMBER),
    DISPATCH_REFUND,
    Column("Capacity sharing in rebates (MW)", Kind.NUMBER),
    REBATE,
)
OTHER_REFUND = Column("Of the deficit refund, not for forced outage ($)", Kind.EXACT)
_OBLIGATION_COLUMNS = (
    Column("Obligation (MW)", Kind.NUMBER),
    Column("Of the deficit, not forced outage (MW)", Kind.NUMBER),
    OTHER_REFUND,
)
_SHORTFALL_COLUMNS = (_START, _STATUS, Column("Net shortfall (MW)", Kind.NUMBER), _RATE, SHORTFALL_REFUND)
_OBLIGATIONS_TEXT = (
    "[assumed] The deficit is the forced outage and the operator's other deficits, within the obligation. One for a "
    "planned outage is added to that, within the credits. The forced outage is counted first."
)


class FacilityIntervalRow(NamedTuple):
    """One facility's figures in one interval with results."""

    facility: str
    interval: int
    record: int
    provisional: bool
    forced_mw: float
    planned_mw: float
    consequential_mw: float
    spare_mw: float
    refund_factor: float
    refund_rate: float
    deficit_mw: float
    refund: float
    dispatch_shortfall_mw: float
    dispatch_refund: float
    share_mw: float
    rebate: float
    # Blank, for a facility that is neither scheduled nor a battery.
    obligation_mw: float | str = ""
    other_deficit_mw: float = 0
    other_refund: float = 0
    other_causes: str = ""
    has_obligation: bool = False


class Shortfall(NamedTuple):
    interval: int
    provisional: bool
    net_shortfall_mw: float
    refund_rate: float
    refund: float


class Intervals:
    """One participant's figures for each interval of a month.

    `held` is sorted by facility and time, so a facility or an outage is a range of `held_table`'s rows.
    """

    def __init__(self, month: MonthSteps) -> None:
        market, participant = month.market, month.participant
        self._participant_count = len(month.settled.statements)
        self.held: list[FacilityIntervalRow] = []
        self.shortfalls: list[Shortfall] = []
        for span in market.spans(month.days):
            if grid := market.grid(span):
                money = IntervalAmounts(grid)
                self.held += _held(money, participant)
                self.shortfalls += _shortfalls(money, participant)
        self.held.sort()
        self.rows_of: dict[str, range] = {}
        start = 0
        for code, group in groupby(self.held, attrgetter("facility")):
            self.rows_of[code] = range(start, start := start + len(list(group)))
        self.has_obligations = any(held.has_obligation or held.other_causes for held in self.held)
        columns = (*_HELD_COLUMNS, *_OBLIGATION_COLUMNS * self.has_obligations)
        rows = ((held.facility, *_when(held.interval, held.provisional), *held[4:]) for held in self.held)
        self.held_table = Table(columns, [row[: len(columns)] for row in rows])
        self.span_ids = _span_ids(month, self.rows_of)
        self.shortfall_table = Table(
            _SHORTFALL_COLUMNS, [(*_when(short.interval, short.provisional), *short[2:]) for short in self.shortfalls]
        )

    def name_of_remainder(self, remainders: Iterable[Decimal], parts: int) -> str:
        """The label for the gap between a stored total and its `parts`: Rounding, only if rounding can explain it."""
        # Rebates are shares of everyone's rounded refunds, and each interval's figures have six decimals.
        most = Decimal(parts + self._participant_count + 2) / 100 + Decimal(len(self.held)) / MILLION
        return "Rounding" if max(map(abs, remainders)) <= most else "Not explained by the detail"

    def sections(self) -> Iterator[Section]:
        if self.held:
            text = (
                "Each Trading Interval with results in which you held the facility, before the annual caps. The "
                "deficit refund is the rate times the deficit. The Facilities sheet takes these to the total."
            )
            more = [_OBLIGATIONS_TEXT] * self.has_obligations
            yield Section(
                "Interval detail", [text, *more], table=self.held_table, sheet="Intervals", workbook_only=True
            )
        if self.shortfalls:
            text = "Clause 4.26.2: each interval in which you had a shortfall beyond your forced outages."
            yield Section(
                "Participant shortfall", [text], table=self.shortfall_table, sheet="Shortfalls", workbook_only=True
            )


def _when(interval: int, provisional: bool) -> tuple[Any, str]:
    return clock_time(interval), "provisional" if provisional else "complete"


def _span_ids(month: MonthSteps, codes: Iterable[str]) -> dict[tuple[str, str, int], list[str]]:
    """The ids of the outage spans that no `outage` event overrides, by facility, kind and interval."""
    facts, first, last = month.market.facts, month.span[0], month.span[-1]
    ids = defaultdict(list)
    for span in (document.fields() for code in codes for document in facts.spans_of(code, first, last)):
        for interval in overlap(intervals_of(span), month.span):
            ids[span["facility"], span["kind"], interval].append(span["id"])
    for outage in LAYOUTS["outage"].to_fields(facts.interval_outages(first, last), facts.codes) if ids else ():
        ids.pop((outage["facility"], outage["kind"], parse_interval(outage["interval"])), None)
    return dict(ids)


def _held(money: IntervalAmounts, participant: str) -> Iterator[FacilityIntervalRow]:
    grid, register = money.grid, money.grid.register
    owned = register.participant[grid.records] == register.participant_numbers.get(participant, -1)
    selected = np.broadcast_to(grid.holder & owned, grid.shape)
    outages = grid.facts.outages(grid.first, grid.last)

    def picked(values: NDArray[Any]) -> list[Any]:
        chosen = np.broadcast_to(values, grid.shape)[selected]
        return list((six_decimals(chosen) if chosen.dtype == np.float64 else chosen).tolist())

    obliged = grid.obligations
    operating = grid.scheduled & ~register.new[grid.records] & ~register.unproven[grid.records]
    other_mw = (grid.deficit_w - np.minimum(obliged.obligation_w, grid.forced_w)) * operating / MILLION
    causes = sum((obliged.deficits_w[cause] > 0) * operating << bit for bit, cause in enumerate(DEFICIT_CAUSES))
    names = [
        ", ".join(in_words(cause) for bit, cause in enumerate(DEFICIT_CAUSES) if bits >> bit & 1)
        for bits in range(1 << len(DEFICIT_CAUSES))
    ]
    columns = (
        np.array(register.facilities, dtype=object),
        grid.intervals[:, None],
        grid.records,
        grid.provisional[:, None],
        *(
            grid.spread(outages[KEY], outages[VALUES] * (part_of(outages[KEY]) == kind)) / MILLION
            for kind in range(len(OUTAGE_KINDS))
        ),
        grid.spare_mw[:, None],
        grid.refund_factor,
        money.refund_rate,
        grid.deficit_w / MILLION,
        money.refund,
        money.dsp_shortfall_w / MILLION,
        money.dsp_refund,
        money.share_w / MILLION,
        money.rebate,
        np.where(grid.scheduled, (obliged.obligation_w / MILLION).astype(object), ""),
        other_mw,
        money.refund_rate * other_mw,
        np.array(names, dtype=object)[causes],
        grid.storage | (grid.scheduled & (obliged.given_w >= 0)),
    )
    return map(FacilityIntervalRow, *map(picked, columns))


def _shortfalls(money: IntervalAmounts, participant: str) -> Iterator[Shortfall]:
    grid, everyone = money.grid, money.shortfalls
    for place in np.flatnonzero(everyone.net_shortfall_w).tolist():
        if everyone.participants[place] == participant:
            row = everyone.row[place]
            values = [everyone.net_shortfall_w[place] / MILLION, everyone.refund_rate[place], everyone.refund[place]]
            yield Shortfall(
                int(grid.intervals[row]), bool(grid.provisional[row]), *six_decimals(np.array(values)).tolist()
            )
