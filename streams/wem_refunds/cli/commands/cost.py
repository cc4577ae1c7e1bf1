"""The `cost` command."""

from wem_refunds.cli.console import say, say_table
from wem_refunds.cli.look_ahead import FacilityCode, From, LookAheadOptions, To, dollars, period_named, when
from wem_refunds.data_warnings.finding import counted
from wem_refunds.events import clean_code
from wem_refunds.outlook.cost import Cost, MonthCost
from wem_refunds.outlook.cost import cost as cost_of


def cost(facility: FacilityCode, first: From, last: To, options: LookAheadOptions) -> None:
    code, period = clean_code(facility), period_named(first, last)
    raise options.answer(lambda market, viewer: cost_of(market, code, *period, viewer), _show)


def _show(found: Cost) -> None:
    moved = "gained" if found.net > 0 else "cost"
    say(
        f"{found.facility}'s outages from {when(found.first)} to {when(found.last)} "
        f"{moved} {found.participant} {dollars(abs(found.net), 2)} ({found.status})"
    )
    if not found.months:
        return
    say(f"It was out in {counted(found.outage_intervals, 'interval')}. The change in its owner's statements:")
    say()

    def amounts(part: Cost | MonthCost) -> list[str]:
        return [dollars(each, 2) for each in (part.refunds_in_period, part.refunds_later, part.rebates, part.net)]

    rows = [[month.month, *amounts(month)] for month in found.months]
    total = [["Total", *amounts(found)]] * (len(rows) > 1)
    say_table(["Month", "Refunds in the period", "Refunds later", "Rebates", "Net"], [*rows, *total])
    if found.cap_relief:
        say(f"The annual caps saved it another {dollars(found.cap_relief, 2)}")
