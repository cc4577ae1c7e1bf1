"""The simulated market as it has been since October 2023: five-minute readings, batteries, and outages as spans."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import groupby

import numpy as np

from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of, days_of_month, days_of_year
from wem_refunds.simulator import weather
from wem_refunds.simulator.feed import Event, Simulator
from wem_refunds.simulator.fleet import PARTICIPANTS, Floats, Technology
from wem_refunds.simulator.outages import BLOCK_DAYS

REFORM_DATE = date(2023, 10, 1)
_BATTERY_DRAWS, _BATTERY_DAY_DRAWS, _SPAN_DRAWS = range(4, 7)
_BLOCK_INTERVALS = BLOCK_DAYS * INTERVALS_PER_DAY
_CHARGING = (weather.HOUR_OF_DAY >= 10) & (weather.HOUR_OF_DAY < 15)
_ROOFTOP_SOLAR_MW = 700
_SHORT_CHANCE = 0.1


@dataclass(frozen=True)
class _BatteryDay:
    """The batteries' Trading Day. The arrays are by interval of the day, and then by battery."""

    obliged_mw: Floats
    output_mw: Floats
    short_mw: Floats


class TodaysSimulator(Simulator):
    """A `Simulator` of the market since October 2023. Its batteries are in addition to `facilities`."""

    def __init__(
        self, seed: int = 1, facilities: int = 70, days: int = 100, start: date = REFORM_DATE, market: str = "WEM"
    ) -> None:
        super().__init__(seed, facilities, days, start, market)
        self._credits_mw = np.round(self._rng(_BATTERY_DRAWS).uniform(50, 200, 2 + facilities // 35), 1)
        self.batteries = [f"{PARTICIPANTS[n % len(PARTICIPANTS)]}_ESR_{n + 1}" for n in range(len(self._credits_mw))]
        self._battery_day = lru_cache(maxsize=2)(self._run_batteries)
        self._span_log = lru_cache(maxsize=1)(self._log_spans)

    def standing(self) -> list[Event]:
        records = [
            {"type": "facility", "facility": code, "effective_from": self.stamp(0)}
            | {"participant": code.partition("_")[0], "kind": "storage", "credits_mw": credits_mw}
            for code, credits_mw in zip(self.batteries, self._credits_mw.tolist(), strict=True)
        ]
        return [*self._in_market(records), *super().standing()]

    def interval_events(self, n: int) -> list[Event]:
        number, slot = divmod(n, INTERVALS_PER_DAY)
        day, stamp = self._day(number), self.stamp(n)
        # Tomorrow's window is sent today, for the forecast.
        events = self._monthly(n)
        events += [self._window_event(ahead) for ahead in range(number + bool(number), number + 2) if not slot]
        events += [dict(event) for event in self._span_log(n // _BLOCK_INTERVALS).get(n, ())]
        events += self._obligations(n) + self._deficits(n) + self._dispatch(day, slot, stamp)
        energy_mwh = [*day.energy_mwh[slot], *self._battery_day(number).output_mw[slot] / 2]
        energy_kwh = dict(
            zip([*self._fleet.codes, *self.batteries], (round(1000 * e) for e in energy_mwh), strict=True)
        )
        for part in range(6):
            when = self._moment(n, 5 * part)
            events += [
                {"type": "five_minute_metering", "facility": code, "dispatch_interval": when}
                | {"energy_mwh": (kwh + part) // 6 / 1000}
                for code, kwh in energy_kwh.items()
            ]
        events += self._forecasts(n)
        if n == (story := self.story).late_logged:
            late = {"kind": "forced", "mw": story.late_mw, "end": self.stamp(story.late_outage.stop)}
            events.append(self._span(story.late_facility, "LATE", story.late_outage.start) | late)
        return self._in_market(events)

    def _added_load_mw(self, number: int) -> Floats:
        added_mw: Floats = -_ROOFTOP_SOLAR_MW * weather.bump(12.25, 2) - self._battery_day(number).output_mw.sum(axis=1)
        return added_mw

    def _month_weight(self, month: int) -> float:
        """The month's part of the year's price in twelfths, by its days, as `reformed-2023` prices it."""
        return 12 * len(days_of_month(month)) / len(days_of_year(capacity_year_of(month)))

    def _moment(self, n: int, minutes: int) -> str:
        return (datetime.fromisoformat(self.stamp(n)) + timedelta(minutes=minutes)).isoformat()

    def _window_hour(self, number: int) -> int:
        """The storage window lasts four hours from half past this hour, which is later in summer."""
        return 17 if (self.start + timedelta(days=number)).month in (12, 1, 2) else 16

    def _window_event(self, number: int) -> Event:
        day, hour = self.start + timedelta(days=number), self._window_hour(number)
        return {"type": "storage_window", "trading_day": str(day), "start": f"{hour}:30", "end": f"{hour + 4}:30"}

    def _run_batteries(self, number: int) -> _BatteryDay:
        """On some days a battery runs flat in the last interval of the window."""
        rng, count = self._rng(_BATTERY_DAY_DRAWS, number), len(self.batteries)
        into_window = weather.HOUR_OF_DAY - self._window_hour(number) - 0.5
        obliged_mw = np.outer((into_window >= 0) & (into_window < 4), self._credits_mw)
        short_mw = np.outer(into_window == 3.5, self._credits_mw * (rng.random(count) < _SHORT_CHANCE))
        depth = rng.uniform(0.5, 1, count)
        output_mw = depth * (obliged_mw - short_mw - 0.9 * np.outer(_CHARGING, self._credits_mw))
        return _BatteryDay(obliged_mw, output_mw, short_mw)

    def _obligations(self, n: int) -> list[Event]:
        """The obligation events of every battery, and of each generator on planned outage."""
        number, slot = divmod(n, INTERVALS_PER_DAY)
        fleet, planned_mw = self._fleet, self._day(number).outages.planned_mw[slot]
        obliged_mw = dict(zip(self.batteries, self._battery_day(number).obliged_mw[slot], strict=True))
        obliged_mw |= {fleet.codes[unit]: fleet.credits_mw[unit] - planned_mw[unit] for unit in planned_mw.nonzero()[0]}
        return [
            {"type": "obligation", "facility": code, "interval": self.stamp(n), "rcoq_mw": round(float(mw), 3)}
            for code, mw in obliged_mw.items()
        ]

    def _deficits(self, n: int) -> list[Event]:
        number, slot = divmod(n, INTERVALS_PER_DAY)
        short_mw = self._battery_day(number).short_mw[slot]
        deficits = [
            (self.batteries[battery], "charge_shortfall", short_mw[battery]) for battery in short_mw.nonzero()[0]
        ]
        if unoffered_mw := 2 * self._day(number).undelivered_mwh[slot]:
            peakers = self._fleet.columns[Technology.PEAKER]
            peaker = peakers[n % len(peakers)]
            deficits += [
                (self._fleet.codes[peaker], "offer_shortfall", min(unoffered_mw, self._fleet.credits_mw[peaker]))
            ]
        return [
            {"type": "deficit", "facility": code, "interval": self.stamp(n), "cause": cause, "mw": round(float(mw), 3)}
            for code, cause, mw in deficits
        ]

    def _span(self, code: str, name: str, start: int) -> Event:
        return {"type": "outage_span", "facility": code, "id": name, "start": self.stamp(start)}

    def _log_spans(self, block: int) -> dict[int, list[Event]]:
        """A block's outage spans, by the interval in which each is sent. Half first come with a guessed end."""
        rng, drawn, log = self._rng(_SPAN_DRAWS, block), self._outages(block), defaultdict(list)
        for kind, sizes_mw in (("planned", drawn.planned_mw), ("forced", drawn.forced_mw)):
            for column in np.flatnonzero(sizes_mw.any(axis=0)).tolist():
                stop = block * _BLOCK_INTERVALS
                for mw, run in groupby(sizes_mw[:, column].tolist()):
                    start, stop = stop, stop + len(list(run))
                    if not mw:
                        continue
                    remaining_mw = round(float(self._fleet.credits_mw[column]) - mw, 3)
                    span = self._span(self._fleet.codes[column], f"{kind[0].upper()}{start}", start) | {"kind": kind}
                    span |= {"remaining_mw": remaining_mw} if rng.random() < 0.5 else {"mw": mw}
                    end = self._moment(stop, -5 * int(rng.integers(6)))
                    if rng.random() < 0.5:
                        guess = start + max(1, round((stop - start) * float(rng.choice([0.5, 1.5]))))
                        log[start].append(span | {"end": self.stamp(guess)})
                        log[min(guess, stop) - 1].append(span | {"end": end, "revision": 1})
                    else:
                        log[start].append(span | {"end": end})
        return log
