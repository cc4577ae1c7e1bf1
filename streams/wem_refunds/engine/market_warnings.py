"""All of one market's warnings."""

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
from wem_refunds.engine.checks.columns import doubt_about
from wem_refunds.engine.checks.conflicts import disputes_of
from wem_refunds.engine.checks.day_of_facts import NOT_FORCED, DayOfFacts
from wem_refunds.engine.checks.records import record_doubts
from wem_refunds.engine.checks.runs import run_doubts
from wem_refunds.engine.checks.spans import span_doubts
from wem_refunds.engine.checks.wording import dollars, period, worded
from wem_refunds.engine.market import Market
from wem_refunds.engine.month_warnings import monthly_doubts
from wem_refunds.engine.months.totals import Totals, combined
from wem_refunds.engine.recorded_rules import differences, recorded_rules, rules_statement
from wem_refunds.engine.store.documents import UNDATED
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import Acknowledgement, CapacityCredits, InputWarning
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_cents

Runs = list[tuple[int, int]]
_RANGES_NAMED = 2
DISPUTES = (Code.CONFLICT, Code.UNDATED_LOSES, Code.CORRECTION_OVERRIDDEN, Code.ESTIMATE_IGNORED)
OF_METERS = (Code.AWAITING_CHANNELS, Code.UNMAPPED_METER)
_TRUE_OF_A_PART = (*DISPUTES, Code.OUTAGE_VOIDED, Code.SUBSTITUTED_READINGS, Code.OVERSIZED, Code.OUTAGES_OVER_CAPACITY)


def warnings_of(market: Market) -> list[Finding]:
    """One for each code and subject."""
    return grouped(findings_of(market))


def findings_of(market: Market) -> list[Finding]:
    """Those that nobody has acknowledged."""
    if market.memo.findings is None:
        market.memo.findings = _unacknowledged(market.facts, _doubts(market))
    return market.memo.findings


def findings_in_part(facts: Facts, also: Collection[Code] = ()) -> list[Finding]:
    """For input that is only part of a market's: what no other input could explain."""
    days = sorted(set().union(*_days_by_type(facts)))
    checked = [_checked_day(facts, day) for day in days]
    doubts = [doubt for day in checked for doubt in day.doubts if doubt.code in (*_TRUE_OF_A_PART, *also)]
    for day, later in reissues.overtaken_days(reissues.joined_spans(day.issue_spans for day in checked)).items():
        doubts += reissues.not_relisted(facts, day, later)
    return _unacknowledged(facts, [*doubts, *span_doubts(facts, None)])


def future_readings(facts: Facts, now_seconds: float) -> list[Finding]:
    """The engine has no clock, so it is for each command to ask."""
    begun = int(now_seconds // time.INTERVAL_SECONDS)
    days = (day for day in facts.metered_days if day >= begun // time.INTERVALS_PER_DAY)
    ahead = (facts.readings(max(first, begun + 1), last) for first, last in map(time.first_and_last_of, days))
    return list(
        map(worded, added_up(d for own in ahead for d in doubt_about(facts, "metering", own, Code.FUTURE_READINGS)))
    )


def _unacknowledged(facts: Facts, doubts: Iterable[WarningCause]) -> list[Finding]:
    seen = {own.id.lower() for own in facts.documents["acknowledgement"].standing(Acknowledgement)}
    of_input = facts.documents["input_warning"].standing(InputWarning)
    found = [
        *map(worded, added_up(doubts)),
        *sorted((Finding(own.code, own.message, tuple(own.sources), own.count) for own in of_input), key=str),
    ]
    return [finding for finding in found if finding.digest not in seen] if seen else found


def _doubts(market: Market) -> Iterator[WarningCause]:
    facts, memo = market.facts, market.memo
    months = {month: _month(market, month) for month in _months_with_facts(market)}
    runs = _joined_runs(own.runs for own in months.values())
    found = chain(*(_not_logged_ahead(market, month, own, runs) for month, own in months.items()))
    found = chain(found, span_doubts(facts, runs), _lacking_input(facts) if runs else ())
    doubts = {(own.code, own.subject): own for own in added_up(found)}

    if missing := doubts.pop((Code.MISSING_READINGS, ""), None):
        yield replace(missing, details=(_how_high(market, missing, months),))
    if not_forced := doubts.pop((Code.OUTSIDE_RESULTS, NOT_FORCED), None):
        doubts[Code.OUTSIDE_RESULTS, NOT_FORCED] = replace(not_forced, subject="outage")
    metered = f"The readings are {period(runs[0][0], runs[-1][1])}" if runs else "There are no readings"
    for doubt in doubts.values():
        yield replace(doubt, details=(metered,)) if doubt.code is Code.OUTSIDE_RESULTS else doubt
    for (_, before), (after, _) in pairwise(runs):
        yield WarningCause(
            Code.MISSING_INTERVALS, after - before - 1, before + 1, after - 1, details=(period(before + 1, after - 1),)
        )
    yield from _of_rules(market)
    yield from _of_records(facts, runs)
    for day, later in reissues.overtaken_days(reissues.joined_spans(m.issue_spans for m in months.values())).items():
        if memo.reissues.get(day, (None,))[0] != later:
            memo.reissues[day] = later, list(reissues.not_relisted(facts, day, later))
        yield from memo.reissues[day][1]


def is_outage_outside_results(doubt: WarningCause) -> bool:
    return doubt.code is Code.OUTSIDE_RESULTS and doubt.subject in ("outage", NOT_FORCED)


def day_not_logged_ahead(facts: Facts, day: int, doubts: Iterable[WarningCause], runs: Runs) -> Iterator[WarningCause]:
    """A day's doubts, but for outages after the last reading: it is normal to log those ahead."""
    last_day = runs[-1][1] // time.INTERVALS_PER_DAY if runs else None
    if last_day is None or day < last_day:
        yield from doubts
        return
    has_outages = False
    for doubt in doubts:
        has_outages |= is_outage_outside_results(doubt)
        yield from () if is_outage_outside_results(doubt) else (doubt,)
    if has_outages and day == last_day:
        yield from filter(is_outage_outside_results, DayOfFacts(facts, day).outside_results(runs[-1][1]))


def _not_logged_ahead(market: Market, month: int, checked: Checked, runs: Runs) -> Iterator[WarningCause]:
    """The same for a month, whose doubts were added up before it was known where the readings end."""
    for doubt in checked.doubts:
        if not (runs and is_outage_outside_results(doubt)) or (doubt.last or 0) < runs[-1][1]:
            yield doubt
        elif (doubt.first or 0) < runs[-1][1]:
            for day in time.days_of_month(month):
                of_day = day_not_logged_ahead(market.facts, day, _day(market, day).doubts, runs)
                yield from (own for own in of_day if (own.code, own.subject) == (doubt.code, doubt.subject))


def _lacking_input(facts: Facts) -> Iterator[WarningCause]:
    """They give no period, so that an acknowledgement outlasts the next reading."""
    register, documents = facts.register, facts.stated.documents
    outage_data = facts.series["outage"], facts.series["deficit"], documents["outage_span"], documents["outage_issue"]
    if register.scheduled.any() and not any(own.days for own in outage_data):
        yield WarningCause(Code.NO_OUTAGE_DATA, 1)
    if len(register.participants) == 1 and not documents["spare_capacity"].days:
        yield WarningCause(Code.ONE_PARTICIPANT, 1, participants=frozenset(register.participants))


def check_by_month(market: Market) -> Iterator[int]:
    """Most of the work of `findings_of`. It gives each month that it had to check, so that memory can be freed."""
    for month in _months_with_facts(market):
        if month not in market.memo.months:
            _month(market, month)
            yield month


def _months_with_facts(market: Market) -> list[int]:
    if market.memo.months_with_facts is None:
        market.memo.months_with_facts = frozenset(map(time.month_of, set().union(*_days_by_type(market.facts))))
    return sorted(market.memo.months_with_facts)


def metered_runs(market: Market) -> Runs:
    findings_of(market)
    return _joined_runs(_month(market, month).runs for month in sorted(market.memo.months_with_facts or ()))


def _days_by_type(facts: Facts) -> list[Collection[int]]:
    return [*(own.days for own in facts.series.values()), *(own.days for own in facts.stated.documents.values())]


def _month(market: Market, month: int) -> Checked:
    if month not in market.memo.months:
        span, facts = time.days_of_month(month), market.facts
        shelves = _days_by_type(facts)
        days = [_day(market, day) for day in span if any(day in own for own in shelves)]
        results = market.checked_results(market.metered_days_in(span))
        doubts = [doubt for own in (*(day.doubts for day in days), *(day.doubts for day in results)) for doubt in own]
        doubts += monthly_doubts(market, month)
        market.memo.months[month] = Checked(
            added_up(doubts),
            _joined_runs(day.runs for day in days),
            reissues.joined_spans(day.issue_spans for day in days),
            combined(Totals(amounts=day.at_stake) for day in results if day.at_stake).amounts,
        )
    return market.memo.months[month]


def _day(market: Market, day: int) -> Checked:
    if day not in market.memo.days:
        market.memo.days[day] = _checked_day(market.facts, day)
    return market.memo.days[day]


def _checked_day(facts: Facts, day: int) -> Checked:
    own = DayOfFacts(facts, day)
    doubts = [*own.doubts(), *disputes_of(facts, day), *run_doubts(facts, day), *facts.derivation.by_day.get(day, ())]
    doubts += _credits_with_no_record(facts) if day == UNDATED else ()
    runs = [
        (int(run[0]), int(run[-1]))
        for run in np.split(own.metered, np.flatnonzero(np.diff(own.metered) > 1) + 1)
        if run.size
    ]
    return Checked(added_up(doubts), runs, reissues.issue_spans(facts, day), {})


def _joined_runs(parts: Iterable[Runs]) -> Runs:
    runs: Runs = []
    for first, last in chain.from_iterable(parts):
        runs.append((runs.pop()[0], last) if runs and runs[-1][1] + 1 == first else (first, last))
    return runs


def _how_high(market: Market, missing: WarningCause, months: dict[int, Checked]) -> str:
    if missing.dollars is None:
        return "Refund factors could be higher"
    if not to_cents(missing.dollars):
        return "Refunds could not be higher for that, but rebates could move"
    gains: dict[tuple[int, str], float] = defaultdict(float)
    for month, checked in months.items():
        for account, gain in checked.at_stake.items():
            gains[month, account.participant] += gain
    # Whoever has all of its own readings in is most likely the one who is asking.
    chosen = sorted(gains, key=lambda key: (key[1] in missing.participants, -gains[key], key))[:_RANGES_NAMED]
    ranges = (
        f"{code}'s for {time.month_name(month)} are {dollars(own.now_cents)}, "
        f"and could be as high as {dollars(own.highest_cents)}"
        for month, code in chosen
        if (own := market.refund_ranges(month).get(code))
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
    """A record matters only where there are results."""
    for doubt in record_doubts(facts) if runs else ():
        first, last = max(doubt.first or 0, runs[0][0]), min(doubt.last or 0, runs[-1][1])
        if first <= last:
            yield replace(doubt, first=first, last=last)


def _credits_with_no_record(facts: Facts) -> Iterator[WarningCause]:
    for listed in facts.documents["capacity_credits"].standing(CapacityCredits):
        if listed.credits_mw and listed.facility not in facts.register.facility_numbers:
            yield WarningCause(
                Code.UNREGISTERED, 1, facilities=frozenset([listed.facility]), subject="capacity_credits"
            )
