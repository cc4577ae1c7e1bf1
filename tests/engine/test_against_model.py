"""The engine against the independent model in `tests/model`, on random events in random order and batches."""

import random
from collections import Counter
from decimal import Decimal

import pytest

from tests import model
from tests.engine.consumer import Consumer, assert_same
from tests.model.facts import markets
from tests.random_events import random_events, without_conflicts
from tests.random_sources import random_sources
from tests.situations import ignoring, reached, unnamed_last, without
from tests.support import calculate
from wem_refunds.rules.parameters import make_rules

REAL_WINDOWS = {"outage_window": 4320, "eligibility_window": 1440}
SMALL_WINDOWS = {"outage_window": 12, "eligibility_window": 5}


def windows_for(seed):
    return SMALL_WINDOWS if seed % 2 else REAL_WINDOWS


@pytest.mark.parametrize("generate", [random_events, random_sources])
@pytest.mark.parametrize("seed", range(60))
def test_the_last_row_of_each_key_is_the_models_and_no_row_is_sent_unchanged(seed, generate):
    rng, windows = random.Random(seed), windows_for(seed)
    events = generate(rng, **windows)
    rng.shuffle(events)
    consumer, applied = Consumer(make_rules(windows), rng), 0
    while applied < len(events):
        size = rng.choice([1, 2, 5, 20, 60])
        consumer.apply(events[applied : applied + size])
        applied += size
        assert_same(consumer.rows, model.tables(events[:applied], **windows))


def test_the_random_events_settle_some_months_leave_others_waiting_and_raise_alerts():
    seen = Counter()
    for seed in range(60):
        windows = windows_for(seed)
        events = random_events(random.Random(seed), **windows)
        tables = model.tables(events, **windows)
        seen.update({kind: any(key[1] == kind for key in tables["alerts"]) for kind in ("eligibility", "cap")})
        for month in tables["months"].values():
            seen["settled"] += month["owed_outside"] is not None
            seen["awaited"] += bool(month["awaiting"])
            seen["not begun"] += month["owed_outside"] is None and not month["awaiting"]
            seen["too much paid"] += Decimal(month["imbalance"] or 0) > 0
            seen["too little paid"] += Decimal(month["imbalance"] or 0) < 0
        ordinary = model.tables([event for event in events if event["type"] != "special_price"], **windows)
        for key, statement in tables["statements"].items():
            for column in ("capacity_payment", "cap_relief", "bilateral_credits"):
                seen[f"a Special Price moves {column}"] += statement[column] != ordinary["statements"][key][column]
    assert min(seen.values()) >= 3, seen


SITUATIONS = {
    "operators_spare": {"the operator's figure": without(type="spare_capacity")},
    "energy": {
        "a source outranks a revision": ignoring("source_kind"),
        "a displaced statement": unnamed_last,
        "one source's retraction": without(source_kind="meter", retracted=True),
        "six five-minute readings": without(type="five_minute_metering"),
        "contested rows": without(type="contested_rows"),
        "a channel reading": without(type="meter_day"),
        "a retracted channel": without(type="meter_day", retracted=True),
        "a value of unusable quality": ignoring("quality"),
        "a wait for a declared channel": ignoring("declared"),
        "a tie settled by the time of issue": ignoring("issued"),
    },
    "outages": {
        "a source outranks a revision": ignoring("source_kind"),
        "a displaced statement": unnamed_last,
        "a voided outage": without(type="outage_issue"),
        "contested rows": without(type="contested_rows"),
    },
    "forecasts": {"a partial forecast": ignoring("states_only"), "an amendment of nothing": ignoring("amends_only")},
    "credits": {
        "listed credits": without(type="capacity_credits"),
        "a record that takes them": ignoring("takes_listed_credits"),
    },
}


@pytest.mark.parametrize("facts", SITUATIONS)
def test_the_random_sources_reach_each_situation_and_it_decides_a_fact(facts):
    def standing(events):
        market = markets(events, **REAL_WINDOWS)["WEM"]
        if facts == "credits":
            return {
                (r["facility"], r["effective_from"]): r["credits_mw"]
                for records in market.records.values()
                for r in records
            }
        return getattr(market, facts)

    samples = (random_sources(random.Random(seed), **windows_for(seed)) for seed in range(60))
    assert reached(SITUATIONS[facts], samples, standing) == set(SITUATIONS[facts])


def assert_agree(events):
    consumer = Consumer(make_rules(), random.Random(0))
    consumer.apply(events)
    assert_same(consumer.rows, model.tables(events))


def test_a_retraction_issued_later_at_the_same_revision_voids_a_channels_day():
    day = {"type": "meter_day", "nmi": "8001000001", "channel": "B1", "date": "2022-11-15"}
    meter = {"type": "meter", "nmi": "8001000001", "spans": [{"facility": "COAL_1"}]}
    assert_agree([meter, day | {"energy_mwh": [1] * 48, "issued": 1}, day | {"retracted": True, "issued": 2}])


@pytest.mark.parametrize("seed", range(100, 200))
def test_any_order_gives_the_same_tables_and_every_month_balances(seed):
    rng, windows = random.Random(seed), windows_for(seed)
    events = without_conflicts(random_events(rng, **windows))
    tables = calculate(events, **windows)
    rng.shuffle(events)
    assert calculate(events, **windows) == tables
    for month in tables["months"]:
        assert isinstance(month["refunds"], Decimal)
        assert month["refunds"] + month["cap_relief"] == month["rebates"] + month["unallocated"]


@pytest.mark.parametrize("seed", range(100, 120))
def test_sources_that_never_tie_give_the_same_tables_in_any_order(seed):
    rng, windows = random.Random(seed), windows_for(seed)
    events = [event | {"revision": place} for place, event in enumerate(random_sources(rng, **windows))]
    tables = calculate(events, **windows)
    rng.shuffle(events)
    assert calculate(events, **windows) == tables
