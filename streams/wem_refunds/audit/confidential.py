"""Rewrites a market's warnings for one participant, so that they reveal nothing about the others.

Each warning is written afresh from what is known to concern this participant or the whole market. No message, source or
free text is passed on, since a file's name or a comparison of two records can name anyone.
"""

from collections.abc import Iterator
from math import fsum

from msgspec.structs import replace

from wem_refunds.audit.visibility import ALWAYS, OTHERS, Holdings, overlap
from wem_refunds.data_warnings.cause import WarningCause, added_up
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, grouped, some_of
from wem_refunds.engine.checks.day_of_facts import NOT_FORCED
from wem_refunds.engine.checks.records import record_causes
from wem_refunds.engine.checks.spans import span_causes
from wem_refunds.engine.checks.warning_messages import dollars, period
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import day_not_logged_ahead, findings_of, metered_runs
from wem_refunds.engine.month_warnings import monthly_causes
from wem_refunds.events import InputWarning
from wem_refunds.rules import time

_MONTHS_NAMED = 3
# The engine words these from the market's own figures alone.
_PUBLIC_CODES = (
    Code.NO_PRICE,
    Code.MISSING_INTERVALS,
    Code.RULES_DIFFER,
    Code.PRE_REFORM_RULES,
    Code.IMBALANCE,
    Code.NO_WIND_FORECAST,
    Code.NO_OUTAGE_DATA,
)
_GENERAL_WORDING: dict[str, str] = {
    Code.LOST_INPUT: "some input was lost before it was read, so any figure may lack it",
    Code.JOURNAL_REPAIRED: "stored input was lost and rebuilt from what remained, so any figure may lack some",
    Code.ONE_PARTICIPANT: "the register has only one participant, whose facilities are taken for the whole market",
    Code.OUTAGE_TOTAL_DIFFERS: "the operator reports more outages than were given, so forecast spare may be too high",
    Code.PARTIAL_FILE: "only part of an input file was applied, so any figure may lack the rest",
}
_PARTICIPANT_WORDING: dict[str, str] = {
    Code.OUTSIDE_RESULTS: "some input lies outside the metered intervals, so nothing is charged for it",
    Code.CONFLICT: "a figure was given twice with different values, and the later is used",
    Code.UNDATED_LOSES: "a figure with no time of issue is not used, because dated input says otherwise",
    Code.CORRECTION_OVERRIDDEN: "a correction is not used, because a later file says otherwise",
    Code.METER_OVERRIDDEN: "a reading of unknown source is used in place of the revenue meter's",
    Code.ESTIMATE_IGNORED: "a later estimate is not used, because there is an actual figure",
    Code.OUTAGE_TWICE: "two spans that overlap may be one outage under two ids, and both count",
    Code.OUTAGES_OVER_CAPACITY: "outages of several kinds add up to more than the facility has, and all count",
    Code.OUTAGE_MW_DIFFER: "an outage's MW out and MW left do not add up to the capacity, and the MW out count",
    Code.NO_CLASS_PRICE: "its price class has no price for this Capacity Year, so the market's price is used",
    Code.OUTAGE_NOT_RELISTED: "an outage still counts, though a later issue of the outage file does not list it",
    Code.OUTAGE_VOIDED: "an outage no longer counts, because a complete issue of the outage file does not list it",
    Code.NO_OWNERS_ROW: "a figure is not used, because it was not given under the facility's holder",
    Code.AWAITING_CHANNELS: "revenue meter readings are missing, because a channel is not yet in",
    Code.SUBSTITUTED_READINGS: "readings are the meter data provider's substitutes, and not yet final",
    Code.INCOMPLETE_READINGS: "readings are missing, because fewer than six five-minute values are in",
    Code.OVERSIZED: "a reading or an outage is too large to be likely",
    Code.CREDITS_DIFFER: "the list of capacity credits is used, and the register says otherwise",
    Code.RECORD_ASSUMED: "the register does not cover this time, so its record was assumed",
    Code.WINDOW_ASSUMED: "no storage window was given, so the usual one was taken",
    Code.IGNORED_FACT: "a figure does not fit the register, so all or part of it bears on no money",
    Code.STALE_POSITION: "a position reports less forced outage than is logged, so the same MW may be charged twice",
}
_OVER_A_SPAN = "an outage given by interval stands over a later span that gives another figure"


def warnings_for(market: Market, participant: str, month: int | None = None) -> list[Finding]:
    """The unacknowledged warnings that a participant may read. With `month`, those in that month or with no period."""
    within = ALWAYS if month is None else time.intervals_of_month(month)
    holdings = Holdings(market.facts.register, participant)
    of_input = {
        (warning.code, warning.message) for warning in market.facts.documents["input_warning"].standing(InputWarning)
    }
    causes = [cause for cause in _warning_causes(market, within) if _period_of(cause, within)]
    shown, withheld = [], set()
    for finding in (finding for finding in findings_of(market) if _period_of(finding, within)):
        matching = [cause for cause in causes if (cause.code, cause.subject) == (finding.code, finding.subject)]
        if finding.code in _GENERAL_WORDING:
            shown.append(Finding(finding.code, _GENERAL_WORDING[finding.code]))
        elif (finding.code, finding.message) in of_input:
            withheld.add((finding.code, ""))
        elif finding.code in _PUBLIC_CODES:
            shown.append(replace(finding, sources=()))
        elif finding.code == Code.MISSING_READINGS:
            shown += (_missing_readings(market, holdings, whole, matching) for whole in added_up(matching))
        elif finding.code == Code.AWAITING_INPUTS:
            shown += (_awaiting_inputs(whole, participant) for whole in added_up(matching))
        else:
            parts = (
                [_participants_part(cause, holdings, within) for cause in matching]
                if finding.code in _PARTICIPANT_WORDING
                else [None]
            )
            shown += map(_worded, added_up(filter(None, parts)))
            if not all(part and part.count for part in parts):
                withheld.add((finding.code, finding.subject))
    if withheld:
        said = f"settlement has {counted(len(withheld), 'warning')} about input that may be others' or name them"
        shown.append(
            Finding(Code.NOT_SHOWN, f"{said}. Any input can move refund factors and rebates", (), len(withheld))
        )
    return grouped(shown)


def whose_are_missing(days: list[WarningCause], holdings: Holdings) -> tuple[frozenset[str], str]:
    """The participant's facilities that lack readings, and a phrase that names them and mentions any others."""
    its_days = [day for day in days if holdings.participant in day.participants]
    facilities = {
        code for day in its_days for code in day.facilities if holdings.periods(code, _period_of(day, ALWAYS))
    }
    others_too = any(day.participants != {holdings.participant} for day in days)
    return frozenset(facilities), " and ".join([some_of(sorted(facilities))] * bool(facilities) + [OTHERS] * others_too)


def _warning_causes(market: Market, within: range) -> Iterator[WarningCause]:
    """The separate causes behind the warnings. A warning itself adds them up over all days and participants."""
    findings_of(market)
    facts, memo = market.facts, market.memo
    days = market.metered_days_in(range(within[0] // time.INTERVALS_PER_DAY, within[-1] // time.INTERVALS_PER_DAY + 1))
    runs = metered_runs(market)
    for number, checked in memo.days.copy().items():
        for cause in day_not_logged_ahead(facts, number, checked.doubts, runs):
            yield replace(cause, subject="outage") if cause.subject == NOT_FORCED else cause
    yield from (cause for day in market.checked_results(days) for cause in day.doubts)
    yield from span_causes(facts, runs, by_facility=True)
    yield from (cause for _, causes in memo.reissues.copy().values() for cause in causes)
    yield from (cause for month in sorted(memo.months_with_facts or ()) for cause in monthly_causes(market, month))
    if facts.earliest_metered is not None and facts.latest_metered is not None:
        for cause in record_causes(facts):
            if part := _period_of(cause, range(facts.earliest_metered, facts.latest_metered + 1)):
                yield replace(cause, first=part[0], last=part[-1])


def _period_of(cause: WarningCause | Finding, within: range) -> range:
    return within if cause.first is None or cause.last is None else overlap(range(cause.first, cause.last + 1), within)


def _participants_part(cause: WarningCause, holdings: Holdings, within: range) -> WarningCause | None:
    """The part of a cause that concerns the participant, if any.

    If others share the cause, the count is 0 and the period is whole Trading Days: exact figures would reveal theirs.
    """
    viewer_alone, span = frozenset([holdings.participant]), _period_of(cause, within)
    named = viewer_alone if cause.code is Code.NO_OWNERS_ROW or not cause.participants else cause.participants
    facilities = frozenset(code for code in cause.facilities if holdings.periods(code, span))
    if not viewer_alone <= named or not (facilities or viewer_alone <= cause.participants):
        return None
    part = WarningCause(cause.code, 0, facilities=facilities, subject=cause.subject, participants=viewer_alone)
    is_alone = named == viewer_alone and all(holdings.holds_throughout(code, span) for code in cause.facilities)
    if cause.first is None:
        return replace(part, count=cause.count * is_alone)
    if is_alone:
        return replace(part, count=cause.count, first=span[0], last=span[-1], dollars=cause.dollars)
    first, last = (time.first_and_last_of(span[end] // time.INTERVALS_PER_DAY)[end] for end in (0, -1))
    held = [run for code in facilities for run in holdings.periods(code, range(first, last + 1))]
    first, last = min((run[0] for run in held), default=first), max((run[-1] for run in held), default=last)
    return replace(part, first=first, last=last)


def _worded(cause: WarningCause) -> Finding:
    when = f", {period(cause.first, cause.last)}" if cause.first is not None and cause.last is not None else ""
    about = f" ({cause.subject.replace('_', ' ')})" if cause.subject else ""
    said = (
        _OVER_A_SPAN
        if (cause.code, cause.subject) == (Code.ESTIMATE_IGNORED, "outage_span")
        else _PARTICIPANT_WORDING[cause.code]
    )
    return _finding(cause, f"{some_of(sorted(cause.facilities or cause.participants))}{about}{when}: {said}")


def _missing_readings(market: Market, holdings: Holdings, whole: WarningCause, days: list[WarningCause]) -> Finding:
    """The count and period can be exact, since every participant's rows show which intervals are provisional."""
    participant, span = holdings.participant, _period_of(whole, ALWAYS)
    facilities, whose = whose_are_missing(days, holdings)
    months = sorted({time.month_of((day.first or 0) // time.INTERVALS_PER_DAY) for day in days})
    ranges = {month: found for month in months if (found := market.refund_ranges(month).get(participant))}
    how_high = [
        f"{participant}'s refunds for {time.month_name(month)} are {dollars(now)}, "
        f"and could be as high as {dollars(high)}"
        for month, (now, high) in ranges.items()
    ]
    message = (
        f"{counted(whole.count, 'interval')} {period(span[0], span[-1])} {'is' if whole.count == 1 else 'are'} "
        f"provisional, for want of readings from {whose}. "
        + ("; ".join(how_high[:_MONTHS_NAMED]) or "Refund factors and rebates could move")
        + "; and more" * (len(how_high) > _MONTHS_NAMED)
    )
    at_stake = fsum(high - now for now, high in ranges.values()) / 100 if ranges else None
    concerned = frozenset([participant] * bool(facilities))
    return _finding(replace(whole, facilities=facilities, participants=concerned, dollars=at_stake), message)


def _awaiting_inputs(whole: WarningCause, participant: str) -> Finding:
    awaited, span = whole.participants & {participant}, _period_of(whole, ALWAYS)
    message = (
        f"{counted(whole.count, 'month')} {period(span[0], span[-1])} {'has' if whole.count == 1 else 'have'} no "
        "settlement amounts, because monthly inputs are awaited" + f", among them {participant}'s" * bool(awaited)
    )
    return _finding(replace(whole, participants=awaited), message)


def _finding(cause: WarningCause, message: str) -> Finding:
    codes = tuple(sorted(cause.facilities)), tuple(sorted(cause.participants))
    count = max(1, cause.count)
    return Finding(cause.code.value, message, (), count, cause.subject, *codes, cause.first, cause.last, cause.dollars)
