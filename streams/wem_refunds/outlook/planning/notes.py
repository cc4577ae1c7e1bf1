"""Word the notes of a plan: what its costs assume, and what they leave out."""

from collections.abc import Iterator, Sequence

import numpy as np

from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.checks.warning_messages import period
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import Payee
from wem_refunds.engine.tables import ALERTS
from wem_refunds.outlook.planning.answer import Start
from wem_refunds.outlook.planning.history import LEAST_DAYS, History
from wem_refunds.outlook.planning.like_days import ENOUGH_RUNS
from wem_refunds.outlook.planning.timeline import Timeline
from wem_refunds.rules import time
from wem_refunds.rules.arrays import MILLION, Floats

_CHANGED_FLEET_SHARE = 0.05


def of_basis(starts: Sequence[Start], history: History) -> Iterator[str]:
    known = [start for start in starts if start.cost is not None]
    if on_forecasts := sum(start.basis == "forecast" for start in known):
        yield (
            f"Forecasts cover the whole outage for {counted(on_forecasts, 'start')}. They are taken as right, with no "
            "outage but those logged, so these starts can look cheaper and surer than those priced on like days."
        )
    if runs := [start.like_days for start in known if start.like_days]:
        fewest, most, days = min(runs), max(runs), history.days
        yield (
            f"Beyond the forecasts, each start is priced on {fewest}{f' to {most}' * (most > fewest)} runs of like "
            f"days, from {len(days):,} days of history ({time.date_of(days[0])} to {time.date_of(days[-1])})."
        )
        if thin := sum(count < ENOUGH_RUNS for count in runs):
            yield f"The range is too narrow for {counted(thin, 'start')} with fewer than {ENOUGH_RUNS} runs."
        if len(days) < 365:
            yield "With under a year of history, the weeks around an outage may come from another season."
    if alone := len(known) - len(runs):
        why = "has too few like days" if history.is_usable else f"has under {LEAST_DAYS} whole days"
        yield (
            f"History {why}, so for {counted(alone, 'start')} the raised floor and eligibility count only where there "
            "are forecasts, and the facility is taken not to run again."
        )
    if overlapping := sum(start.hours_already_out > 0 for start in known):
        yield (
            f"For {counted(overlapping, 'start')} the outage overlaps one that is already logged for the facility. "
            "Only what it adds is counted."
        )


def of_spikes(market: Market, cheapest: Sequence[Start]) -> Iterator[str]:
    """Note each of the cheapest starts that meets a forecast spike in the factor.

    With no outage logged there are no refunds to share, so a planned outage in a spike can look free.
    """
    spikes = [alert for alert in market.alert_rows()[ALERTS].to_dicts() if alert["kind"] == "factor"]
    for start in cheapest:
        if peaks := [alert["peak"] for alert in spikes if alert["start"] < start.end and start.start <= alert["end"]]:
            yield (
                f"The start at {time.spoken(time.parse_interval(start.start))} runs into a forecast factor of "
                f"{max(peaks):.2f}. If another unit trips then, the outage costs far more than is shown."
            )


def of_history(market: Market, timeline: Timeline, history: History) -> Iterator[str]:
    past, request, register = history.past, timeline.request, market.facts.register
    if provisional := int(past.provisional.sum()):
        yield (
            f"Readings are missing in {counted(provisional, 'interval')} of that history. Spare capacity may be "
            "overstated there, and so costs understated."
        )
    # No count: some of that history may be an earlier owner's.
    if past.unread.any() and timeline.known.available_w.any():
        yield (
            f"{request.facility} has no reading as a scheduled holder in some of that history. "
            "It is taken to run then, and so to earn rebates."
        )
    records = register.records_at(np.array([request.starts.start]))
    ahead_mw = (register.credits_w * register.scheduled)[records].sum() / MILLION
    then_mw = past.credits_w.mean() / MILLION
    if abs(ahead_mw - then_mw) > _CHANGED_FLEET_SHARE * then_mw:
        yield (
            f"Scheduled credits averaged {then_mw:,.0f} MW in that history, and are {ahead_mw:,.0f} MW at the first "
            "start. Spare capacity is not adjusted for that."
        )


def of_timeline(timeline: Timeline) -> Iterator[str]:
    request, known = timeline.request, timeline.known
    for year, price in timeline.assumed_prices.items():
        if price:
            yield (
                f"Capacity Year {year} has no price. What an earlier outage costs in it is counted at the "
                f"latest price, ${price:,.2f}."
            )
    if len({(parameters.outage_window, parameters.eligibility_window) for _, parameters in timeline.stretches}) > 1:
        yield "The rules change the length of a window. The lengths at the first start are used throughout."
    if not (request.is_forced or known.has_rebates.any()):
        yield f"These rules give no rebates then, and a {request.kind} outage pays no refund of its own."
    if not known.owned[timeline.ends[0] :].all():
        yield f"Later effects on {request.facility} count only while {request.participant} holds its credits."
    lapse = int(known.last_qualifying[0]) + timeline.parameters.eligibility_window
    soon = timeline.first + timeline.parameters.eligibility_window // 2
    if known.owned[0] and known.has_rebates[0] and known.available_w.any() and timeline.first - 1 == request.now:
        if lapse <= timeline.first:
            yield f"{request.facility} is not eligible for rebates now, and has none to lose until it next runs."
        elif lapse < soon:
            yield f"Unless it runs first, {request.facility} loses its eligibility for rebates {period(lapse, lapse)}."


def of_caps(market: Market, timeline: Timeline, highest_refunds: Floats) -> Iterator[str]:
    """Note an annual cap that the outage could bring near. `highest_refunds` is by start, in its dearest run."""
    request = timeline.request
    days = (timeline.first + timeline.starts) // time.INTERVALS_PER_DAY
    for year in sorted({time.capacity_year_of(time.month_of(day)) for day in np.unique(days).tolist()}):
        in_year = time.days_of_year(year)
        at_stake = float(highest_refunds[(in_year.start <= days) & (days < in_year.stop)].max())
        if at_stake <= 0:
            continue
        settled = next(filter(None, map(market.settled, reversed(time.months_of_year(year)))), None)
        group = Payee(request.participant, "generators")
        payees = {
            request.facility: group._replace(facility=request.facility),
            f"{request.participant}'s generators": group,
        }
        for name, payee in payees.items():
            cap = market.payments(year).yearly.get(payee, 0)
            charged = settled.charged_to_date.get(payee, 0) if settled else 0
            if charged + at_stake >= timeline.parameters.alert_cap_share * cap:
                yield (
                    f"The annual cap on {name} is near: ${charged:,.0f} of ${cap:,.0f} is charged in Capacity Year "
                    f"{year}, and this outage could add ${at_stake:,.0f}. Costs here are before the cap."
                )
                break
