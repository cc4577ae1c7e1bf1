"""The warnings that one participant may read.

Each is written afresh from what is known to be its own or the whole market's. No message, source or free text is
passed on, since a file's name or a contrast of two records can name anyone.
"""

from collections.abc import Iterator
from math import fsum

from msgspec.structs import replace

from wem_refunds.audit.visibility import ALWAYS, OTHERS, Holdings, overlap
from wem_refunds.data_warnings.cause import WarningCause, added_up
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, counted, grouped, some_of
from wem_refunds.engine.checks.day_of_facts import NOT_FORCED
from wem_refunds.engine.checks.records import record_doubts
from wem_refunds.engine.checks.spans import span_doubts
from wem_refunds.engine.checks.wording import dollars, period
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import day_not_logged_ahead, findings_of, metered_runs
from wem_refunds.engine.month_warnings import monthly_doubts
from wem_refunds.events import InputWarning
from wem_refunds.rules import time

_MONTHS_NAMED = 3
# The engine words these from the market's own figures alone.
_OF_THE_MARKET = (
    Code.NO_PRICE,
    Code.MISSING_INTERVALS,
    Code.RULES_DIFFER,
    Code.PRE_REFORM_RULES,
    Code.IMBALANCE,
    Code.NO_WIND_FORECAST,
    Code.NO_OUTAGE_DATA,
)
_IN_GENERAL_WORDS: dict[str, str] = {
    Code.LOST_INPUT: "some input was lost before it was read, so any figure may lack it",
    Code.JOURNAL_REPAIRED: "stored input was lost and rebuilt from what remained, so any figure may lack some",
    Code.ONE_PARTICIPANT: "the register has only one participant, whose facilities are taken for the whole market",
    Code.OUTAGE_TOTAL_DIFFERS: "the operator reports more outages than were given, so forecast spare may be too high",
    Code.PARTIAL_FILE: "only part of an input file was applied, so any figure may lack the rest",
}
_ITS_OWN: dict[str, str] = {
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
    """Those that nobody has acknowledged. With a month, only those that lie in it or have no period."""
    within = ALWAYS if month is None else time.intervals_of_month(month)
    holdings = Holdings(market.facts.register, participant)
    of_input = {(own.code, own.message) for own in market.facts.documents["input_warning"].standing(InputWarning)}
    doubts = [doubt for doubt in _doubts(market, within) if _period_of(doubt, within)]
    told, untold = [], set()
    for finding in (own for own in findings_of(market) if _period_of(own, within)):
        alike = [doubt for doubt in doubts if (doubt.code, doubt.subject) == (finding.code, finding.subject)]
        if finding.code in _IN_GENERAL_WORDS:
            told.append(Finding(finding.code, _IN_GENERAL_WORDS[finding.code]))
        elif (finding.code, finding.message) in of_input:
            untold.add((finding.code, ""))
        elif finding.code in _OF_THE_MARKET:
            told.append(replace(finding, sources=()))
        elif finding.code == Code.MISSING_READINGS:
            told += (_missing_readings(market, holdings, whole, alike) for whole in added_up(alike))
        elif finding.code == Code.AWAITING_INPUTS:
            told += (_awaiting_inputs(whole, participant) for whole in added_up(alike))
        else:
            parts = [_own_part(doubt, holdings, within) for doubt in alike] if finding.code in _ITS_OWN else [None]
            told += map(_worded, added_up(filter(None, parts)))
            if not all(part and part.count for part in parts):
                untold.add((finding.code, finding.subject))
    if untold:
        said = f"settlement has {counted(len(untold), 'warning')} about input that may be others' or name them"
        told.append(Finding(Code.NOT_SHOWN, f"{said}. Any input can move refund factors and rebates", (), len(untold)))
    return grouped(told)


def whose_are_missing(days: list[WarningCause], holdings: Holdings) -> tuple[frozenset[str], str]:
    """The participant's own facilities among those that lack readings, and all of them in words."""
    its_days = [day for day in days if holdings.participant in day.participants]
    own = {code for day in its_days for code in day.facilities if holdings.periods(code, _period_of(day, ALWAYS))}
    others_too = any(day.participants != {holdings.participant} for day in days)
    return frozenset(own), " and ".join([some_of(sorted(own))] * bool(own) + [OTHERS] * others_too)


def _doubts(market: Market, within: range) -> Iterator[WarningCause]:
    """Day by day, where a warning has added them up over everyone."""
    findings_of(market)
    facts, memo = market.facts, market.memo
    days = market.metered_days_in(range(within[0] // time.INTERVALS_PER_DAY, within[-1] // time.INTERVALS_PER_DAY + 1))
    runs = metered_runs(market)
    for number, checked in memo.days.copy().items():
        for doubt in day_not_logged_ahead(facts, number, checked.doubts, runs):
            yield replace(doubt, subject="outage") if doubt.subject == NOT_FORCED else doubt
    yield from (doubt for day in market.checked_results(days) for doubt in day.doubts)
    yield from span_doubts(facts, runs, by_facility=True)
    yield from (doubt for _, doubts in memo.reissues.copy().values() for doubt in doubts)
    yield from (doubt for month in sorted(memo.months_with_facts or ()) for doubt in monthly_doubts(market, month))
    if facts.earliest_metered is not None and facts.latest_metered is not None:
        for doubt in record_doubts(facts):
            if part := _period_of(doubt, range(facts.earliest_metered, facts.latest_metered + 1)):
                yield replace(doubt, first=part[0], last=part[-1])


def _period_of(doubt: WarningCause | Finding, within: range) -> range:
    return within if doubt.first is None or doubt.last is None else overlap(range(doubt.first, doubt.last + 1), within)


def _own_part(doubt: WarningCause, holdings: Holdings, within: range) -> WarningCause | None:
    """Where others share the doubt, its count is 0 and its period is whole Trading Days: both would be theirs too."""
    own, span = frozenset([holdings.participant]), _period_of(doubt, within)
    named = own if doubt.code is Code.NO_OWNERS_ROW or not doubt.participants else doubt.participants
    facilities = frozenset(code for code in doubt.facilities if holdings.periods(code, span))
    if not own <= named or not (facilities or own <= doubt.participants):
        return None
    part = WarningCause(doubt.code, 0, facilities=facilities, subject=doubt.subject, participants=own)
    is_alone = named == own and all(holdings.holds_throughout(code, span) for code in doubt.facilities)
    if doubt.first is None:
        return replace(part, count=doubt.count * is_alone)
    if is_alone:
        return replace(part, count=doubt.count, first=span[0], last=span[-1], dollars=doubt.dollars)
    first, last = (time.first_and_last_of(span[end] // time.INTERVALS_PER_DAY)[end] for end in (0, -1))
    held = [run for code in facilities for run in holdings.periods(code, range(first, last + 1))]
    first, last = min((run[0] for run in held), default=first), max((run[-1] for run in held), default=last)
    return replace(part, first=first, last=last)


def _worded(doubt: WarningCause) -> Finding:
    when = f", {period(doubt.first, doubt.last)}" if doubt.first is not None and doubt.last is not None else ""
    about = f" ({doubt.subject.replace('_', ' ')})" if doubt.subject else ""
    said = (
        _OVER_A_SPAN if (doubt.code, doubt.subject) == (Code.ESTIMATE_IGNORED, "outage_span") else _ITS_OWN[doubt.code]
    )
    return _finding(doubt, f"{some_of(sorted(doubt.facilities or doubt.participants))}{about}{when}: {said}")


def _missing_readings(market: Market, holdings: Holdings, whole: WarningCause, days: list[WarningCause]) -> Finding:
    """Which intervals are provisional is in everyone's rows."""
    participant, span = holdings.participant, _period_of(whole, ALWAYS)
    own, whose = whose_are_missing(days, holdings)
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
    concerned = frozenset([participant] * bool(own))
    return _finding(replace(whole, facilities=own, participants=concerned, dollars=at_stake), message)


def _awaiting_inputs(whole: WarningCause, participant: str) -> Finding:
    own, span = whole.participants & {participant}, _period_of(whole, ALWAYS)
    message = (
        f"{counted(whole.count, 'month')} {period(span[0], span[-1])} {'has' if whole.count == 1 else 'have'} no "
        "settlement amounts, because monthly inputs are awaited" + f", among them {participant}'s" * bool(own)
    )
    return _finding(replace(whole, participants=own), message)


def _finding(doubt: WarningCause, message: str) -> Finding:
    codes = tuple(sorted(doubt.facilities)), tuple(sorted(doubt.participants))
    count = max(1, doubt.count)
    return Finding(doubt.code.value, message, (), count, doubt.subject, *codes, doubt.first, doubt.last, doubt.dollars)
