"""The `outlook` command."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import say, say_table
from wem_refunds.cli.look_ahead import LookAheadOptions, dollars, staleness, when
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.market import Market
from wem_refunds.events import clean_code
from wem_refunds.outlook.forecast import HolderOutlook, Outlook
from wem_refunds.outlook.forecast import outlook as outlook_of

_BAR_PER_FACTOR = 4
_LONGEST_BAR = 30


def outlook(
    options: LookAheadOptions,
    facility: Annotated[
        str | None, Option(help="Show only this facility, interval by interval.", metavar="CODE")
    ] = None,
    hours: Annotated[float | None, Option(help="Show only this many hours of the forecast.", metavar="H")] = None,
) -> None:
    code = None if facility is None else clean_code(facility)

    def ask(market: Market, viewer: str | None) -> Outlook:
        found = outlook_of(market, viewer, hours, code)
        found.notes[:0] = staleness(found.now)
        return found

    raise options.answer(ask, partial(_show, of_one=code is not None))


def _show(found: Outlook, of_one: bool) -> None:
    say(f"{found.market} has results up to {when(found.now)}" if found.now else f"{found.market} has no results yet")
    if found.intervals:
        say(f"The forecast has {counted(len(found.intervals), 'interval')} after that:")
        say()
        if of_one and found.holders:
            headings = ["Interval", "Spare MW", "Factor", "MW out", "Refund", "If it trips"]
            say_table(headings, (row for holder in found.holders for row in _intervals_of(found, holder)))
        else:
            say_table(["Interval", "Spare MW", "Factor", ""], _market_intervals(found))
        _show_holders(found.holders)
    say("Alerts:" if found.alerts else "No alerts")
    for alert in sorted(
        found.alerts, key=lambda alert: (alert["kind"] != "factor", alert["kind"] == "cap", alert["start"])
    ):
        say(f"  [{alert['kind']}] {alert['message']}")


def _market_intervals(found: Outlook) -> Iterator[list[str]]:
    """Most of a forecast is at the floor, so consecutive intervals with the same factor share a line."""
    for factor, alike in groupby(found.intervals, lambda ahead: ahead.factor):
        run = list(alike)
        least, most = (f"{pick(ahead.spare_mw for ahead in run):,.0f}" for pick in (min, max))
        more = f", and {len(run) - 1} more" * (len(run) > 1)
        bar = "#" * min(_LONGEST_BAR, round(_BAR_PER_FACTOR * factor))
        yield [when(run[0].interval) + more, least if least == most else f"{least}-{most}", f"{factor:.2f}", bar]


def _intervals_of(found: Outlook, holder: HolderOutlook) -> Iterator[list[str]]:
    series = holder.by_interval
    columns = found.intervals, series.refund_factor, series.outage_mw, series.refund, series.trip_refund
    for ahead, factor, out_mw, refund, trip_refund in zip(*columns, strict=True):
        if factor is not None:
            figures = f"{ahead.spare_mw:,.0f}", f"{factor:.2f}", f"{out_mw:,.1f}"
            yield [when(ahead.interval), *figures, dollars(refund), dollars(trip_refund)]


def _show_holders(holders: Sequence[HolderOutlook]) -> None:
    if not holders:
        return
    dearest_first = sorted(
        holders, key=lambda holder: (-(holder.refund or 0), -(holder.trip_refund or 0), holder.facility)
    )
    say("Refunds over those intervals, for what is logged, and if all of a facility failed from now on:")
    say()
    say_table(
        ["Facility", "Participant", "Highest factor", "Most MW out", "Refunds", "If it trips"],
        (
            [
                *(holder.facility, holder.participant, f"{holder.highest_factor:.2f}"),
                f"{max(mw or 0 for mw in holder.by_interval.outage_mw):,.1f}",
                *map(dollars, (holder.refund, holder.trip_refund)),
            ]
            for holder in dearest_first
        ),
    )
