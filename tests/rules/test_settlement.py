"""The settlement amount of clause 9.7.1. In these tests the month's price is $14,400 a MW, and Y is $10."""

import json
import random
from decimal import Decimal

import pytest

from tests.support import ROOT, TIGHT_EVENING, calculate, facility, only, outage, reading, replayed, run, write_events

MONTHLY = [json.loads(line) for line in (ROOT / "examples/settlement.jsonl").read_text().splitlines()]


def monthly(kind, **fields):
    return {"type": kind, "month": "2022-11", **fields}


def amounts(tables):
    return {row["participant"]: row["settlement_amount"] for row in tables["statements"]}


def test_a_month_worked_term_by_term():
    tables = calculate(TIGHT_EVENING + MONTHLY)
    assert amounts(tables) == {
        # 400 MW x 14,400, less a refund of 3,125, plus a rebate of 625.
        "ALPHA": 5_757_500,
        # (1,700 - 1,000 MW traded) x 14,400, plus a rebate of 2,500.
        "BETA": 10_082_500,
        "GAMMA": 288_000,
        # - 30 MW x Y - 14,400,000 / 4 - 5/8 x (1,728,000 - 300) + 5/8 x 90,000
        "RETAIL_1": Decimal("-4623862.50"),
        "RETAIL_2": Decimal("-11414137.50"),
    }
    month = only(tables["months"])
    assert (month["owed_outside"], month["imbalance"]) == (90_000, 0)


def test_monthly_events_leave_the_other_columns_as_they_were():
    before, after = calculate(TIGHT_EVENING), calculate(TIGHT_EVENING + MONTHLY)
    assert set(amounts(before).values()) == {None}
    assert before["factors"] == after["factors"]
    for row in before["statements"]:
        filled = {name: value for name, value in row.items() if value is not None}
        assert only(after["statements"], participant=row["participant"]).items() >= filled.items()


def test_a_missing_participants_event_is_not_taken_as_zero(tmp_path):
    events = TIGHT_EVENING + [event for event in MONTHLY if event.get("participant") != "GAMMA"]
    assert set(amounts(calculate(events)).values()) == {None}
    done = run("replay", write_events(tmp_path / "events.jsonl", events), "--out", tmp_path / "out")
    assert "awaits the participant_month events of GAMMA" in done.stderr


def test_inputs_that_disagree_show_as_an_imbalance():
    fewer_traded = monthly("participant_month", participant="BETA", bilateral_credits_mw=999, revision=1)
    assert only(calculate([*TIGHT_EVENING, *MONTHLY, fewer_traded])["months"])["imbalance"] == 14_400


def test_a_special_price_changes_payments_and_caps_but_not_y():
    # Credits for one interval earn 400 MW x $10, so the cap is $4,000, or $8,000 at twice the price.
    brief = [
        facility("COAL_1", 0, effective_from="2015-01-01T08:00", revision=1),
        facility("COAL_1", 400, effective_from="2022-11-15T17:00"),
        facility("COAL_1", 0, effective_from="2022-11-15T17:30"),
        outage("COAL_1", 400, revision=1),
        reading("COAL_1", 0, revision=1),
    ]
    special = monthly(
        "special_price", facility="COAL_1", participant="ALPHA", credits_mw=400, price_per_mw_year=345_600
    )
    for events, cap in ((brief, 4000), ([*brief, special], 8000)):
        row = only(calculate(TIGHT_EVENING + events)["statements"], participant="ALPHA")
        # The refund is 3.125 x $10 x 400 MW either way.
        assert (row["capacity_payment"], row["generation_refund"], row["cap_relief"]) == (cap, cap, 12_500 - cap)


@pytest.mark.parametrize("seed", range(12))
def test_consistent_inputs_sum_to_what_the_market_owes_outside(seed):
    rng = random.Random(seed)

    def cents(most):
        return Decimal(rng.randrange(most * 100)) / 100

    capped, unallocated = seed % 3 == 1, seed % 3 == 2
    events = [*TIGHT_EVENING, outage("GAS_1", rng.uniform(0, 900))]
    events += [reading(code, 0, revision=1) for code in ("COAL_1", "GAS_1") if unallocated]
    events += [facility("BRIEF", 70, "GAMMA", effective_from="2022-11-15T17:00", status="new")] * capped
    events += [facility("BRIEF", 0, "GAMMA", effective_from="2022-11-15T17:30")] * capped
    special = {"credits_mw": 100, "bilateral_credits_mw": 40, "price_per_mw_year": 240_000}
    events.append(monthly("special_price", facility="GAS_1", participant="BETA", **special))
    traded_mw = rng.randrange(1000)
    procured = sum(row["capacity_payment"] for row in calculate(events)["statements"]) - traded_mw * 14_400 - 800_000
    targeted, drawn, load_following = cents(9_000_000), cents(50_000), cents(50_000)
    costs = {"targeted_cost": targeted, "shared_cost": procured - targeted}
    costs |= {"drawn_security": drawn, "load_following_cost": load_following}
    events.append(monthly("market_month", **{name: str(cost) for name, cost in costs.items()}))
    for code in ("ALPHA", "BETA", "GAMMA"):
        inputs = {
            "ircr_mw": rng.uniform(1, 900),
            "intermittent_load_mw": rng.uniform(0, 90),
            "shortfall_share": 0.333333,
        }
        inputs |= {"supplementary_payment": str(cents(900)), "bilateral_credits_mw": traded_mw * (code == "BETA")}
        events.append(monthly("participant_month", participant=code, **inputs))
    tables = calculate(events)
    month = only(tables["months"])
    assert (bool(month["cap_relief"]), bool(month["unallocated"])) == (capped, unallocated)
    assert sum(amounts(tables).values()) == month["owed_outside"] == drawn + load_following


def test_the_stream_restates_and_explains_a_settlement_amount(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING + MONTHLY)
    cluster.work()
    factors = cluster.count("refund-factors")
    correction = {**MONTHLY[0], "load_following_cost": 98_000, "revision": 1}
    retraction = monthly("participant_month", participant="RETAIL_2", retracted=True, revision=1)
    cluster.publish([correction])
    cluster.work()
    assert cluster.count("refund-factors") == factors
    assert "market_month" in cluster.rows("checkpoints")[-1]["restatement"]["causes"][0]
    # 5/8 of the extra $8,000.
    assert "settlement_amount: -$4,618,862.50" in cluster.run("explain", "RETAIL_1", "2022-11").stdout

    cluster.publish([retraction])
    cluster.work()
    events = [*TIGHT_EVENING, *MONTHLY, correction, retraction]
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "events.jsonl", events))
