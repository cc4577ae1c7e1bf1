"""What a facility's past outages cost its owner: the results with the outages, less the results without them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any, Literal

import numpy as np
import polars as pl
from msgspec import Struct, field

from wem_refunds.audit.approximation import APPROXIMATE, premises
from wem_refunds.audit.visibility import Holdings, holdings_of
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import Statement
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import FORCED
from wem_refunds.engine.store.register import NO_RECORD
from wem_refunds.engine.store.series import KEY, VALUES, code_of, interval_of, part_of
from wem_refunds.engine.tables import FACTORS, SHORTFALLS
from wem_refunds.errors import BadValueError, NoSuchRowError
from wem_refunds.rules import time
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.cents import share_cents, to_dollars
from wem_refunds.rules.time import INTERVALS_PER_DAY, spoken, stamp

_AMOUNTS = ("net", "refunds_in_period", "refunds_later", "rebates", "cap_relief")


class MonthCost(Struct):
    """The change that the outages made to one month's statement.

    The two refunds and `rebates` add up to `net`. `cap_relief` is what the annual caps saved the participant.
    """

    month: str
    status: Literal["complete", "provisional"]
    net: Decimal
    refunds_in_period: Decimal
    refunds_later: Decimal
    rebates: Decimal
    cap_relief: Decimal


class Cost(Struct):
    """What a facility's outages in a period cost its owner, summed over `months`.

    A cost is negative. The status is `provisional` while more results could move it.
    """

    market: str
    facility: str
    participant: str
    first: str = field(name="from")
    last: str = field(name="to")
    outage_intervals: int
    status: Literal["complete", "provisional"]
    net: Decimal
    refunds_in_period: Decimal
    refunds_later: Decimal
    rebates: Decimal
    cap_relief: Decimal
    months: list[MonthCost]
    notes: list[str]


@dataclass(frozen=True, eq=False)
class _FactsWithoutOutages(Facts):
    """The same facts, less one code's outages in some intervals, whether they were stated by interval or as spans."""

    code: int = -1
    intervals: Sequence[int] = ()

    def outages(self, first: int, last: int) -> Ints:
        outages = super().outages(first, last)
        return outages[:, (code_of(outages[KEY]) != self.code) | ~np.isin(interval_of(outages[KEY]), self.intervals)]

    def outage_days_changed_since(self, earlier: Facts) -> set[int]:
        return {interval // INTERVALS_PER_DAY for interval in self.intervals}


def cost(market: Market, facility: str, first: int, last: int, viewer: str | None = None) -> Cost:
    """`first` and `last` are both included. For a `viewer`, only outages from while it held the facility count."""
    if last < first:
        raise BadValueError(f"the period ends at {spoken(last)}, which is before it starts, at {spoken(first)}")
    period, facts, now = range(first, last + 1), market.facts, market.now()
    if holdings := holdings_of(facts.register, viewer):
        holdings.require(facility, period, "in that period")
    if now is None or now < first:
        raise NoSuchRowError(
            f"{market.code} has no results from {spoken(first)} on, so nothing has been charged. "
            "`outlook` and `plan` look ahead"
        )
    begin = facts.earliest_metered or now
    # An outage before this is in no result's window.
    earliest_counted = begin - market.rules.longest_outage_window
    if last < earliest_counted:
        raise NoSuchRowError(
            f"the results of {market.code} begin at {spoken(begin)}, so the cost before then is not known"
        )
    keys = _outage_keys(facts, facility, max(first, earliest_counted), min(last, now))
    participant = viewer or _owner(market, facility, period, interval_of(keys))
    keys = keys[_within(interval_of(keys), Holdings(facts.register, participant).periods(facility))]
    intervals: list[int] = np.unique(interval_of(keys)).tolist()
    months: list[MonthCost] = []
    caveats = [f"the results end at {spoken(now)}, so no outage after that is counted"] * (now < last)
    if first < earliest_counted:
        caveats.append(
            f"the results begin at {spoken(begin)}, so no outage before {spoken(earliest_counted)} is counted"
        )
    remarks = [f"no outage of {facility} is logged in {'the rest of ' * bool(caveats)}that period"]
    if intervals:
        shared = {attribute.name: getattr(facts, attribute.name) for attribute in fields(Facts)}
        without = _FactsWithoutOutages(**shared, code=facts.codes.index(facility), intervals=intervals)
        months = _months(market, without, participant, last)
        caveats += _reasons_provisional(market, intervals, interval_of(keys[part_of(keys) == FORCED]), now)
        remarks = list(_remarks(market, intervals))
    is_open = caveats or any(month.status == "provisional" for month in months)
    sums: dict[str, Any] = {name: sum((getattr(month, name) for month in months), to_dollars(0)) for name in _AMOUNTS}
    return Cost(
        *(market.code, facility, participant, stamp(first), stamp(last), len(intervals)),
        status="provisional" if is_open else "complete",
        months=months,
        notes=[*caveats, *remarks],
        **sums,
    )


def _outage_keys(facts: Facts, facility: str, first: int, last: int) -> Ints:
    if facility not in facts.codes:
        return np.empty(0, np.int64)
    outages = facts.outages(first, last)
    keys: Ints = outages[KEY][(code_of(outages[KEY]) == facts.codes.index(facility)) & (outages[VALUES] > 0)]
    return keys


def _within(intervals: Ints, periods: Sequence[range]) -> Flags:
    return np.asarray(np.any([(period.start <= intervals) & (intervals < period.stop) for period in periods], axis=0))


def _owner(market: Market, facility: str, period: range, outages: Ints) -> str:
    register = market.facts.register
    asked = outages if outages.size else np.array([period[-1]])
    records = register.record_of(np.array(register.facility_numbers.get(facility, -1)), asked)
    asked, records = asked[records != NO_RECORD], records[records != NO_RECORD]
    if not records.size:
        raise NoSuchRowError(f"{facility} has no record in the register of {market.code} at that time")
    owners = register.participant[records]
    if (sold := owners != owners[0]).any():
        raise BadValueError(
            f"{facility} had outages under two owners in that period, the second's from {spoken(int(asked[sold][0]))}. "
            "Ask about each one's time"
        )
    return register.participants[int(owners[0])]


def _months(market: Market, without: _FactsWithoutOutages, participant: str, last: int) -> list[MonthCost]:
    """The cost in each month with an outage, and in any later month whose statement changes."""
    out = {time.month_of(interval // INTERVALS_PER_DAY) for interval in without.intervals}
    for month in sorted(out):
        year = time.capacity_year_of(month)
        if year not in market.facts.prices and market.metered_days_in(time.days_of_month(month)):
            raise NoSuchRowError(f"Capacity Year {year} has no price in {market.code}, so the cost is not known")
    # Calculate this first, so that the market without the outages can reuse the days that they do not affect.
    market.settled(min(out))
    spared, affected = market.followed_by(without, market.rules, market.held)
    found, last_month = [], time.month_of(last // INTERVALS_PER_DAY)
    for month in sorted(affected.months):
        settled, otherwise = market.settled(month), spared.settled(month)
        if settled is None or otherwise is None:
            continue
        real, hypothetical = (version.statements.get(participant, Statement(0)) for version in (settled, otherwise))
        charged, rebates = real.refund_cents - hypothetical.refund_cents, real.rebate_cents - hypothetical.rebate_cents
        relief = real.relief_cents - hypothetical.relief_cents
        later = charged if month > last_month else 0
        if month == last_month:
            added = _refunds(market, participant, month, last) - _refunds(spared, participant, month, last)
            later = share_cents(charged, np.maximum(0, added).tolist())[0]
        if charged or rebates or relief or month in out:
            cents = rebates - charged, later - charged, -later, rebates, relief
            status: Literal["complete", "provisional"] = "complete" if settled.complete else "provisional"
            found.append(MonthCost(time.month_name(month), status, *map(to_dollars, cents)))
    return found


def _refunds(market: Market, participant: str, month: int, last: int) -> np.ndarray:
    """The month's refunds before the caps: after `last`, and up to it. The charge is split in that proportion."""
    sums = np.zeros(2)
    for frames in market.interval_rows(market.metered_days_in(time.days_of_month(month))):
        for table in frames.keys() & {FACTORS, SHORTFALLS}:
            rows = frames[table].filter(pl.col("participant") == participant)
            sums += np.bincount((rows["interval"] <= stamp(last)).to_numpy(), rows["refund"].to_numpy(), 2)
    return sums


def _reasons_provisional(market: Market, intervals: Sequence[int], forced: Ints, now: int) -> Iterator[str]:
    floor_ends = int(forced.max()) + market.rules.longest_outage_window - 1 if forced.size else 0
    days = sorted({interval // INTERVALS_PER_DAY for interval in intervals})
    with_results = {t for day in days for t in market.facts.metered_intervals([day]).tolist()} - market.held
    if lacking := [interval for interval in intervals if interval not in with_results]:
        yield (
            f"{counted(len(lacking), 'interval')} of outage, from {spoken(lacking[0])}, "
            f"{'has' if len(lacking) == 1 else 'have'} no results, and so no refund or rebate yet"
        )
    if floor_ends > now:
        yield f"the floor stays raised until {spoken(floor_ends)}, so later outages may still add to this"
    later_days = market.metered_days_in(range(days[-1], floor_ends // INTERVALS_PER_DAY + 1))
    for year in sorted({time.capacity_year_of(time.month_of(day)) for day in later_days} - market.facts.prices.keys()):
        yield f"Capacity Year {year} has no price, so what the raised floor cost in it is left out"


def _remarks(market: Market, intervals: Sequence[int]) -> Iterator[str]:
    if (market.facts.operators_spare_w(np.array(intervals)) >= 0).any():
        yield "the operator's figure for spare capacity is held fixed, so the outages do not move the factor"
    if premises(market, range(intervals[0], intervals[-1] + 1)):
        yield APPROXIMATE
