"""A stand-in for a reader of the result topics, to compare the engine's output with that of `tests/model`."""

import orjson
import pytest

from tests import model
from tests.support import batches_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import START, changes
from wem_refunds.engine.store.facts import Facts
from wem_refunds.results.messages import encode_rows


class Consumer:
    """Applies batches, and keeps the last row emitted for each key."""

    def __init__(self, rules, rng):
        self.rules, self.rng, self.markets = rules, rng, {}
        self.rows = {name: {} for name in model.KEYS}

    def apply(self, events):
        self.apply_batches(batches_of(events))

    def apply_batches(self, batches):
        for batch in batches:
            old = self.markets.get(batch.market) or Market(batch.market, Facts(), self.rules)
            if self.rng.random() < 0.2:
                # As after a restart: the same facts, and nothing remembered.
                old = Market(old.code, old.facts, old.rules)
            new, affected = old.followed_by(old.facts.merged([batch]), self.rules)
            done = START
            # Each piece comes from a fresh call, as if the last one had been interrupted.
            while step := next(changes(old, new, affected, done, self.rng.choice([1, 100_000])), None):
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
