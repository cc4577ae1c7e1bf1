"""Short lists of valid events that collide often and reach every rule, for property tests."""

import random
from collections import defaultdict
from datetime import UTC

from tests.model.events import INTERVAL_FIELDS, KEY_FIELDS, OUTAGE_KINDS, identity, parse
from tests.model.trading_time import FIVE_MINUTES, ORIGIN, capacity_year, interval, month_name, start_of

LANDMARKS = [
    "2015-12-01T08:00",  # the Refund Table's seasons change
    "2016-02-01T08:00",
    "2016-04-01T08:00",
    "2016-01-26T08:00",  # Australia Day
    "2016-02-29T22:00",  # the peak ends, on a leap day
    "2016-10-01T08:00",  # commencement, twice as likely as the rest
    "2016-10-01T08:00",
    "2022-06-07T08:00",  # WA Day ends
    "2022-10-01T08:00",  # a Capacity Year starts
    "2022-11-01T08:00",
    "2022-11-15T17:00",
    "2022-11-19T08:00",  # a weekend starts
    "2022-12-01T00:00",  # the calendar month has changed, the Trading Month has not
    "2023-09-01T08:00",
    "2023-10-01T08:00",
    "2024-03-01T08:00",  # a 29-day month ends
]
FACILITIES = ["BASE_1", "UNIT_1", "UNIT_2", "UNIT_3", "UNIT_4"]
UNREGISTERED = "STRAY_1"
PARTICIPANTS = ["ALPHA", "BETA", "GAMMA"]
CUSTOMER = "RETAIL_1"
POSITION_QUANTITIES = [
    "forced_outage_mw",
    "pre_stem_forced_outage_mw",
    "load_rcoq_mw",
    "plan_shortfall_mwh",
    "own_demand_mwh",
    "stem_mwh",
    "ancillary_mwh",
    "dispatch_schedule_mwh",
    "metered_schedule_mwh",
]
POSITION_FLAGS = ["stem_submission", "stem_suspended", "generation_corporation"]
TYPE_WEIGHTS = {"metering": 36, "outage": 22, "dispatch": 14, "position": 10, "facility": 9, "forecast": 6, "price": 1}
TYPE_WEIGHTS |= {"market_month": 1, "participant_month": 2, "special_price": 3}


def random_events(rng: random.Random, outage_window: int = 4320, eligibility_window: int = 1440) -> list[dict]:
    """95 to 160 events in random order. Some conflict at equal revisions: see `without_conflicts`."""
    names = rng.choice([["WEM"], ["WEM"], ["TRIAL"], ["WEM", "TRIAL"]])
    times = colliding_intervals(rng, outage_window, eligibility_window)
    senders = {name: Sender(rng, name, times) for name in names}
    facts = [fact for sender in senders.values() for fact in sender.opening()]
    count = rng.randint(95, 160)
    while len(facts) < count:
        roll, earlier = rng.random(), rng.choice(facts)
        if roll < 0.05:
            facts.append(earlier)
        elif roll < 0.12:
            facts.append(key_of(earlier) | {"retracted": True, "revision": rng.randint(0, 2)})
        elif roll < 0.24:
            restated = senders[earlier["market"]].fact(earlier["type"]) | key_of(earlier)
            facts.append(restated | {"revision": rng.randint(0, 3)})
        else:
            [event_type] = rng.choices(list(TYPE_WEIGHTS), list(TYPE_WEIGHTS.values()))
            facts.append(senders[rng.choice(names)].fact(event_type))
    rng.shuffle(facts)
    return [as_sent(rng, fact) for fact in facts]


def without_conflicts(events: list[dict]) -> list[dict]:
    """The same events, revised so that any order leaves standing what this order does. Duplicates stay duplicates."""
    facts = [parse(event) for event in events]
    statements = defaultdict(list)  # each fact's different statements, weakest first
    for fact in sorted(facts, key=lambda fact: fact["revision"]):
        known = statements[identity(fact)]
        if fact in known:
            known.remove(fact)
        known.append(fact)
    return [
        event | {"revision": statements[identity(fact)].index(fact)} for event, fact in zip(events, facts, strict=True)
    ]


def colliding_intervals(rng: random.Random, outage_window: int, eligibility_window: int) -> list[int]:
    """A few intervals by a landmark, and others on both sides of their windows' edges."""
    landmark = interval(rng.choice(LANDMARKS))
    near = [landmark + step for step in rng.sample(range(-2, 3), rng.randint(2, 4))]
    times = set(near)
    for window in (outage_window, eligibility_window):
        base, direction = rng.choice(near), rng.choice([-1, 1])
        times |= {base + direction * (window - 1), base + direction * window}
    if rng.random() < 0.4:
        times.add(landmark + rng.choice([-48 * 370, -48 * 31, 20, 48 * 31]))
    return sorted(times)


def key_of(fact: dict) -> dict:
    fields = ("type", "market", *KEY_FIELDS[fact["type"]], *["price_class"] * (fact["type"] == "price"))
    return {field: fact[field] for field in fields if field in fact}


def as_sent(rng: random.Random, fact: dict) -> dict:
    """The fact as an event, now and then in another of the spellings that the contract allows."""
    event = {}
    for field, value in fact.items():
        unusual = rng.random() < 0.04
        if field in (*INTERVAL_FIELDS, "dispatch_interval"):
            moment = start_of(value) if field in INTERVAL_FIELDS else ORIGIN + value * FIVE_MINUTES
            if unusual:
                moment = rng.choice([moment.astimezone(UTC), moment.replace(tzinfo=None)])
            event[field] = moment.isoformat()
        elif unusual and field in ("market", "facility", "participant"):
            event[field] = f" {value.lower()} "
        elif unusual and isinstance(value, float):
            event[field] = f"{value:f}"
        elif (field, value) != ("market", "WEM"):
            event[field] = value
    return event


class Sender:
    """Invents the facts of one market, with intervals as integers."""

    def __init__(self, rng: random.Random, market: str, times: list[int]):
        self.rng = rng
        self.market = market
        self.times = times
        self.facilities = FACILITIES[: rng.randint(2, len(FACILITIES))]
        self.years = sorted({capacity_year(t) for t in times})
        self.months = sorted({month_name(t) for t in times})

    def opening(self) -> list[dict]:
        """Enough records and prices for most intervals to have holders and money, and some months' inputs."""
        rng = self.rng
        facts = [self.fact("price") | {"capacity_year": year} for year in self.years if rng.random() < 0.85]
        for facility in self.facilities:
            since = self.times[0] - rng.choice([0, 1, 7, 20_000]) if rng.random() < 0.8 else rng.choice(self.times)
            facts.append({"type": "facility", "market": self.market} | self.record(facility, since))
        if rng.random() < 0.3:
            facts += self.briefly_held()
        for month in rng.sample(self.months, min(len(self.months), rng.randint(0, 2))):
            facts.append(self.fact("market_month") | {"month": month})
            names = [name for name in [*PARTICIPANTS, CUSTOMER] if rng.random() < 0.92]
            for name in names:
                # Equal shares add up to 1, or to within rounding of it.
                equal = self.some(0.9, shortfall_share=round(1 / len(names), 6))
                facts.append(self.fact("participant_month") | {"participant": name, "month": month} | equal)
        return facts

    def briefly_held(self) -> list[dict]:
        """Credits that earn so little that the annual cap binds, and a Special Price that moves it."""
        t, holder = self.rng.choice(self.times), {"facility": "BRIEF_1", "participant": self.rng.choice(PARTICIPANTS)}
        record = {"type": "facility", "market": self.market, "kind": "scheduled", "status": "new"} | holder
        return [
            record | {"effective_from": t, "credits_mw": 70},
            record | {"effective_from": t + 1, "credits_mw": 0},
            self.fact("special_price") | holder | {"month": month_name(t)},
        ]

    def fact(self, event_type: str) -> dict:
        rng = self.rng
        t = rng.choice(self.times)
        facility = UNREGISTERED if rng.random() < 0.04 else rng.choice(self.facilities)
        subject = {"facility": facility, "interval": t}
        match event_type:
            case "facility":
                fields = self.record(rng.choice(self.facilities), t + rng.choice([0, 0, 1, -1, 3000]))
            case "price":
                fields = {"capacity_year": rng.choice(self.years), "price_per_mw_year": self.price()}
            case "metering":
                fields = subject | {"energy_mwh": rng.choice([0, 10, 15, self.amount(), self.amount(), -self.amount()])}
            case "outage":
                kind = rng.choice(["forced", "forced", *OUTAGE_KINDS])
                fields = subject | {"kind": kind, "mw": rng.choice([self.amount(), self.amount(), 2500])}
            case "dispatch":
                fields = subject | self.some(0.8, dispatched=rng.choice([True, True, True, False, None]))
                fields |= self.some(0.3, test_passed=self.flag(), shortfall_mw=self.amount())
            case "forecast":
                fields = {"interval": t, "load_mw": rng.choice([self.amount(), self.amount(), 3000])}
                fields |= self.some(0.5, non_scheduled_mw=self.amount(), available_mw=self.mw_by_facility())
                fields |= self.some(0.5, dsp_load_mw=self.mw_by_facility())
            case "position":
                fields = {"participant": rng.choice(PARTICIPANTS), "interval": t, "rcoq_mw": self.amount()}
                fields |= self.some(0.4, **{name: self.amount() for name in POSITION_QUANTITIES})
                fields |= self.some(0.4, **{name: self.flag() for name in POSITION_FLAGS})
                fields |= self.some(0.5, net_contract_mwh=rng.choice([-1, 1]) * self.amount())
            case "market_month" | "participant_month" | "special_price":
                fields = {"month": rng.choice(self.months)} | self.monthly_inputs(event_type, facility)
        return {"type": event_type, "market": self.market} | fields

    def monthly_inputs(self, event_type: str, facility: str) -> dict:
        rng = self.rng
        if event_type == "market_month":
            # Whole dollars: where shares do not add up to 1, which way half a cent goes is left open.
            fields = {"targeted_cost": round(self.dollars()), "shared_cost": self.dollars()}
            fields |= self.some(0.5, load_following_cost=self.dollars(), drawn_security=self.dollars())
            return fields | self.some(0.3, total_ircr_mw=rng.choice([100, 450.5, 4000]))
        if event_type == "participant_month":
            fields = {"participant": rng.choice([*PARTICIPANTS, CUSTOMER])} | self.some(0.7, ircr_mw=self.amount())
            fields |= self.some(0.4, bilateral_credits_mw=self.amount(), intermittent_load_mw=self.amount())
            return fields | self.some(0.4, supplementary_payment=self.dollars(), shortfall_share=rng.choice([0.1, 1]))
        credits = rng.choice([self.amount(), 2000])
        fields = {"facility": facility, "participant": rng.choice(PARTICIPANTS), "credits_mw": credits}
        traded = self.some(0.5, bilateral_credits_mw=min(credits, self.amount()))
        return fields | traded | {"price_per_mw_year": self.price()}

    def record(self, facility: str, since: int) -> dict:
        rng = self.rng
        if facility == FACILITIES[0] and rng.random() < 0.85:
            # One large unit puts spare capacity on both sides of 750 and 1,500 MW.
            kind, credits = "scheduled", rng.choice([700, 750, 900, 1125.5, 1400, 1500, 1800])
        else:
            kind = rng.choice(["scheduled", "scheduled", "dsp", "dsp", "non_scheduled"])
            credits = rng.choice([0, 0.001, 0.05, 20, 100, 100, self.amount(), self.amount()])
        record = {"facility": facility, "effective_from": since, "participant": rng.choice(PARTICIPANTS)}
        record |= {"kind": kind, "credits_mw": credits}
        record |= self.some(0.3, sent_out_capacity_mw=self.amount(), relevant_level=self.flag())
        record |= self.some(0.2, price_per_mw_year=self.price())
        if kind == "dsp":
            return record | self.dsp_terms()
        statuses = ["operating", "new", "unproven", "unproven"] if kind == "non_scheduled" else ["operating", "new"]
        record |= self.some(0.7 if kind == "non_scheduled" else 0.3, status=rng.choice(statuses))
        if record.get("status") == "unproven":
            record["required_level_mw"] = self.amount()
            record |= self.some(0.6, second_highest_mwh=self.amount(), reported_level_mw=self.amount())
        return record

    def dsp_terms(self) -> dict:
        rng = self.rng
        terms = {
            "relevant_demand_mw": rng.choice([20, 30, 150, 700, self.amount()]),
            "min_load_mw": rng.choice([0, 5, 20, self.amount()]),
            "max_hours": rng.choice([0.5, 4, 6, 24]),
        }
        opens, closes = sorted(rng.sample(["00:00", "07:30", "08:00", "08:30", "17:00", "22:00", "24:00"], 2))
        return terms | self.some(0.4, available_from=opens, available_to=closes, business_days_only=self.flag())

    def some(self, chance: float, **fields) -> dict:
        return {field: value for field, value in fields.items() if self.rng.random() < chance}

    def flag(self) -> bool:
        return self.rng.random() < 0.6

    def amount(self) -> float:
        rng = self.rng
        return rng.choice([0, 10, 50, 100, round(rng.uniform(0, 40), 6), round(rng.uniform(0, 400), 3)])

    def dollars(self) -> float:
        rng = self.rng
        return rng.choice([0, 100, 1_728_000, round(rng.uniform(0, 900), 3), round(rng.uniform(0, 9_000_000), 2)])

    def price(self) -> float:
        return self.rng.choice([172_800, 114_000, 120_199.31, 85_294.19, 0 if self.rng.random() < 0.2 else 150_000])

    def mw_by_facility(self) -> dict:
        return self.some(0.5, **{name: self.rng.choice([self.amount(), 2000]) for name in [*FACILITIES, UNREGISTERED]})
