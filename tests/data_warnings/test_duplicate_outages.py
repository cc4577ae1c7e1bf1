"""One outage under two ids."""

import random
from datetime import datetime, timedelta
from itertools import combinations

import pytest

from tests.support import NOW, TIGHT_EVENING, at, batches_of, facility, only, outage, write_events
from wem_refunds import calculate
from wem_refunds.audit.confidential import warnings_for
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import warnings_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules.parameters import make_rules

EVENING = [event for event in TIGHT_EVENING if event != outage("COAL_1", 100)]
RULES = make_rules()


def span(name, first=0, after=4, code="COAL_1", kind="forced", **more):
    period = {"start": at(first), "end": at(after)}
    return {"type": "outage_span", "facility": code, "id": name, "kind": kind, **period, **more}


def market_after(*batches):
    market = Market("WEM", Facts(), RULES)
    for events in (EVENING, *batches):
        market, _ = market.followed_by(market.facts.merged(batches_of(events)), RULES)
        warnings_of(market)
    return market


def twice(*batches):
    return [own for own in warnings_of(market_after(*batches)) if own.code == "outage-twice"]


def test_a_log_beside_the_operators_span_still_adds_and_both_are_named(tmp_path):
    log = write_events(tmp_path / "log.jsonl", [span("trip", mw=100)])
    operators = write_events(tmp_path / "operator.jsonl", [span("4711", -1, 3, remaining_mw=300)])
    tables = calculate(EVENING, log, operators)
    assert only(tables.factors.to_dicts(), facility="COAL_1")["deficit_mw"] == 200
    warning = only(tables.warnings.to_dicts(), code="outage-twice")
    assert "COAL_1 forced outages '4711' (300 MW remaining) and 'TRIP' (100 MW)" in warning["message"]
    assert warning["sources"] == [f"{operators} line 1", f"{log} line 1"]
    assert (warning["first_interval"], warning["last_interval"]) == (NOW, at(2))


@pytest.mark.parametrize(
    ("other", "is_warned_of"),
    [
        (span("b", mw=100), True),
        (span("b", 2, 6, mw=60), True),
        (span("b", 3, 99, mw=97), True),
        (span("b", -99, 99, mw=350), True),
        (span("b", -99, 99, remaining_mw=399), True),
        (span("b", -99, 99, mw=20), False),
        (span("b", 4, 8, mw=100), False),
        (span("b", mw=0), False),
        (span("b", remaining_mw=400), False),
        (span("b", kind="planned", mw=100), False),
        (span("b", code="GAS_1", mw=100), False),
    ],
)
def test_only_a_likely_twin_is_warned_of(other, is_warned_of):
    assert len(twice([span("a", mw=100), other])) == is_warned_of


def test_the_operators_own_overlaps_are_ordinary():
    spans = [span("1", remaining_mw=300), span("2", remaining_mw=300), span("3", 1, 3, remaining_mw=0)]
    assert twice([*spans, span("later", 9, 12, mw=5)]) == []


def test_it_follows_a_retraction_and_a_change_of_capacity():
    pair = [span("a", mw=100), span("b", remaining_mw=300)]
    assert twice(pair)
    assert not twice(pair, [{"type": "outage_span", "facility": "COAL_1", "id": "a", "retracted": True, "revision": 1}])
    assert not twice(pair, [facility("COAL_1", 300, revision=1)])


def test_a_twin_is_found_beyond_many_other_spans():
    between = [span(str(first), first, first + 1, remaining_mw=300) for first in range(200)]
    (warning,) = twice([span("long", -1, 300, remaining_mw=380), *between, span("mine", 250, 251, mw=20)])
    assert "'LONG' (380 MW remaining) and 'MINE' (20 MW)" in warning.message


def test_only_its_holder_is_told_and_without_the_ids():
    market = market_after([span("SECRET", mw=100), span("b", mw=100)])
    (own,) = warnings_for(market, "ALPHA")
    assert (own.code, own.facilities, "SECRET" in str(own)) == ("outage-twice", ("COAL_1",), False)
    assert [own.code for own in warnings_for(market, "BETA")] == ["not-shown"]


def are_twins(one, other):
    (start, end), (other_start, other_end) = (
        [datetime.fromisoformat(own[edge]) for edge in ("start", "end")] for own in (one, other)
    )
    shared, sizes = min(end, other_end) - max(start, other_start), [own["mw"] for own in (one, other) if "mw" in own]
    if shared <= timedelta() or not sizes or any(one[name] != other[name] for name in ("facility", "kind")):
        return False
    return len(set(sizes)) == 1 or 2 * shared >= max(end - start, other_end - other_start)


@pytest.mark.parametrize("seed", range(5))
def test_any_order_and_batching_finds_what_comparing_every_pair_finds(seed):
    rng = random.Random(seed)
    spans = [
        span(
            f"{number:02}",
            first := rng.randrange(40),
            first + rng.choice([1, 2, 5, 30]),
            rng.choice(["COAL_1", "GAS_1"]),
            rng.choice(["forced", "planned"]),
            **{rng.choice(["mw", "mw", "remaining_mw"]): rng.choice([10, 30, 90])},
        )
        for number in range(80)
    ]
    pairs = combinations(sorted(spans, key=lambda own: own["start"]), 2)
    (whole,) = twice(spans)
    assert whole.count == len({one["id"] for one, other in pairs if are_twins(one, other)})
    rng.shuffle(spans)
    (in_parts,) = twice(spans[:7], spans[7:50], spans[50:])
    assert in_parts.message == whole.message
