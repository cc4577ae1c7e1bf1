"""The `plan` command."""

from collections.abc import Sequence
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import say, say_table
from wem_refunds.cli.look_ahead import FacilityCode, LookAheadOptions, dollars, period_named, when
from wem_refunds.data_warnings.finding import counted
from wem_refunds.events import clean_code
from wem_refunds.outlook import planning

_MOST_LISTED_UNASKED = 48
_FIRST = "The earliest start: an interval (2022-11-15T17:00), a Trading Day (2022-11-15) or a month (2022-11)."
_LAST = "The latest start, in the same forms. It is included, and the outage may end after it."
_HEADINGS = ["Start", "Back at", "Cost", "10th", "90th", "Refunds", "Later", "Rebates", "Eligibility", "From"]


def plan(
    facility: FacilityCode,
    hours: Annotated[float, Option(help="The length of the outage, in whole or half hours.", metavar="H")],
    first: Annotated[str, Option("--from", help=_FIRST, metavar="WHEN")],
    last: Annotated[str, Option("--to", help=_LAST, metavar="WHEN")],
    options: LookAheadOptions,
    mw: Annotated[
        float | None, Option("--mw", help="The capacity that is out; by default, the whole facility.", metavar="MW")
    ] = None,
    kind: Annotated[
        str, Option("--kind", help="The kind of outage: planned, forced or consequential.", metavar="KIND")
    ] = "planned",
    every_start: Annotated[
        bool, Option("--all", help=f"List every start, even if there are over {_MOST_LISTED_UNASKED}.")
    ] = False,
) -> None:
    code, starts, kind = clean_code(facility), period_named(first, last), kind.strip().lower()
    planning.check_figures(hours, *starts, mw, kind)
    raise options.answer(
        lambda market, viewer: planning.plan(market, code, hours, *starts, mw, kind, viewer),
        lambda found: _show(found, every_start),
    )


def _show(found: planning.Plan, every_start: bool) -> None:
    say(
        f"What a {found.kind} outage of {found.mw:,g} MW at {found.facility} for {found.hours:,g} h "
        f"would cost {found.participant}. The cheapest of {counted(len(found.starts), 'start')}:"
    )
    _show_starts(found.cheapest)
    if every_start or len(found.starts) <= _MOST_LISTED_UNASKED:
        say("Every start:")
        _show_starts(found.starts)
    else:
        say("The dearest (--all lists every start):")
        _show_starts(
            [max((start for start in found.starts if start.cost is not None), key=lambda start: start.cost or 0)]
        )


def _show_starts(starts: Sequence[planning.Start]) -> None:
    say_table(_HEADINGS, map(_row, starts))


def _row(start: planning.Start) -> list[str]:
    amounts = (
        start.cost,
        start.cost_p10,
        start.cost_p90,
        start.refunds,
        start.refunds_later,
        start.rebates,
        start.eligibility,
    )
    runs = f"{start.like_days} like days"
    basis = {"forecast": "forecasts", "history": runs, "both": f"forecasts and {runs}"}[start.basis]
    basis += f"; already out for {start.hours_already_out:g} h" * (start.hours_already_out > 0)
    return [
        when(start.start),
        when(start.end),
        *map(dollars, amounts),
        f"unknown: {start.unknown}" if start.unknown else basis,
    ]
