"""Warnings that were kept up batch by batch are those that a fresh look at the same events gives."""

import random

import orjson
import pytest

from tests.random_events import random_events
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.restate import changes
from wem_refunds.engine.store.facts import Facts
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.rules.parameters import make_rules

A_TIME = 1_700_000_000


def batches(events, first, last):
    messages = [orjson.dumps(event) for event in events[first:last]]
    return Decoder().messages(messages, lambda index: f"events line {first + index}").batches


@pytest.mark.parametrize("seed", range(40))
def test_batching_changes_no_warning(seed):
    rng, rules = random.Random(seed), make_rules()
    events = [event | {"market": "WEM"} for event in random_events(rng)]
    events = [e | {"revision": int(e.get("revision", 0)) + A_TIME} if rng.random() < 0.3 else e for e in events]
    events += rng.choices(events, k=30)
    market, applied = Market("WEM", Facts(), rules), 0
    while applied < len(events):
        first, applied = applied, min(len(events), applied + rng.choice([1, 3, 15, 50]))
        old, (market, reach) = market, market.followed_by(market.facts.merged(batches(events, first, applied)), rules)
        if rng.random() < 0.5:
            list(changes(old, market, reach))
        kept_up = warnings_of(market)
        if rng.random() < 0.3 or applied == len(events):
            assert kept_up == warnings_of(Market("WEM", Facts().merged(batches(events, 0, applied)), rules))
    assert kept_up
