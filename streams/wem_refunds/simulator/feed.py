"""`Simulator`, which turns the simulated market into the events that its operator would send."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Any

import numpy as np

from wem_refunds.rules.time import (
    INTERVALS_PER_DAY,
    WA_TIME,
    capacity_year_of,
    day_number,
    days_of_month,
    month_name,
    month_of,
)
from wem_refunds.simulator.dispatch import Day, run_day
from wem_refunds.simulator.fleet import (
    DSP_DEMAND_PER_CREDIT,
    DSP_MIN_LOAD_PER_CREDIT,
    NAMEPLATE_PER_CREDIT,
    Facility,
    Fleet,
    Floats,
    Indices,
    Technology,
)
from wem_refunds.simulator.months import monthly_events
from wem_refunds.simulator.outages import BLOCK_DAYS, Outages, draw_outages
from wem_refunds.simulator.story import write_story
from wem_refunds.simulator.weather import hot_spells

Event = dict[str, Any]

FORECAST_HORIZON = 48
_TRADING_DAY_START = time(8, tzinfo=WA_TIME)
_POSITION_SENDERS = 3
# Each purpose has its own stream of random numbers. `today.py` uses 4 to 6.
_FLEET_DRAWS, _PRICE_DRAWS, _OUTAGE_DRAWS, _DAY_DRAWS = range(4)
_HEAT_DRAWS, _MONTH_DRAWS = 7, 8


class Simulator:
    """A seeded, invented market under the rules before October 2023. Intervals are numbered from 0 at `start`.

    An interval's events depend only on the constructor's arguments and its number, so they can be asked for in any
    order.
    """

    def __init__(
        self,
        seed: int = 1,
        facilities: int = 70,
        days: int = 100,
        start: date = date(2022, 10, 1),
        market: str = "WEM",
    ) -> None:
        if seed < 0:
            raise ValueError(f"the seed must be 0 or more, not {seed}")
        if days < 1:
            raise ValueError(f"a simulation needs at least 1 day, not {days}")
        self.seed = seed
        self.days = days
        self.start = start
        self.market = market
        self._fleet = Fleet(self._rng(_FLEET_DRAWS), facilities)
        self.story = write_story(self._fleet, days)
        self._position_senders = _position_senders(self._fleet)
        # Cache two of each: today's, and tomorrow's for the forecast.
        self._day = lru_cache(maxsize=2)(self._run_day)
        self._outages = lru_cache(maxsize=2)(self._draw_outages)
        self._heat = lru_cache(maxsize=2)(self._draw_heat)

    def stamp(self, n: int) -> str:
        """The start of the n-th interval, as events write it."""
        return (datetime.combine(self.start, _TRADING_DAY_START) + timedelta(minutes=30 * n)).isoformat()

    def standing(self) -> list[Event]:
        """Facility records, and the price of each Capacity Year of the run and of the next."""
        events = [_record(facility, self.stamp(0)) for facility in self._fleet.facilities]
        last_day = self.start + timedelta(days=self.days - 1)
        for year in range(_capacity_year(self.start), _capacity_year(last_day) + 2):
            events.append({"type": "price", "capacity_year": year, "price_per_mw_year": self._price(year)})
        return self._in_market(events)

    def interval_events(self, n: int) -> list[Event]:
        """What the operator sends for the n-th interval, which may lie beyond `days`."""
        number, slot = divmod(n, INTERVALS_PER_DAY)
        day, stamp = self._day(number), self.stamp(n)
        # Readings give an interval its results, so the facts that qualify them go first.
        events = self._monthly(n) + self._logged_outages(day, slot, stamp) + self._dispatch(day, slot, stamp)
        events += self._positions(day, slot, stamp)
        events += [
            {"type": "metering", "facility": code, "interval": stamp, "energy_mwh": energy_mwh}
            for code, energy_mwh in zip(self._fleet.codes, day.energy_mwh[slot].tolist(), strict=True)
        ]
        events += self._forecasts(n)
        if n == self.story.late_logged:
            story = self.story
            events += [
                _outage(story.late_facility, self.stamp(past), "forced", story.late_mw) for past in story.late_outage
            ]
        return self._in_market(events)

    def events(self) -> Iterator[Event]:
        """The whole run, lazily."""
        yield from self.standing()
        for n in range(self.days * INTERVALS_PER_DAY):
            yield from self.interval_events(n)

    def _rng(self, purpose: int, number: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, purpose, number])

    def _price(self, year: int) -> float:
        return round(self._rng(_PRICE_DRAWS, year).uniform(110_000, 180_000), 2)

    def _draw_heat(self, block: int) -> Floats:
        first = block * BLOCK_DAYS
        heat = hot_spells(self._rng(_HEAT_DRAWS, block), self.start + timedelta(days=first), BLOCK_DAYS)
        return np.maximum(heat, [self.story.is_hot((first + day) * INTERVALS_PER_DAY) for day in range(BLOCK_DAYS)])

    def _draw_outages(self, block: int) -> Outages:
        return draw_outages(self._rng(_OUTAGE_DRAWS, block), self._fleet, self.story, block, self._heat(block))

    def _run_day(self, number: int) -> Day:
        block, day_of_block = divmod(number, BLOCK_DAYS)
        drawn = self._outages(block)
        today = slice(day_of_block * INTERVALS_PER_DAY, (day_of_block + 1) * INTERVALS_PER_DAY)
        outages = Outages(drawn.planned_mw[today], drawn.forced_mw[today])
        day = self.start + timedelta(days=number)
        rng, heat = self._rng(_DAY_DRAWS, number), float(self._heat(block)[day_of_block])
        return run_day(rng, self._fleet, self.story, number, day, outages, self._added_load_mw(number), heat)

    def _added_load_mw(self, number: int) -> Floats | float:
        return 0

    def _in_market(self, events: list[Event]) -> list[Event]:
        if self.market != "WEM":
            for event in events:
                event["market"] = self.market
        return events

    def _monthly(self, n: int) -> list[Event]:
        """A month's events go with the first of its intervals that is in the run."""
        if n % INTERVALS_PER_DAY:
            return []
        today = day_number(self.start) + n // INTERVALS_PER_DAY
        days = days_of_month(month := month_of(today))
        if n and today != days.start:
            return []
        credits_mw: dict[str, float] = defaultdict(float)
        for event in self.standing():
            if event["type"] == "facility":
                credits_mw[event["participant"]] += event["credits_mw"] * (days.stop - today) / len(days)
        price = self._price(capacity_year_of(month)) * self._month_weight(month)
        return monthly_events(self._rng(_MONTH_DRAWS, month), month_name(month), credits_mw, price)

    def _month_weight(self, month: int) -> float:
        """The month's part of the year's price, in twelfths."""
        return 1

    def _logged_outages(self, day: Day, slot: int, stamp: str) -> list[Event]:
        return [
            _outage(self._fleet.codes[column], stamp, kind, float(mw[column]))
            for kind, mw in (("planned", day.outages.planned_mw[slot]), ("forced", day.outages.forced_mw[slot]))
            for column in mw.nonzero()[0]
        ]

    def _dispatch(self, day: Day, slot: int, stamp: str) -> list[Event]:
        fleet = self._fleet
        peakers, dsps = fleet.columns[Technology.PEAKER], fleet.columns[Technology.DSP]
        called = peakers[day.energy_mwh[slot, peakers] > 0].tolist()
        shortfalls_mw = {}
        if day.dsps_dispatched[slot]:
            called += dsps.tolist()
            shortfalls_mw = dict(zip(dsps.tolist(), day.dsp_shortfall_mw[slot].tolist(), strict=True))
        events = []
        for column in called:
            event: Event = {"type": "dispatch", "facility": fleet.codes[column], "interval": stamp, "dispatched": True}
            if shortfall_mw := shortfalls_mw.get(column):
                event["shortfall_mw"] = shortfall_mw
            events.append(event)
        return events

    def _positions(self, day: Day, slot: int, stamp: str) -> list[Event]:
        """Each sender offers all that it has available, so only undelivered energy makes a net shortfall."""
        events = []
        for participant, columns in self._position_senders.items():
            rcoq_mw = float((self._fleet.credits_mw[columns] - day.outages.planned_mw[slot, columns]).sum())
            forced_mw = float(day.outages.forced_mw[slot, columns].sum())
            metered_mwh = float(day.energy_mwh[slot, columns].sum())
            events.append(
                {
                    "type": "position",
                    "participant": participant,
                    "interval": stamp,
                    "rcoq_mw": round(rcoq_mw, 3),
                    "forced_outage_mw": round(forced_mw, 3),
                    "pre_stem_forced_outage_mw": round(forced_mw, 3),
                    "net_contract_mwh": round(metered_mwh, 3),
                    "stem_mwh": round(max(0.0, (rcoq_mw - forced_mw) / 2 - metered_mwh), 3),
                    "dispatch_schedule_mwh": round(metered_mwh + float(day.undelivered_mwh[slot]), 3),
                    "metered_schedule_mwh": round(metered_mwh, 3),
                }
            )
        return events

    def _forecasts(self, n: int) -> list[Event]:
        first = 0 if n == 0 else n + FORECAST_HORIZON
        forced_mw = self._day(n // INTERVALS_PER_DAY).outages.forced_mw[n % INTERVALS_PER_DAY]
        return [self._forecast(ahead, forced_mw) for ahead in range(first, n + FORECAST_HORIZON + 1)]

    def _forecast(self, n: int, forced_now_mw: Floats) -> Event:
        """A forecast knows of planned outages and of when failed plant will be back, but not of future trips."""
        number, slot = divmod(n, INTERVALS_PER_DAY)
        day, fleet = self._day(number), self._fleet
        out_mw = day.outages.planned_mw[slot] + np.minimum(day.outages.forced_mw[slot], forced_now_mw)
        return {
            "type": "forecast",
            "interval": self.stamp(n),
            "load_mw": float(day.forecast_load_mw[slot]),
            "non_scheduled_mw": float(day.forecast_non_scheduled_mw[slot]),
            # Outages are logged only when they happen, but offers show them a day ahead.
            "available_mw": {
                fleet.codes[column]: round(float(fleet.credits_mw[column] - out_mw[column]), 3)
                for column in out_mw.nonzero()[0]
            },
        }


def _position_senders(fleet: Fleet) -> dict[str, Indices]:
    """The few participants that send positions, with their scheduled generators.

    The participant with the late outage is left out, because that outage would make its positions out of date.
    """
    owned: dict[str, list[int]] = {}
    for column in fleet.scheduled.tolist():
        owned.setdefault(fleet.facilities[column].participant, []).append(column)
    del owned[fleet.facilities[fleet.story_coal].participant]
    return {participant: np.array(owned[participant]) for participant in list(owned)[:_POSITION_SENDERS]}


def _record(facility: Facility, effective_from: str) -> Event:
    event: Event = {
        "type": "facility",
        "facility": facility.code,
        "effective_from": effective_from,
        "participant": facility.participant,
        "kind": "scheduled",
        "credits_mw": facility.credits_mw,
    }
    if facility.technology in NAMEPLATE_PER_CREDIT:
        nameplate_mw = NAMEPLATE_PER_CREDIT[facility.technology] * facility.credits_mw
        event |= {"kind": "non_scheduled", "sent_out_capacity_mw": round(nameplate_mw, 3)}
    elif facility.technology is Technology.DSP:
        event |= {
            "kind": "dsp",
            "relevant_demand_mw": round(DSP_DEMAND_PER_CREDIT * facility.credits_mw, 3),
            "min_load_mw": round(DSP_MIN_LOAD_PER_CREDIT * facility.credits_mw, 3),
            "max_hours": 6,
            "available_from": "08:00",
            "available_to": "20:00",
        }
    return event


def _outage(facility: str, stamp: str, kind: str, mw: float) -> Event:
    return {"type": "outage", "facility": facility, "interval": stamp, "kind": kind, "mw": mw}


def _capacity_year(day: date) -> int:
    return capacity_year_of(month_of(day_number(day)))
