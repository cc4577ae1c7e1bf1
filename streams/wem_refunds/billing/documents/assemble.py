"""Assembles one participant's statement for a run: its heading, its notices and the order of its sections."""

from collections.abc import Iterator
from datetime import UTC, datetime

from wem_refunds.audit.approximation import KEY_TO_MARKS, WHY, premises
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.audit.month_steps import MonthSteps
from wem_refunds.billing.books import Bill
from wem_refunds.billing.documents.amounts import Amounts, known
from wem_refunds.billing.documents.days import day_sections
from wem_refunds.billing.documents.facilities import NET, facilities_section
from wem_refunds.billing.documents.formatting import month_text, period_text, time_text, with_plain_times
from wem_refunds.billing.documents.intervals import Intervals
from wem_refunds.billing.documents.model import Column, Document, Kind, Section, Table, summed
from wem_refunds.billing.documents.outages import outages_section
from wem_refunds.billing.runs import Run
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time

_FOOTER = "Amounts are in Australian dollars and exclude GST. Times are Western Australian (UTC+08:00)."
_APPROXIMATE = f"These amounts are an approximation: {WHY}. See Approximation, below."
_PREMISES = f"Any clause named here is that of 2015. The amounts also rest on what follows. {KEY_TO_MARKS}"
_NOT_WARM = (
    "The data starts too late to fill the look-back windows or the Capacity Year, so refund factors, eligibility for "
    "rebates and the annual caps may lack history."
)


def describe(bill: Bill, participant: str) -> Document:
    run = bill.run
    name = f"run {run.number}" if run.issued else "draft"
    month, dated = run.month, time.parse_moment(run.issued_at) if run.issued else datetime.now(time.WA_TIME)
    if participant not in run.lines:
        raise NoSuchRowError(f"{participant} has no statement for {time.month_name(month)} in {run.market} ({name})")
    amounts = Amounts(run, participant)
    kind = "statement" if run.number == 1 else "adjustment"
    when = time_text(dated.astimezone(time.WA_TIME))
    reference = f"{participant} · {run.market} {time.month_name(month)} · {name}"
    particulars = [
        ("Participant", participant),
        ("Market", run.market),
        ("Period", f"Trading Month {time.month_name(month)}: {period_text(time.intervals_of_month(month))}"),
        ("Run", _run_text(run)),
        ("Issued", f"{when}, by {run.issued_by}") if run.issued else ("Drafted", f"{when}, and not issued"),
        ("Rules", f"Rule set {run.rules}, on version {run.version} of the results"),
    ]
    assumed = premises(bill.market, time.intervals_of_month(month)) if bill.market else []
    points = [f"[{premise.mark}] {premise.subject}: {premise.text}." for premise in assumed]
    return Document(
        f"Capacity refund {kind}" if run.issued else f"Draft capacity refund {kind}",
        f"{participant} · {month_text(month)}",
        reference if run.issued else f"DRAFT, not an invoice: {reference}",
        dated.astimezone(UTC).replace(tzinfo=None),
        particulars,
        [*_notices(run), *[_APPROXIMATE] * bool(points)],
        amounts.due(),
        [
            amounts.net_section(),
            amounts.settlement_section(),
            *[Section("Approximation", [_PREMISES], points=points)] * bool(points),
            *_corrections(run, participant),
            *_warnings(bill, participant),
            *_detail(bill, participant, amounts),
        ],
        _FOOTER,
    )


def _run_text(run: Run) -> str:
    if not run.issued:
        return f"None: a draft of run {run.number}"
    return "1, the month's first" if run.number == 1 else f"{run.number}, which adjusts run {run.number - 1}"


def _notices(run: Run) -> Iterator[str]:
    if not run.issued:
        yield "DRAFT. This is not an invoice: these amounts have not been billed, and may change. Do not pay on it."
    if run.forced:
        # The objections and the note are written for the whole run, and may name others.
        yield "This run was forced: settlement issued it although the month failed the checks for closing."
    if run.event.status != "complete":
        yield "The month is provisional: some intervals have no results, or lack a reading. The amounts may change."


def _corrections(run: Run, participant: str) -> Iterator[Section]:
    if run.number > 1:
        causes = run.causes_for(participant)
        text = f"What changed since run {run.number - 1}." if causes else "The run records none that bears on you."
        yield Section("Corrections behind this adjustment", [text], points=list(map(_sentence, causes)))


def _warnings(bill: Bill, participant: str) -> Iterator[Section]:
    run = bill.run
    points = (
        [_sentence(warning.message) for warning in warnings_for(bill.market, participant, run.month)]
        if bill.market
        else []
    )
    if not run.event.warm:
        points.append(_NOT_WARM)
    text = [] if bill.market else ["Warnings about the input cannot be listed, since the run has no detail."]
    yield Section("Warnings", text or ["None."] * (not points), points=points)


def _detail(bill: Bill, participant: str, amounts: Amounts) -> Iterator[Section]:
    run, market = bill.run, bill.market
    if market is None:
        text = "The amounts above are those that the run stores. Facilities, outages and intervals cannot be shown"
        yield Section("No detail", [_sentence(f"{text}: {bill.no_detail}")])
        return
    settled = market.settled(run.month)
    if settled is None or participant not in settled.statements:
        text = (
            "You no longer have a statement in this month. Your amounts are now 0, which reverses all that was billed."
        )
        yield Section("Facilities", [text])
        return
    month = MonthSteps(market, settled, participant)
    intervals = Intervals(month)
    if not month.payments and not intervals.shortfalls:
        yield Section("Facilities", ["You held no Capacity Credits in this month, so you have no refunds or rebates."])
        return
    now = run.lines[participant].now
    refunds = known(now["generation_refund"]) + known(now["dsp_refund"])
    facilities = facilities_section(month, intervals, known(now["capacity_payment"]), refunds, known(now["rebate"]))
    yield from day_sections(month, intervals)
    yield facilities
    yield outages_section(intervals, market.facts.register.records, refunds + known(now["cap_relief"]))
    yield from intervals.sections()
    if facilities.table:
        yield _check(facilities.table, amounts)


def _check(facilities: Table, amounts: Amounts) -> Section:
    amount = Column("Amount ($)", Kind.MONEY)
    table = Table([Column("Net of rebate and refunds"), amount])
    table.add("From the intervals, caps and rounding (Facilities)", summed([facilities.cells(NET, facilities.last)]))
    table.add("As the run stores it", summed([amounts.net_billed]))
    table.add("Difference", summed([table.cells(amount, 0)], [table.cells(amount, 1)]), total=True)
    return Section("Check of the detail", table=table, workbook_only=True)


def _sentence(text: str) -> str:
    return with_plain_times(text[:1].upper() + text[1:]) + "." * (not text.endswith("."))
