"""A statement's Facilities section: each facility's amounts, then the caps and rounding that lead to the total."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from math import fsum

from wem_refunds.audit.month_steps import MonthSteps
from wem_refunds.audit.tree import shown
from wem_refunds.billing.documents.formatting import dollars, in_cents, period_text
from wem_refunds.billing.documents.intervals import DISPATCH_REFUND, REBATE, REFUND, SHORTFALL_REFUND, Intervals
from wem_refunds.billing.documents.model import Cell, Column, Kind, Section, Sum, Table, summed
from wem_refunds.engine.months.statements import Payment, Statement
from wem_refunds.rules.caps import Capped

NO_RESULTS = "no results"
_PAYMENT, _REFUNDS = Column("Capacity payment ($)", Kind.MONEY), Column("Refunds ($)", Kind.MONEY)
_REBATES, NET = Column("Rebates ($)", Kind.MONEY), Column("Net ($)", Kind.MONEY)
_KINDS = {
    "scheduled": "Scheduled generator",
    "non_scheduled": "Non-scheduled generator",
    "dsp": "DSP",
    "storage": "Battery",
}
_GROUPS = {"generators": "generators", "dsps": "DSPs"}
_TEXT = (
    "The whole month. A facility's refunds are shown before the annual caps, and only for the time in "
    "which you held it. Net is rebates less refunds."
)


def facilities_section(
    month: MonthSteps, intervals: Intervals, payment: Decimal, refunds: Decimal, rebate: Decimal
) -> Section:
    """`payment`, `refunds` and `rebate` are the run's totals. A rounding line makes the rows add up to them."""
    table = Table([Column("Facility"), Column("Held as"), _PAYMENT, _REFUNDS, _REBATES, NET])

    def add(name: str, about: str, paid: Cell, refunded: Cell, rebated: Cell) -> None:
        row = table.add(name, about, paid, refunded, rebated)
        net = summed([table.cells(_REBATES, table.last)], [table.cells(_REFUNDS, table.last)])
        row.append(NO_RESULTS if refunded == NO_RESULTS else net)

    for code, terms in _terms_by_facility(month).items():
        about, paid = _holding(month, terms), in_cents(fsum(term.amount for term in terms))
        if rows := intervals.rows_of.get(code):
            refunded = summed(intervals.held_table.cells(column, rows) for column in (REFUND, DISPATCH_REFUND))
            add(code, about, paid, refunded, summed([intervals.held_table.cells(REBATE, rows)]))
        else:
            add(code, about, paid, NO_RESULTS, NO_RESULTS)
    if intervals.shortfalls:
        shortfall = summed([intervals.shortfall_table.cells(SHORTFALL_REFUND)])
        add("Participant shortfall", "Clause 4.26.2: of no one facility", "", shortfall, "")
    caps = list(_binding_caps(month.settled.statements[month.participant]))
    for subject, capped in caps:
        add(f"Annual cap on {subject}", _cap_text(capped), "", -in_cents(capped.amount - capped.charge), "")
    if not caps:
        add("Annual caps", "None was reached", "", Decimal(0), "")

    billed = {_PAYMENT: payment, _REFUNDS: refunds, _REBATES: rebate}
    remainders = [amount - summed([table.cells(column)]).value for column, amount in billed.items()]
    add(intervals.name_of_remainder(remainders, len(table.rows)), "", *remainders)
    totals = (Sum(amount, [table.cells(column)]) for column, amount in (billed | {NET: rebate - refunds}).items())
    table.add("Total", "", *totals, total=True)
    return Section("Facilities", [" ".join([_TEXT, *_prices(month)])], table=table, sheet="Facilities")


def _prices(month: MonthSteps) -> Iterator[str]:
    """One sentence for each price that the participant's facilities were paid, and so refunded at."""
    codes: dict[tuple[float, str], dict[str, None]] = defaultdict(dict)
    for code, terms in _terms_by_facility(month).items():
        for term in terms:
            codes[term.price_per_mw_year, month.price_source(term)][code] = None
    for (price, source), facilities in codes.items():
        yield f"The price of {', '.join(facilities)} is {dollars(in_cents(price))} a MW-year: {source}."


def _terms_by_facility(month: MonthSteps) -> dict[str, list[Payment]]:
    terms = defaultdict(list)
    for term in month.payments:
        terms[month.market.facts.register.records[term.record].facility].append(term)
    return terms


def _holding(month: MonthSteps, terms: Sequence[Payment]) -> str:
    """Describe a holding, such as "DSP, 20 MW", with its dates unless it lasted all month."""
    spells: list[tuple[str, range]] = []
    for term in terms:
        record, held = month.market.facts.register.records[term.record], month.intervals_held(term)
        status = [record.status] * (record.status != "operating")
        what = ", ".join([_KINDS[record.kind], *status, f"{shown(record.credits_mw)} MW"])
        if spells and spells[-1][0] == what and spells[-1][1].stop == held.start:
            held = range(spells.pop()[1].start, held.stop)
        spells.append((what, held))
    return "\n".join(what if held == month.span else f"{what},\n{period_text(held)}" for what, held in spells)


def _binding_caps(statement: Statement) -> Iterator[tuple[str, Capped]]:
    for name, group in statement.groups.items():
        caps = [*group.facilities.items(), (f"all your {_GROUPS[name]}", group.capped)]
        yield from ((subject, capped) for subject, capped in caps if in_cents(capped.amount - capped.charge))


def _cap_text(capped: Capped) -> str:
    paid, earlier = (dollars(in_cents(amount)) for amount in (capped.paid_in_year, capped.charged_earlier))
    return f"At most the Capacity Year's payments of {paid}, less {earlier} charged in earlier months"
