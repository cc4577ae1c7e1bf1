"""Random events, in random order and batches, judged by the separate model in `tests/model`."""

import random
from collections import Counter
from decimal import Decimal

import orjson
import pytest

from tests import model
from tests.random_events import random_events, without_conflicts
from tests.support import TIGHT_EVENING, batches_of, calculate
from wem_refunds.agents.wire import encode_rows
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import START, changes
from wem_refunds.rules.parameters import make_rules

REAL_WINDOWS = {"outage_window": 4320, "eligibility_window": 1440}
SMALL_WINDOWS = {"outage_window": 12, "eligibility_window": 5}


def windows_for(seed):
    return SMALL_WINDOWS if seed % 2 else REAL_WINDOWS


class Consumer:
    """Applies batches, and keeps the last row emitted for each key."""

    def __init__(self, rules, rng):
        self.rules, self.rng, self.markets = rules, rng, {}
        self.rows = {name: {} for name in model.KEYS}

    def apply(self, events):
        for batch in batches_of(events):
            old = self.markets.get(batch.market) or Market(batch.market, Facts(), self.rules)
            if self.rng.random() < 0.2:
                # As after a restart: the same facts, and nothing remembered.
                old = Market(old.code, old.facts, old.rules)
            new, reach = old.followed_by(old.facts.merged([batch]), self.rules)
            done = START
            # Each piece comes from a fresh call, as if the last one had been interrupted.
            while step := next(changes(old, new, reach, done, self.rng.choice([1, 100_000])), None):
                done, piece = step
                for change in piece:
                    self.receive(change)
            self.markets[batch.market] = new

    def receive(self, change):
        rows = self.rows[change.table.name]
        for key, value in zip(*encode_rows(change, version=0), strict=True):
            row, key = orjson.loads(value), tuple(key.split("|"))
            del row["version"]
            if row.get("status") == "withdrawn":
                assert rows.pop(key, None), f"{key} was withdrawn, but never sent"
            else:
                assert rows.get(key) != row, f"{key} was sent again unchanged"
                rows[key] = row


def assert_same(actual, expected):
    for table, rows in expected.items():
        assert actual[table].keys() == rows.keys(), table
        for key, row in rows.items():
            # One unit in the last place, for a float that lands on the other side of a rounding boundary.
            close = {n: pytest.approx(v, abs=1.01e-6, rel=0) if isinstance(v, float) else v for n, v in row.items()}
            assert actual[table][key] == close, (table, key)


@pytest.mark.parametrize("seed", range(60))
def test_the_last_row_of_each_key_is_the_models_and_no_row_is_sent_unchanged(seed):
    rng, windows = random.Random(seed), windows_for(seed)
    events = random_events(rng, **windows)
    rng.shuffle(events)
    consumer, applied = Consumer(make_rules(windows), rng), 0
    while applied < len(events):
        size = rng.choice([1, 2, 5, 20, 60])
        consumer.apply(events[applied : applied + size])
        applied += size
        assert_same(consumer.rows, model.tables(events[:applied], **windows))


def test_the_random_events_settle_some_months_and_leave_others_waiting():
    seen = Counter()
    for seed in range(60):
        windows = windows_for(seed)
        events = random_events(random.Random(seed), **windows)
        tables = model.tables(events, **windows)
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


@pytest.mark.xfail(strict=True, reason="The engine rounds this half cent down")
def test_the_part_of_a_cost_that_incomplete_shares_cover_is_rounded_half_up():
    events = [*TIGHT_EVENING, {"type": "market_month", "month": "2022-11", "targeted_cost": 1.01, "shared_cost": 0}]
    for name, share in (("ALPHA", 0.5), ("BETA", 0), ("GAMMA", 0)):
        events.append({"type": "participant_month", "month": "2022-11", "participant": name, "shortfall_share": share})
    consumer = Consumer(make_rules(), random.Random(0))
    consumer.apply(events)
    assert_same(consumer.rows, model.tables(events))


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
