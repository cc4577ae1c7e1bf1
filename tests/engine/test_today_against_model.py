"""The engine against `tests/model` for today's market: batteries, obligations, deficits, storage windows and spans."""

import random
from datetime import date

import pytest

from tests import model
from tests.engine.consumer import Consumer, assert_same
from tests.engine.test_against_model import windows_for
from tests.random_events import without_conflicts
from tests.random_today import random_today
from tests.situations import reached, without
from tests.support import batches_of, calculate
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules.parameters import make_rules

# Never, always, at the reform, and in the middle of a month.
BY_YEAR_FROM = [None, date(2000, 1, 1), date(2023, 10, 1), date(2022, 11, 16), date(2016, 2, 10)]


@pytest.mark.parametrize("seed", range(50))
def test_the_last_row_of_each_key_is_the_models_and_no_row_is_sent_unchanged(seed):
    rng, windows, day = random.Random(seed), windows_for(seed), BY_YEAR_FROM[seed % len(BY_YEAR_FROM)]
    events, changes = random_today(rng, **windows), [{"from": day, "price_spread": "year"}] if day else []
    consumer, applied = Consumer(make_rules(windows | {"change": changes}), rng), 0
    while applied < len(events):
        size = rng.choice([1, 3, 20, 60])
        consumer.apply(events[applied : applied + size])
        applied += size
        assert_same(consumer.rows, model.tables(events[:applied], **windows, by_year_from=day))
        warned = warnings_of(consumer.markets["WEM"])
    at_once = Market("WEM", Facts().merged(batches_of(events)), consumer.rules)
    assert [(warning.code, warning.message) for warning in warned] == [
        (warning.code, warning.message) for warning in warnings_of(at_once)
    ]


@pytest.mark.parametrize("seed", range(100, 115))
def test_any_order_gives_the_same_tables(seed):
    rng, windows = random.Random(seed), windows_for(seed)
    events = [event for event in without_conflicts(random_today(rng, **windows)) if event["type"] != "outage_issue"]
    tables = calculate(events, **windows)
    rng.shuffle(events)
    assert calculate(events, **windows) == tables


def test_the_random_events_reach_each_situation_and_it_moves_a_row():
    def as_generators(events):
        return [e | {"kind": "scheduled"} if e.get("kind") == "storage" else e for e in events]

    situations = {
        "a battery": as_generators,
        "a span that gives what remains": lambda events: [e for e in events if "remaining_mw" not in e],
        "a later step": lambda events: [e | {"later_steps": []} if "later_steps" in e else e for e in events],
        "a class's price": lambda events: [e for e in events if e["type"] != "price" or "price_class" not in e],
        "a retracted span": without(type="outage_span", retracted=True),
        "a voided outage": without(type="outage_issue"),
        "a deficit for a planned outage": without(cause="planned_outage"),
        "another deficit": without(cause="charge_shortfall"),
        **{name: without(type=name) for name in ("obligation", "storage_window", "outage_span")},
    }
    samples = (random_today(random.Random(seed), **windows_for(seed)) for seed in range(50))
    assert reached(situations, samples, lambda events: model.tables(events)["factors"]) == set(situations)
