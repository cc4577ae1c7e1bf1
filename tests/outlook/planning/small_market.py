"""A small market whose days can be sent again at another date, and a search that asks the engine about every start.

UNIT is the facility that is planned. The others' outages repeat daily, so their floors are the same on every day.
"""

import random
from dataclasses import dataclass, field

import numpy as np

from tests.support import batches_of, facility, outage, reading
from wem_refunds.engine.intervals.forecasts import ForecastGrid
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import Forecast
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_interval, stamp

SHORT_WINDOWS = {"outage_window": 96, "eligibility_window": 60}
CREDITS_MW = {"UNIT": 200, "SIBLING": 300, "RIVAL": 400, "BIG": 3000}
DSP = {"relevant_demand_mw": 60, "min_load_mw": 10, "max_hours": 6}


def price(year, dollars=172800):
    return {"type": "price", "capacity_year": year, "price_per_mw_year": dollars}


def market_of(events, **rules):
    return Market("WEM", Facts().merged(batches_of(events)), make_rules(rules))


@dataclass
class SmallMarket:
    """`logged` is MW by facility, kind and intervals after `first`, which is the first interval without results."""

    seed: int = 1
    first: int = parse_interval("2022-11-15T08:00")
    days: int = 15
    forecasts: int = 0
    kind: str = "scheduled"
    runs: float = 1
    trips: float = 0
    offers: bool = False
    logged: dict = field(default_factory=dict)
    rules: dict = field(default_factory=dict)
    more: list = field(default_factory=list)

    def market(self):
        events = [
            price(2021, 150000),
            price(2022),
            facility("UNIT", 200, kind=self.kind),
            facility("SIBLING", 300),
            facility("RIVAL", 400, "BETA"),
            facility("BIG", 3000, "GAMMA"),
            facility("LOADS", 40, kind="dsp", **DSP),
            *self.more,
        ]
        past = range(self.first - 48 * self.days, self.first)
        events += [event for n in range(past.start - 96, self.first + self.forecasts) for event in self._daily(n)]
        events += [event for n in past for event in self._interval(n, n, self._trip(n))]
        events += [self._forecast(n) for n in range(self.first, self.first + self.forecasts)]
        for (code, kind, intervals), mw in self.logged.items():
            events += [outage(code, mw, stamp(self.first + n), kind) for n in intervals]
        return market_of(events, **SHORT_WINDOWS | self.rules)

    def _draw(self, n, purpose):
        return random.Random(f"{self.seed} {n} {purpose}").random()

    def _load_mw(self, n):
        """Mostly such that the dynamic factor is near the floors."""
        return round(2100 + 350 * self._draw(n, "load") + 700 * (self._draw(n, "peak") < 0.2) * self._draw(n, "by"), 1)

    def _daily(self, n):
        return [outage(code, mw, stamp(n)) for code, mw, slots in _DAILY if n % 48 in slots]

    def _trip(self, n):
        """At night."""
        return {"forced": 120} if n % 48 >= 36 and self._draw(n // 4, "trip") < self.trips else {}

    def _logged(self, code, n):
        return {
            kind: mw
            for (facility, kind, when), mw in self.logged.items()
            if facility == code and n - self.first in when
        }

    def _forecast(self, n, out_mw=0):
        offers = {"UNIT": max(0, 200 - sum(self._logged("UNIT", n).values()) - out_mw)} if self.offers else {}
        event = {"type": "forecast", "interval": stamp(n), "load_mw": self._load_mw(n), "available_mw": offers}
        return event | {"revision": 2 if out_mw else 1}

    def _interval(self, n, like, unit_out, revision=1):
        """What is sent at `n`, if it goes as `like` did. BIG makes up whatever UNIT cannot."""
        when, more = stamp(n), {"revision": revision}
        wanted_mw = 150 * (self._draw(like, "runs") < self.runs and (self.kind != "storage" or 17 <= n % 48 < 25))
        unit_mw = min(wanted_mw, 200 - sum(unit_out.values()))
        output_mw = {"UNIT": unit_mw, "SIBLING": 50, "RIVAL": 50, "BIG": self._load_mw(like) - unit_mw - 100}
        events = [reading(code, round(mw / 2, 3), when, **more) for code, mw in (output_mw | {"LOADS": 50}).items()]
        events += [outage("UNIT", mw, when, kind, **more) for kind, mw in unit_out.items()]
        if n - self.first in range(self.forecasts):
            return events
        if self._draw(like, "short") < 0.2:
            position = {"rcoq_mw": 500, "net_contract_mwh": 240, "forced_outage_mw": 0}
            events.append({"type": "position", "participant": "ALPHA", "interval": when, **position})
        if self._draw(like, "dsp") < 0.02:
            events.append({"type": "dispatch", "facility": "LOADS", "interval": when, "shortfall_mw": 0.1})
        return events

    def costs(self, market, starts, length, mw, kind, like=None):
        """For each start, the owner's loss. `like` gives the past interval for each one ahead; without it, none has."""
        ahead = range(self.first, self.first + (len(like) if like else self.forecasts))
        is_forecast = range(self.first, self.first + self.forecasts).__contains__

        def out(n):
            trip = self._trip(like[n]) if like and not is_forecast(n) else {}
            return self._logged("UNIT", n) or trip

        def with_outage(n):
            out_mw = out(n)
            out_mw = out_mw | {kind: out_mw.get(kind, 0) + min(mw, 200 - sum(out_mw.values()))}
            if like:
                events = self._interval(n, like[n], out_mw, revision=2)
            else:
                events = [outage("UNIT", out_mw[kind], stamp(n), kind, revision=2)]
            return events + [self._forecast(n, mw)] * is_forecast(n)

        sent = [event for n in ahead if like for event in self._daily(n) + self._interval(n, like[n], out(n))]
        facts = market.facts.merged(batches_of(sent)) if sent else market.facts
        net = self._owners_net(facts, market, ahead)
        changes = {n: with_outage(n) for n in range(starts[0], starts[-1] + length)}
        each = (batches_of([event for n in range(start, start + length) for event in changes[n]]) for start in starts)
        return [net - self._owners_net(facts.merged(batches), market, ahead) for batches in each]

    def _owners_net(self, facts, market, ahead):
        net = 0
        for span in market.spans(range(ahead[0] // 48, ahead[-1] // 48 + 1)):
            forecasts = list(facts.documents["forecast"].standing(Forecast, span))
            rest = np.array([n for n in ahead[self.forecasts :] if n // 48 in span])
            grids = [ForecastGrid(facts, market.rules, forecasts)] if forecasts else []
            for money in map(IntervalAmounts, grids + ([Grid(facts, market.rules, rest)] if len(rest) else [])):
                register = facts.register
                owned = register.participant[money.grid.records] == register.participant_numbers["ALPHA"]
                net += ((money.rebate - money.refund - money.dsp_refund) * owned).sum() - money.shortfalls.refund.sum()
        return net


_DAILY = (("SIBLING", 100, range(2, 14)), ("RIVAL", 150, range(8, 40)))
