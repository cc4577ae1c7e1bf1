"""A statement's refunds and rebates by Trading Day, as a chart and a table."""

from collections import defaultdict
from math import fsum

from wem_refunds.audit.month_steps import MonthSteps
from wem_refunds.billing.documents.facilities import NO_RESULTS
from wem_refunds.billing.documents.formatting import in_cents
from wem_refunds.billing.documents.intervals import Intervals
from wem_refunds.billing.documents.model import Chart, Column, Kind, Section, Table
from wem_refunds.rules import time

_DAY, _REFUNDS, _REBATES = (
    Column("Trading Day", Kind.DAY),
    Column("Refunds ($)", Kind.MONEY),
    Column("Rebates ($)", Kind.MONEY),
)


def day_sections(month: MonthSteps, intervals: Intervals) -> list[Section]:
    """The chart, and for the workbook the table behind it. Empty if there is nothing to draw."""
    refunds, rebates = defaultdict[int, list[float]](list), defaultdict[int, list[float]](list)
    for held in intervals.held:
        refunds[held.interval // time.INTERVALS_PER_DAY] += held.refund, held.dispatch_refund
        rebates[held.interval // time.INTERVALS_PER_DAY].append(held.rebate)
    for short in intervals.shortfalls:
        refunds[short.interval // time.INTERVALS_PER_DAY].append(short.refund)
    if not any(map(any, (*refunds.values(), *rebates.values()))):
        return []

    table, days = Table([_DAY, _REFUNDS, _REBATES]), time.days_of_month(month.settled.month)
    known = {day for day in month.days if month.market.totals([day]).intervals}
    for day in days:
        table.add(
            time.date_of(day),
            *(in_cents(fsum(by_day[day])) if day in known else NO_RESULTS for by_day in (refunds, rebates)),
        )
    chart = Chart(
        "Refunds and rebates by Trading Day", table.cells(_DAY), [table.cells(_REFUNDS), table.cells(_REBATES)]
    )
    text = "The whole month, before the annual caps."
    if lacking := len(days) - len(known):
        text += f" There are no results for {lacking} of its {len(days)} Trading Days: those are not zeros."
    behind = (
        "Before the annual caps. Each day is rounded by itself, so the days may add up to a few cents more or less."
    )
    return [
        Section(chart.title, [text], chart),
        Section(chart.title, [behind], table=table, sheet="Days", workbook_only=True),
    ]
