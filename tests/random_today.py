"""Random events of the market since October 2023, on top of the others."""

import random

from tests.model.events import OUTAGE_KINDS
from tests.model.trading_time import FIVE_MINUTES, ORIGIN, interval, trading_day
from tests.random_events import UNREGISTERED, Sender, as_sent, colliding_intervals, key_of

CAUSES = ["planned_outage", "offer_shortfall", "charge_shortfall", "not_in_service"]
HOURS = ["00:00", "07:30", "08:00", "08:15", "09:00", "16:30", "17:30", "20:30", "24:00"]
TYPE_WEIGHTS = {"metering": 30, "outage_span": 20, "obligation": 10, "deficit": 12, "outage": 8, "storage_window": 4}
TYPE_WEIGHTS |= {"facility": 7, "forecast": 5, "position": 4, "dispatch": 2, "special_price": 1, "outage_issue": 1}
TYPE_WEIGHTS |= {"price": 6}
PRICE_CLASSES = ["transitional", " Transitional", "DSM"]


def random_today(rng: random.Random, outage_window: int = 4320, eligibility_window: int = 1440) -> list[dict]:
    times = colliding_intervals(rng, outage_window, eligibility_window)
    evening = interval(f"{trading_day(rng.choice(times))}T16:30")
    sender = TodaysSender(rng, "WEM", sorted({*times, evening - 1, evening, evening + 7, evening + 8}))
    facts, count = sender.opening(), rng.randint(110, 160)
    while len(facts) < count:
        roll, earlier = rng.random(), rng.choice(facts)
        if roll < 0.07:
            facts.append(key_of(earlier) | {"retracted": True, "revision": rng.randint(0, 2)})
        elif roll < 0.2:
            facts.append(sender.fact(earlier["type"]) | key_of(earlier) | {"revision": rng.randint(0, 3)})
        else:
            facts.append(sender.fact(rng.choices(list(TYPE_WEIGHTS), list(TYPE_WEIGHTS.values()))[0]))
            facts[-1] |= {"price_class": rng.choice(PRICE_CLASSES)} if facts[-1]["type"] == "price" else {}
    rng.shuffle(facts)
    return [as_sent(rng, fact) for fact in facts]


class TodaysSender(Sender):
    def fact(self, event_type: str) -> dict:
        rng = self.rng
        t, facility = rng.choice(self.times), UNREGISTERED if rng.random() < 0.04 else rng.choice(self.facilities)
        match event_type:
            case "obligation":
                fields = {"facility": facility, "interval": t, "rcoq_mw": rng.choice([0, self.amount(), 900])}
            case "deficit":
                fields = {"facility": facility, "interval": t, "cause": rng.choice(CAUSES), "mw": self.amount()}
            case "storage_window":
                fields = {"trading_day": str(trading_day(t))} | dict(zip(("start", "end"), self.hours(), strict=True))
            case "outage_span":
                edges = [6 * t - rng.choice([0, 0, 1, -1, -4, 7, 300])]
                for _ in range(rng.choice([1, 1, 2, 3])):
                    edges += [end := edges[-1] + rng.choice([1, 5, 6, 13, 40, 320]), end + rng.choice([0, 0, 4])]
                first, *later = map(self.step, edges[::2], edges[1::2])
                fields = {"facility": facility, "id": rng.choice("ABCDEFG"), **first, "later_steps": later}
            case "outage_issue":
                fields = {"first_interval": t, "last_interval": t + 1, "revision": rng.randint(1, 2)}
            case _:
                return super().fact(event_type)
        return {"type": event_type, "market": self.market} | fields

    def step(self, first: int, after: int) -> dict:
        start, end = ((ORIGIN + own * FIVE_MINUTES).isoformat() for own in (first, after))
        sizes = self.rng.choice([["mw"], ["mw"], ["remaining_mw"], ["remaining_mw"], ["mw", "remaining_mw"]])
        kind = self.rng.choice(["forced", *OUTAGE_KINDS])
        return {"kind": kind, "start": start, "end": end} | {name: self.amount() for name in sizes}

    def record(self, facility: str, since: int) -> dict:
        record = super().record(facility, since) | self.some(0.4, price_class=self.rng.choice(PRICE_CLASSES))
        if record["kind"] != "scheduled" or self.rng.random() < 0.5:
            return record
        own_hours = dict(zip(("available_from", "available_to"), self.hours(), strict=True))
        return record | {"kind": "storage"} | (own_hours if self.rng.random() < 0.3 else {})

    def hours(self) -> list[str]:
        return sorted(self.rng.sample(HOURS, 2))
