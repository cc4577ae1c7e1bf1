"""The outlook for the forecast intervals: the refunds that each facility faces, and what a trip would cost it."""

from collections.abc import Iterator, Sequence
from math import ceil, fsum, isnan
from typing import Any

import numpy as np
import polars as pl
from msgspec import Struct

from wem_refunds.audit.approximation import APPROXIMATE, premises
from wem_refunds.audit.visibility import holdings_of, may_see, visible_alerts
from wem_refunds.data_warnings.finding import counted, some_of
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.engine.tables import ALERTS
from wem_refunds.engine.trip import TrippedGrid, grids_ahead, tripped
from wem_refunds.errors import BadValueError, NoSuchRowError
from wem_refunds.rules.arrays import MILLION, Floats, six_decimals
from wem_refunds.rules.time import capacity_year_of, spoken, stamp

_MOST_HOURS = 100 * 366 * 24


class Ahead(Struct):
    """One forecast interval. `factor` is the refund factor of a facility whose floor is at its lowest."""

    interval: str
    spare_mw: float
    factor: float


class ByInterval(Struct):
    """A facility's figures, one for each of the outlook's intervals.

    A figure is null where the facility holds no credits for this participant, or where a price is lacking.
    """

    refund_factor: list[float | None]
    outage_mw: list[float | None]
    refund: list[float | None]
    trip_refund: list[float | None]


class HolderOutlook(Struct):
    """The outlook for one facility under one participant.

    `refund` is for the outages already logged. `trip_refund` replaces it if all of the facility fails from now on. Both
    are before the annual caps. A DSP does not trip.
    """

    facility: str
    participant: str
    kind: str
    credits_mw: float
    highest_factor: float
    refund: float | None
    trip_refund: float | None
    by_interval: ByInterval


class Outlook(Struct):
    """A market's forecast factors, refunds and alerts. `now` is the last interval with results."""

    market: str
    now: str | None
    intervals: list[Ahead]
    holders: list[HolderOutlook]
    alerts: list[dict[str, Any]]
    notes: list[str]


def outlook(
    market: Market, viewer: str | None = None, hours: float | None = None, facility: str | None = None
) -> Outlook:
    """`hours` limits the outlook, counting from the first forecast. A `viewer` sees only its own facilities."""
    if hours is not None and not 0 < hours <= _MOST_HOURS:
        raise BadValueError("hours must be a number above 0")
    now = market.now()
    ahead = range(0 if now is None else now + 1, FOREVER)
    if facility is not None:
        _require(market, facility, ahead, viewer)
    if hours is not None and (nearest := next(grids_ahead(market, ahead), None)):
        ahead = range(ahead.start, nearest.first + ceil(2 * hours))
    grids = tripped(grids_ahead(market, ahead))
    intervals = [
        Ahead(stamp(interval), spare_mw, factor)
        for expected in (grid.expected for grid in grids)
        for interval, spare_mw, factor in zip(
            expected.intervals.tolist(),
            expected.spare_mw.tolist(),
            six_decimals(expected.market_factor).tolist(),
            strict=True,
        )
    ]
    holders = list(_holders(grids, viewer, facility)) if grids else []
    alerts = visible_alerts(market.alert_rows()[ALERTS], viewer)
    if facility is not None:
        owners = [record.participant for record in market.facts.register.records if record.facility == facility][-1:]
        kind, subject = pl.col("kind"), pl.col("subject")
        about_owner = (kind == "cap") & subject.is_in([viewer] if viewer else owners)
        alerts = alerts.filter((kind == "factor") | about_owner | (kind == "eligibility") & (subject == facility))
    notes = [*_notes(market, now, grids), *_taken_to_be_back(market, now, holders)]
    return Outlook(market.code, None if now is None else stamp(now), intervals, holders, alerts.to_dicts(), notes)


def _require(market: Market, facility: str, ahead: range, viewer: str | None) -> None:
    register = market.facts.register
    if holdings := holdings_of(register, viewer):
        holdings.require(facility, ahead, "from now on")
    of_facility = register.facility == register.facility_numbers.get(facility, -2)
    if not (of_facility & register.holder & (register.stop > ahead.start)).any():
        raise NoSuchRowError(f"{facility} holds no Capacity Credits in {market.code} from now on")


def _holders(grids: Sequence[TrippedGrid], viewer: str | None, only: str | None) -> Iterator[HolderOutlook]:
    """A facility that changes hands is listed for each of its owners."""
    register = grids[0].register
    records = np.concatenate([np.broadcast_to(grid.records, grid.shape) for grid in grids])
    figures = np.concatenate([_figures(grid) for grid in grids], axis=1)
    for number, code in enumerate(register.facilities):
        facility_records = records[:, number]
        for owner in dict.fromkeys(register.participant[facility_records[register.holder[facility_records]]].tolist()):
            participant = register.participants[owner]
            if only in (None, code) and may_see(viewer, participant):
                held = register.holder[facility_records] & (register.participant[facility_records] == owner)
                columns, record = figures[:, :, number], facility_records[held][0]
                factor, _, refund, trip_refund = columns[:, held]
                yield HolderOutlook(
                    code,
                    participant,
                    register.records[record].kind,
                    int(register.credits_w[record]) / MILLION,
                    float(factor.max()),
                    _total(refund),
                    _total(trip_refund),
                    ByInterval(*map(_with_nulls, np.where(held, columns, np.nan))),
                )


def _figures(grid: TrippedGrid) -> Floats:
    """The fields of `ByInterval`, by interval and facility."""
    expected, trip_refund = grid.expected, np.where(grid.dsp, np.nan, IntervalAmounts(grid).refund)
    columns = expected.refund_factor, expected.outage_w / MILLION, IntervalAmounts(expected).refund, trip_refund
    return six_decimals(np.array([np.broadcast_to(column, grid.shape) for column in columns]))


def _with_nulls(values: Floats) -> list[float | None]:
    return [None if isnan(value) else value for value in values.tolist()]


def _total(amounts: Floats) -> float | None:
    total = fsum(amounts.tolist())
    return None if isnan(total) else round(total, 6)


def _notes(market: Market, now: int | None, grids: Sequence[TrippedGrid]) -> Iterator[str]:
    if not grids:
        after = "" if now is None else f" after the last results, which are for {spoken(now)}"
        yield f"{market.code} has no forecast{after}. So no alert does not mean that no spike is coming"
        return
    intervals = np.concatenate([grid.intervals for grid in grids])
    span = np.arange(intervals[0] if now is None else now + 1, intervals[-1] + 1)
    if (gaps := np.setdiff1d(span, intervals)).size:
        yield (
            f"there is no forecast for {counted(gaps.size, 'interval')} ahead, of which the first is "
            f"{spoken(int(gaps[0]))}. No figure here counts them"
        )
    for year in sorted({capacity_year_of(grid.month) for grid in grids} - market.facts.prices.keys()):
        yield f"Capacity Year {year} has no price, so its refunds are not known"
    if now is None or not grids[0].warm[0]:
        yield "there are fewer results than the outage window is long, so floors and eligibility may lack history"
    if premises(market, range(grids[0].first, grids[-1].last + 1)):
        yield APPROXIMATE


def _taken_to_be_back(market: Market, now: int | None, holders: Sequence[HolderOutlook]) -> Iterator[str]:
    """A note on forced outages that are assumed to end now. Feeds often log an outage only as it happens."""
    if now is None:
        return
    grid = market.money_at(now).grid
    out_now = {
        (record.facility, record.participant)
        for record in map(grid.register.records.__getitem__, grid.records[grid.forced_w > 0].tolist())
    }
    if back := [
        holder.facility
        for holder in holders
        if (holder.facility, holder.participant) in out_now and holder.by_interval.outage_mw[0] == 0
    ]:
        yield f"on forced outage now, but taken to be back, since none is logged ahead: {some_of(back)}"
