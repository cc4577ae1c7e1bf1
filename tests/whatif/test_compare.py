"""`compare`, and the named rule sets."""

import json
from decimal import Decimal

import pytest

from tests.support import PRICE, TIGHT_EVENING, at, facility, outage, reading, run, write_events
from wem_refunds import calculate


def compared(tmp_path, events, *options, expect):
    path = write_events(tmp_path / "e.jsonl", events)
    return json.loads(run("compare", path, *options, "--json", cwd=tmp_path, expect=expect).stdout)


@pytest.mark.parametrize(
    ("rules", "factors"),
    [
        # At 300, 750, 1,500, 1,750 and 2,500 MW of spare capacity, on a November weekday's peak.
        ("refund-table", [1.5] * 5),
        ("rc-2013-20", [6, 6, 0.25, 0.25, 0.25]),
        ("proposal-2011", [6, 6, 1, 0.5, 0]),
        ("proposal-2011-floor", [6, 6, 1, 1, 1]),
        # The price is half the benchmark, so the line through 6 at 750 MW and 0 at 2,000 MW is doubled.
        ("proposal-2011-uncapped", [16.32, 12, 4.8, 2.4, 0]),
    ],
)
def test_each_regime_gives_its_own_factors(rules, factors):
    readings = [reading("UNIT", (2500 - spare) / 2, at(n)) for n, spare in enumerate((300, 750, 1500, 1750, 2500))]
    events = [PRICE | {"price_per_mw_year": 163_900 / 2}, facility("UNIT", 2500), *readings]
    assert calculate(events, rules=rules).factors["refund_factor"].to_list() == factors


@pytest.mark.parametrize("basis", ["rebates-by-availability", "rebates-by-dispatch"])
def test_identical_units_have_no_net_exposure(tmp_path, basis):
    # Each in turn is half out, at the same spare capacity, which is low enough that no floor applies.
    codes, events = "ABCD", [PRICE]
    for turn, code in enumerate(codes):
        events += [facility(code, 400, code), outage(code, 200, at(turn))]
        events += [reading(other, 25 if other == code else 50, at(turn)) for other in codes]
    found = compared(tmp_path, events, "--rules", "no-rebates", "--rules", f"rc-2013-20+{basis}", expect=1)
    assert found["b"]["exposure_per_mw"] == dict.fromkeys(codes, 0)
    assert {row["b"] for row in found["participants"]} == {"0.00"}
    # With no rebates, each pays 3.7 x $10 x 200 MW on its 400 MW.
    assert found["a"]["exposure_per_mw"] == dict.fromkeys(codes, 18.5)


def test_rebates_by_dispatch_move_money_to_the_units_that_run_most(tmp_path):
    outputs = {"BASE": 100, "MID": 40, "PEAK": 10}
    events = [PRICE, facility("BROKEN", 100, "BROKEN"), outage("BROKEN", 100), reading("BROKEN", 0)]
    events += [event for code, mwh in outputs.items() for event in (facility(code, 200, code), reading(code, mwh))]
    found = compared(tmp_path, events, "--rules", "rebates-by-availability", "--rules", "rebates-by-dispatch", expect=1)
    # A pool of 6 x $10 x 100 MW goes in thirds, and then as 100 : 40 : 10.
    gains = [(row["participant"], Decimal(row["gain"])) for row in found["participants"]]
    assert gains == [("BASE", 2000), ("BROKEN", 0), ("MID", -400), ("PEAK", -1600)]


def test_an_added_outage_is_priced_whatever_revision_the_fact_had(tmp_path):
    events = [event for event in TIGHT_EVENING if event["type"] != "outage"] + [
        outage("COAL_1", 0, revision=1_700_000_000)
    ]
    found = compared(
        tmp_path, events, "--add", write_events(tmp_path / "trip.jsonl", [outage("COAL_1", 100)]), expect=1
    )
    assert {row["participant"]: row["gain"] for row in found["participants"]} == {
        "BETA": "2500.00",
        "GAMMA": "0.00",
        "ALPHA": "-2500.00",
    }


def test_the_same_rules_twice_find_no_difference(tmp_path):
    found = compared(tmp_path, TIGHT_EVENING, "--rules", "default", "--rules", "rc-2013-20", expect=0)
    assert found["a"]["refunds"] == found["b"]["refunds"] == "3125.00"


@pytest.mark.parametrize(
    ("events", "options", "said"),
    [
        (TIGHT_EVENING, ["--rules", "default"], "give --rules twice"),
        (TIGHT_EVENING, ["--rules", "default", "--rules", "2011"], "The rule sets are: default, no-rebates"),
        (TIGHT_EVENING[1:], ["--rules", "default", "--rules", "no-rebates"], "no money to compare"),
    ],
)
def test_compare_says_what_it_lacks(tmp_path, events, options, said):
    assert said in run("compare", write_events(tmp_path / "e.jsonl", events), *options, cwd=tmp_path, expect=2).stderr
