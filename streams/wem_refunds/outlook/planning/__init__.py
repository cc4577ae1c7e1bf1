"""Plan an outage: what each possible start would cost the facility's owner, for the `plan` command.

`request` checks the question. `timeline` reads what is known of the intervals ahead, and `history` the past.
`like_days` chooses the runs of past days that stand in where there are no forecasts. Each run gives a `scenario`, which
`costs` prices for every start. `answer` takes percentiles over the runs, and `notes` words the caveats.
"""

import numpy as np

from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.market import Market
from wem_refunds.errors import BadQuestionError
from wem_refunds.outlook.planning import notes
from wem_refunds.outlook.planning.answer import HistoryUsed, Plan, Start, cheapest, figures
from wem_refunds.outlook.planning.conditions import running_total
from wem_refunds.outlook.planning.costs import PARTS, costs_of
from wem_refunds.outlook.planning.history import LEAST_DAYS, History
from wem_refunds.outlook.planning.like_days import LEAST_RUNS, SEASON_DAYS, LikeDays
from wem_refunds.outlook.planning.request import check_figures, checked_request
from wem_refunds.outlook.planning.scenario import Scenario, Sources
from wem_refunds.outlook.planning.timeline import Timeline
from wem_refunds.rules.arrays import MILLION, Flags, Floats, Ints
from wem_refunds.rules.time import date_of, stamp

__all__ = ["HistoryUsed", "Plan", "Start", "check_figures", "plan"]


def plan(
    market: Market,
    facility: str,
    hours: float,
    first: int,
    last: int,
    mw: float | None = None,
    kind: str = "planned",
    viewer: str | None = None,
) -> Plan:
    """Price every start from `first` to `last`, both included. With no `mw`, the whole facility goes out."""
    request = checked_request(market, facility, hours, first, last, mw, kind, viewer)
    timeline = Timeline(market, request)
    history = History(market, timeline)
    not_held, unpriced = (_in_outage(timeline, ~flags) > 0 for flags in (timeline.known.owned, timeline.known.priced))
    like_days = LikeDays(timeline, history, ~not_held & ~unpriced)
    forecast = _in_outage(timeline, timeline.is_forecast)
    unknown = {
        f"{request.participant} does not hold its credits throughout": not_held,
        "the Capacity Year has no price": unpriced,
        _too_little(history): (like_days.counts == 0) & (forecast < request.length),
    }
    why = np.select(list(unknown.values()), list(range(len(unknown))), -1)
    reasons = {text: count for n, text in enumerate(unknown) if (count := int((why == n).sum()))}
    if (why >= 0).all():
        raise BadQuestionError(f"no start can be priced: {'; '.join(reasons)}")

    parts, counts = _every_run(timeline, history, like_days, why < 0)
    dollars = figures(parts, counts)
    basis = np.select([forecast == request.length, forecast == 0], ["forecast", "history"], "both")
    hours_out = _in_outage(timeline, (timeline.known.out_w > 0) & timeline.known.owned) / 2
    columns = (basis, like_days.counts, np.column_stack([dollars, hours_out]), why)
    starts = [
        Start(stamp(n), stamp(n + request.length), on, runs, *amounts)
        if reason < 0
        else Start(stamp(n), stamp(n + request.length), on, 0, unknown=list(unknown)[reason])
        for n, on, runs, amounts, reason in zip(request.starts, *(column.tolist() for column in columns), strict=True)
    ]
    best = [starts[place] for place in cheapest(dollars[:, 0], dollars[:, 2], request.length)]
    said = [
        *notes.of_spikes(market, best),
        *request.notes,
        *(f"The cost of {counted(count, 'start')} is unknown: {text}." for text, count in reasons.items()),
        *notes.of_basis(starts, history),
        *(notes.of_history(market, timeline, history) if like_days.counts.any() else ()),
        *notes.of_timeline(timeline),
        *notes.of_caps(market, timeline, np.nan_to_num(parts[:, :, 0] + parts[:, :, 1]).max(axis=1)),
    ]
    edges = [str(date_of(day)) for day in history.days[[0, -1]].tolist()] if len(history.days) else [None, None]
    return Plan(
        market=market.code,
        facility=facility,
        participant=request.participant,
        kind=kind,
        mw=request.size_w / MILLION,
        hours=request.length / 2,
        first=starts[0].start,
        last=starts[-1].start,
        history=HistoryUsed(len(history.days), *edges),
        cheapest=best,
        starts=starts,
        notes=said,
    )


def _in_outage(timeline: Timeline, flags: Flags) -> Floats:
    """For each start, how many of the outage's intervals are set in `flags`."""
    total = running_total(flags)
    return np.asarray(total[timeline.ends] - total[timeline.starts])


def _too_little(history: History) -> str:
    if not history.is_usable:
        days = counted(len(history.days), "whole day")
        return f"forecasts do not cover the outage, and history has {days} of the {LEAST_DAYS} that are needed"
    return (
        f"forecasts do not cover the outage, and history has fewer than {LEAST_RUNS} unbroken runs of like days "
        f"within {SEASON_DAYS} days of that time of year"
    )


def _every_run(timeline: Timeline, history: History, like_days: LikeDays, known: Flags) -> tuple[Floats, Ints]:
    """The parts of the cost by start and run, and how many runs each start has. Forecasts alone count as one."""
    sources = Sources(timeline, history)
    parts = np.full((len(known), max(1, like_days.counts.max()), len(PARTS)), np.nan)
    counts = np.zeros(len(known), np.int64)

    def add(starts: Ints, places: Ints | None) -> None:
        parts[starts, counts[starts]] = costs_of(Scenario(timeline, sources, places), timeline.starts[starts])
        counts[starts] += 1

    for starts, places in like_days.runs():
        add(starts, places)
    if len(alone := np.flatnonzero(known & (counts == 0))):
        add(alone, None)
    return parts, counts
