"""Collect all of one market's warnings: run the checks in `checks/`, add up their causes, and word them."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, pairwise

import numpy as np
from msgspec.structs import replace

from wem_refunds.data_warnings.cause import WarningCause, added_up
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, grouped
from wem_refunds.engine.checks import reissues
from wem_refunds.engine.checks.cache import Checked
from wem_refunds.engine.checks.columns import cause_from_columns
from wem_refunds.engine.checks.conflicts import conflict_causes
from wem_refunds.engine.checks.day_of_facts import NOT_FORCED, DayOfFacts
from wem_refunds.engine.checks.records import record_causes
from wem_refunds.engine.checks.runs import settlement_run_causes
from wem_refunds.engine.checks.spans import span_causes
from wem_refunds.engine.checks.warning_messages import dollars, period, worded
from wem_refunds.engine.market import Market
from wem_refunds.engine.month_warnings import monthly_causes
from wem_refunds.engine.months.totals import Totals, combined
from wem_refunds.engine.recorded_rules import differences, recorded_rules, rules_statement
from wem_refunds.engine.store.documents import UNDATED
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import Acknowledgement, CapacityCredits, InputWarning
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_cents

# The first and last interval of each unbroken run of metered intervals. These are not settlement runs.
Runs = list[tuple[int, int]]
_RANGES_NAMED = 2
DISPUTES = (Code.CONFLICT, Code.UNDATED_LOSES, Code.CORRECTION_OVERRIDDEN, Code.ESTIMATE_IGNORED)
OF_METERS = (Code.AWAITING_CHANNELS, Code.UNMAPPED_METER)
_TRUE_OF_PARTIAL_INPUT = (
    *DISPUTES,
    Code.OUTAGE_VOIDED,
    Code.SUBSTITUTED_READINGS,
    Code.OVERSIZED,
    Code.OUTAGES_OVER_CAPACITY,
)


def warnings_of(market: Market) -> list[Finding]:
    """The market's warnings as they are published: one for each code and subject."""
    return grouped(findings_of(market))


def findings_of(market: Market) -> list[Finding]:
    """The market's findings that nobody has acknowledged, before they are grouped."""
    if market.memo.findings is None:
        market.memo.findings = _unacknowledged(market.facts, _causes(market))
    return market.memo.findings


def findings_in_part(facts: Facts, also: Collection[Code] = ()) -> list[Finding]:
    """The findings for input that is only part of a market's: those that hold whatever the rest of the input says."""
    days = sorted(set().union(*_days_by_type(facts)))
    checked = [_checked_day(facts, day) for day in days]
    causes = [cause for day in checked for cause in day.doubts if cause.code in (*_TRUE_OF_PARTIAL_INPUT, *also)]
    for day, later in reissues.overtaken_days(reissues.joined_spans(day.issue_spans for day in checked)).items():
        causes += reissues.not_relisted(facts, day, later)
    return _unacknowledged(facts, [*causes, *span_causes(facts, None)])


def future_readings(facts: Facts, now_seconds: float) -> list[Finding]:
    """Warn of readings for intervals that have not begun. The engine has no clock, so the caller gives the time."""
    begun = int(now_seconds // time.INTERVAL_SECONDS)
    days = (day for day in facts.metered_days if day >= begun // time.INTERVALS_PER_DAY)
    ahead = (facts.readings(max(first, begun + 1), last) for first, last in map(time.first_and_last_of, days))
    return list(
        map(
            worded,
            added_up(
                cause
                for readings in ahead
                for cause in cause_from_columns(facts, "metering", readings, Code.FUTURE_READINGS)
            ),
        )
    )


def _unacknowledged(facts: Facts, causes: Iterable[WarningCause]) -> list[Finding]:
    seen = {
        acknowledgement.id.lower() for acknowledgement in facts.documents["acknowledgement"].standing(Acknowledgement)
    }
    of_input = facts.documents["input_warning"].standing(InputWarning)
    found = [
        *map(worded, added_up(causes)),
        *sorted(
            (Finding(warning.code, warning.message, tuple(warning.sources), warning.count) for warning in of_input),
            key=str,
        ),
    ]
    return [finding for finding in found if finding.digest not in seen] if seen else found


def _causes(market: Market) -> Iterator[WarningCause]:
    facts, cache = market.facts, market.memo
    months = {month: _checked_month(market, month) for month in _months_with_facts(market)}
    runs = _joined_runs(checked.runs for checked in months.values())
    found = chain(*(_not_logged_ahead(market, month, checked, runs) for month, checked in months.items()))
    found = chain(found, span_causes(facts, runs), _lacking_input(facts) if runs else ())
    causes = {(total.code, total.subject): total for total in added_up(found)}

    if missing := causes.pop((Code.MISSING_READINGS, ""), None):
        yield replace(missing, details=(_possible_rise_in_refunds(market, missing, months),))
    if not_forced := causes.pop((Code.OUTSIDE_RESULTS, NOT_FORCED), None):
        causes[Code.OUTSIDE_RESULTS, NOT_FORCED] = replace(not_forced, subject="outage")
    metered = f"The readings are {period(runs[0][0], runs[-1][1])}" if runs else "There are no readings"
    for cause in causes.values():
        yield replace(cause, details=(metered,)) if cause.code is Code.OUTSIDE_RESULTS else cause
    for (_, before), (after, _) in pairwise(runs):
        yield WarningCause(
            Code.MISSING_INTERVALS, after - before - 1, before + 1, after - 1, details=(period(before + 1, after - 1),)
        )
    yield from _of_rules(market)
    yield from _of_records(facts, runs)
    for day, later in reissues.overtaken_days(reissues.joined_spans(m.issue_spans for m in months.values())).items():
        if cache.reissues.get(day, (None,))[0] != later:
            cache.reissues[day] = later, list(reissues.not_relisted(facts, day, later))
        yield from cache.reissues[day][1]


def is_outage_outside_results(doubt: WarningCause) -> bool:
    return doubt.code is Code.OUTSIDE_RESULTS and doubt.subject in ("outage", NOT_FORCED)


def day_not_logged_ahead(facts: Facts, day: int, doubts: Iterable[WarningCause], runs: Runs) -> Iterator[WarningCause]:
    """A day's causes of warnings, except for outages after the last reading: it is normal to log outages ahead."""
    last_day = runs[-1][1] // time.INTERVALS_PER_DAY if runs else None
    if last_day is None or day < last_day:
        yield from doubts
        return
    has_outages = False
    for cause in doubts:
        has_outages |= is_outage_outside_results(cause)
        yield from () if is_outage_outside_results(cause) else (cause,)
    if has_outages and day == last_day:
        yield from filter(is_outage_outside_results, DayOfFacts(facts, day).outside_results(runs[-1][1]))


def _not_logged_ahead(market: Market, month: int, checked: Checked, runs: Runs) -> Iterator[WarningCause]:
    """`day_not_logged_ahead` for a month, whose causes were added up before it was known where the readings end."""
    for cause in checked.doubts:
        if not (runs and is_outage_outside_results(cause)) or (cause.last or 0) < runs[-1][1]:
            yield cause
        elif (cause.first or 0) < runs[-1][1]:
            for day in time.days_of_month(month):
                of_day = day_not_logged_ahead(market.facts, day, _cached_day(market, day).doubts, runs)
                yield from (daily for daily in of_day if (daily.code, daily.subject) == (cause.code, cause.subject))


def _lacking_input(facts: Facts) -> Iterator[WarningCause]:
    """Warn of a kind of input that is missing altogether.

    These warnings name no period, so that an acknowledgement still holds after the next reading.
    """
    register, documents = facts.register, facts.stated.documents
    outage_data = facts.series["outage"], facts.series["deficit"], documents["outage_span"], documents["outage_issue"]
    if register.scheduled.any() and not any(of_type.days for of_type in outage_data):
        yield WarningCause(Code.NO_OUTAGE_DATA, 1)
    if len(register.participants) == 1 and not documents["spare_capacity"].days:
        yield WarningCause(Code.ONE_PARTICIPANT, 1, participants=frozenset(register.participants))


def check_by_month(market: Market) -> Iterator[int]:
    """Do most of the work of `findings_of`, yielding each month that needed checking so the caller can free memory."""
    for month in _months_with_facts(market):
        if month not in market.memo.months:
            _checked_month(market, month)
            yield month


def _months_with_facts(market: Market) -> list[int]:
    if market.memo.months_with_facts is None:
        market.memo.months_with_facts = frozenset(map(time.month_of, set().union(*_days_by_type(market.facts))))
    return sorted(market.memo.months_with_facts)


def metered_runs(market: Market) -> Runs:
    findings_of(market)
    return _joined_runs(_checked_month(market, month).runs for month in sorted(market.memo.months_with_facts or ()))


def _days_by_type(facts: Facts) -> list[Collection[int]]:
    return [
        *(series.days for series in facts.series.values()),
        *(documents.days for documents in facts.stated.documents.values()),
    ]


def _checked_month(market: Market, month: int) -> Checked:
    if month not in market.memo.months:
        span, facts = time.days_of_month(month), market.facts
        days_by_type = _days_by_type(facts)
        days = [_cached_day(market, day) for day in span if any(day in of_type for of_type in days_by_type)]
        results = market.checked_results(market.metered_days_in(span))
        causes = [
            cause for of_day in (*(day.doubts for day in days), *(day.doubts for day in results)) for cause in of_day
        ]
        causes += monthly_causes(market, month)
        market.memo.months[month] = Checked(
            added_up(causes),
            _joined_runs(day.runs for day in days),
            reissues.joined_spans(day.issue_spans for day in days),
            combined(Totals(amounts=day.at_stake) for day in results if day.at_stake).amounts,
        )
    return market.memo.months[month]


def _cached_day(market: Market, day: int) -> Checked:
    if day not in market.memo.days:
        market.memo.days[day] = _checked_day(market.facts, day)
    return market.memo.days[day]


def _checked_day(facts: Facts, day: int) -> Checked:
    day_of_facts = DayOfFacts(facts, day)
    causes = [
        *day_of_facts.doubts(),
        *conflict_causes(facts, day),
        *settlement_run_causes(facts, day),
        *facts.derivation.by_day.get(day, ()),
    ]
    causes += _credits_with_no_record(facts) if day == UNDATED else ()
    runs = [
        (int(run[0]), int(run[-1]))
        for run in np.split(day_of_facts.metered, np.flatnonzero(np.diff(day_of_facts.metered) > 1) + 1)
        if run.size
    ]
    return Checked(added_up(causes), runs, reissues.issue_spans(facts, day), {})


def _joined_runs(parts: Iterable[Runs]) -> Runs:
    runs: Runs = []
    for first, last in chain.from_iterable(parts):
        runs.append((runs.pop()[0], last) if runs and runs[-1][1] + 1 == first else (first, last))
    return runs


def _possible_rise_in_refunds(market: Market, missing: WarningCause, months: dict[int, Checked]) -> str:
    """The sentence that says how much higher refunds could be once the missing readings arrive."""
    if missing.dollars is None:
        return "Refund factors could be higher"
    if not to_cents(missing.dollars):
        return "Refunds could not be higher for that, but rebates could move"
    gains: dict[tuple[int, str], float] = defaultdict(float)
    for month, checked in months.items():
        for account, gain in checked.at_stake.items():
            gains[month, account.participant] += gain
    # Participants with no missing reading come first: the user is most likely one of them.
    chosen = sorted(gains, key=lambda key: (key[1] in missing.participants, -gains[key], key))[:_RANGES_NAMED]
    ranges = (
        f"{code}'s for {time.month_name(month)} are {dollars(refunds.now_cents)}, "
        f"and could be as high as {dollars(refunds.highest_cents)}"
        for month, code in chosen
        if (refunds := market.refund_ranges(month).get(code))
    )
    return "; ".join(
        [
            f"Refunds could be higher by up to {dollars(to_cents(missing.dollars))} in all, before the annual caps",
            *ranges,
        ]
    )


def _of_rules(market: Market) -> Iterator[WarningCause]:
    used, recorded = market.rules, recorded_rules(market.facts, market.rules.formulas)
    if recorded and recorded != used and (statement := rules_statement(market.facts)):
        detail = f"{recorded.fingerprint} and {used.fingerprint} differ in {', '.join(differences(recorded, used))}"
        yield WarningCause(Code.RULES_DIFFER, 1, details=(detail,), sources=(statement.origin,))


def _of_records(facts: Facts, runs: Runs) -> Iterator[WarningCause]:
    """Causes of warnings about facility records, cut to the period that has results."""
    for cause in record_causes(facts) if runs else ():
        first, last = max(cause.first or 0, runs[0][0]), min(cause.last or 0, runs[-1][1])
        if first <= last:
            yield replace(cause, first=first, last=last)


def _credits_with_no_record(facts: Facts) -> Iterator[WarningCause]:
    for listed in facts.documents["capacity_credits"].standing(CapacityCredits):
        if listed.credits_mw and listed.facility not in facts.register.facility_numbers:
            yield WarningCause(
                Code.UNREGISTERED, 1, facilities=frozenset([listed.facility]), subject="capacity_credits"
            )
