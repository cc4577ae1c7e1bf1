"""Random events in which sources, meter channels, partial forecasts and listed credits compete for the same facts."""

import random
from datetime import timedelta

from tests.model.events import OUTAGE_KINDS
from tests.model.forecasts import UNSTATED
from tests.model.sources import METERING_SOURCES, OUTAGE_SOURCES
from tests.model.trading_time import capacity_year_start, interval, start_of
from tests.random_events import PARTICIPANTS, Sender, as_sent, colliding_intervals, key_of

NMIS = ["8001000001", "8001000002"]
CHANNELS = ["B1", "E1", "B2"]
SOURCES = {"metering": METERING_SOURCES, "outage": OUTAGE_SOURCES}
TYPE_WEIGHTS = {
    "metering": 20,
    "outage": 14,
    "contested_rows": 10,
    "outage_issue": 2,
    "meter": 1,
    "meter_day": 12,
    "forecast": 8,
    "facility": 6,
    "capacity_credits": 4,
    "spare_capacity": 1,
    "dispatch": 2,
}


def random_sources(rng: random.Random, outage_window: int = 4320, eligibility_window: int = 1440) -> list[dict]:
    """In random order. There are few facts and fewer revisions, so that ties are common."""
    sender = RivalSender(rng, "WEM", colliding_intervals(rng, outage_window, eligibility_window))
    facts = sender.opening()
    for _ in range(rng.randint(60, 120)):
        roll, earlier = rng.random(), rng.choice(facts)
        if roll < 0.04:
            facts.append(earlier)
        elif roll < 0.16:
            facts.append(sender.retraction(earlier))
        elif roll < 0.4 and earlier["type"] != "contested_rows":
            facts.append(sender.fact(earlier["type"]) | key_of(earlier))
        else:
            [event_type] = rng.choices(list(TYPE_WEIGHTS), list(TYPE_WEIGHTS.values()))
            facts.append(sender.fact(event_type))
    rng.shuffle(facts)
    return [as_sent(rng, fact) for fact in facts]


def random_spans(rng: random.Random, facilities: list[str], date: str) -> list[dict]:
    """One meter's part of the map: whole, shared by channel, or passed on at about that date."""
    day = start_of(interval(f"{date}T00:00")).date() + timedelta(days=rng.choice([0, 0, 1]))
    until, since = {"last_date": str(day - timedelta(days=1))}, {"first_date": str(day)}
    layout = rng.choice(
        [
            [{}],
            [{}],
            [{"channels": ["B1"]}],
            [{"channels": ["B1", "E1"]}],
            [{"channels": ["B1", "E1"]}, {"channels": ["B2"]}],
            [{}, {"channels": ["B2"]}],
            [{}, {"channels": ["B2"]} | since],
            [until, since],
            [{"channels": ["B1"]} | until, {"channels": ["B1", "E1"]} | since],
            [since],
        ]
    )
    kind = rng.choice([{}, {}, {}, {"kind": "generator"}, {"kind": "dsp"}])
    return [{"facility": rng.choice(facilities)} | kind | span for span in layout]


class RivalSender(Sender):
    def __init__(self, rng: random.Random, market: str, times: list[int]):
        super().__init__(rng, market, times)
        self.facilities = self.facilities[:3]
        middle = len(times) // 2
        self.busy_times = times[middle - 1 : middle + 2]
        self.dates = sorted({str(start_of(t).date()) for t in self.busy_times})[:2]
        self.listed_years = range(self.years[0] - 1, self.years[-1] + 2)
        self.patterns = {}

    def opening(self) -> list[dict]:
        facts = [fact for fact in super().opening() if fact["type"] in ("price", "facility")]
        for nmi in NMIS:
            facts.append(self.fact("meter") | {"nmi": nmi})
            date = self.rng.choice(self.dates)
            facts += [self.fact("meter_day") | {"nmi": nmi, "channel": name, "date": date} for name in CHANNELS]
        # Both sources speak, and half the time the stronger is then retracted.
        for event_type, sources in SOURCES.items():
            first = self.fact(event_type) | {"source_kind": sources[0]}
            facts += [first, self.fact(event_type) | key_of(first) | {"source_kind": sources[1]}]
            if self.rng.random() < 0.5:
                revision = first["revision"] + self.rng.randint(0, 1)
                facts.append(key_of(first) | {"retracted": True, "source_kind": sources[0], "revision": revision})
        for _ in range(2):
            first = self.fact("five_minute_metering")
            start = first["dispatch_interval"] // 6 * 6
            facts += [first | {"dispatch_interval": start + n, "energy_mwh": self.amount()} for n in range(6)]
        return facts

    def retraction(self, fact: dict) -> dict:
        retraction = key_of(fact) | {"retracted": True, "revision": self.rng.randint(0, 3)}
        if fact["type"] == "facility" and self.rng.random() < 0.5:
            retraction["effective_from"] = capacity_year_start(self.rng.choice(self.years))
        if fact["type"] == "meter_day":
            retraction |= self.some(0.5, issued=self.rng.randint(0, 2))
        return retraction | self.source(fact["type"])

    def source(self, event_type: str) -> dict:
        return self.some(0.7, source_kind=self.rng.choice(SOURCES[event_type])) if event_type in SOURCES else {}

    def fact(self, event_type: str) -> dict:
        rng = self.rng
        t, facility = rng.choice(self.busy_times), rng.choice(self.facilities)
        match event_type:
            case "metering" | "outage":
                fields = super().fact(event_type) | self.some(0.7, interval=t) | self.source(event_type)
            case "five_minute_metering":
                moment = 6 * rng.choice(self.times) + rng.randrange(6)
                fields = {"facility": facility, "dispatch_interval": moment, "energy_mwh": self.amount()}
            case "contested_rows":
                fields = {"facility": facility, "interval": t} | self.contested_rows()
            case "outage_issue":
                fields = {"first_interval": t - rng.choice([0, 1, 50]), "last_interval": t + rng.choice([0, 1, 50])}
            case "meter":
                fields = {"nmi": rng.choice(NMIS), "spans": random_spans(rng, self.facilities, rng.choice(self.dates))}
            case "meter_day":
                fields = self.meter_day()
            case "forecast":
                fields = self.in_part(super().fact("forecast") | {"interval": t})
            case "facility":
                fields = self.similar_record(facility)
            case "capacity_credits":
                fields = {"facility": facility, "capacity_year": rng.choice([*self.listed_years, *self.years])}
                fields["credits_mw"] = rng.choice([0, 100, 900, self.amount()])
            case "spare_capacity":
                fields = {"interval": rng.choice(self.times), "spare_mw": rng.choice([0, 900, 1234.5, 2000])}
            case _:
                fields = super().fact(event_type)
        return {"type": event_type, "market": self.market, "revision": rng.randint(0, 3)} | fields

    def contested_rows(self) -> dict:
        rng = self.rng
        of = rng.choice(["metering", "metering", "metering", "forced", *OUTAGE_KINDS])
        source = rng.choice(METERING_SOURCES if of == "metering" else OUTAGE_SOURCES)
        numbers = {name: self.amount() for name in rng.sample(PARTICIPANTS, 2)}
        return {"of": of, "source_kind": source, "by_participant": numbers}

    def meter_day(self) -> dict:
        """Null but for a few half hours, since the model is slow."""
        rng, date = self.rng, self.rng.choice(self.dates)
        midnight = interval(f"{date}T00:00")
        energy = [None] * 48
        for slot in range(48):
            if (midnight + slot in self.times or slot in (0, 47)) and rng.random() < 0.9:
                energy[slot] = rng.choice([0, 10, 2.0000005, round(rng.uniform(0, 40), 7), round(rng.uniform(0, 9), 9)])
        day = {"nmi": rng.choice(NMIS), "channel": rng.choice(CHANNELS), "date": date, "energy_mwh": energy}
        day |= self.some(0.5, quality="".join(rng.choices("AAASFEN", k=48)), issued=rng.randint(0, 2))
        return day | self.some(0.5, declared=rng.sample([*CHANNELS, *self.some(0.3, E2=True)], 2))

    def in_part(self, forecast: dict) -> dict:
        if self.rng.random() < 0.3:
            return forecast
        stated = self.rng.sample(list(UNSTATED), self.rng.randint(1, 3))
        # The quantities that it does not list stay in the event, and must be ignored.
        return forecast | {"states_only": stated} | self.some(0.5, amends_only=True)

    def record(self, facility: str, since: int) -> dict:
        self.patterns[facility] = super().record(facility, since)
        return self.patterns[facility]

    def similar_record(self, facility: str) -> dict:
        """Mostly the facility's last one again, with its credits, its participant, both or neither changed."""
        rng = self.rng
        year_start = capacity_year_start(rng.choice(self.years))
        since = rng.choice([year_start, year_start + 1, rng.choice(self.times), rng.choice(self.times)])
        if rng.random() < 0.2:
            return self.record(facility, since)
        changes = self.some(0.4, credits_mw=rng.choice([0, 100, 900]), participant=rng.choice(PARTICIPANTS))
        return self.patterns[facility] | {"effective_from": since} | changes | self.some(0.2, takes_listed_credits=True)
