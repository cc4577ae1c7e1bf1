"""The `alerts` table. With TIGHT_EVENING's fleet, a forecast's spare capacity is 2,100 MW less its load."""

import random
from collections import Counter
from decimal import Decimal

import pytest

from tests import model
from tests.engine.consumer import Consumer, assert_same
from tests.outlook.markets import SMALL_WINDOWS, forecast, tight_market
from tests.support import (
    PRICE,
    TIGHT_EVENING,
    at,
    calculate,
    facility,
    only,
    outage,
    read_csv,
    reading,
    run,
    write_events,
)
from wem_refunds import calculate as library
from wem_refunds.rules.parameters import make_rules

DAY = 48


def alerts(events, kind, **overrides):
    return [row for row in calculate(events, **overrides)["alerts"] if row["kind"] == kind]


def test_a_run_of_high_forecasts_is_one_alert_with_the_factor_that_is_paid():
    loads = {1: 900, 2: 1000, 3: 1600, 4: 1400, 5: 900}
    (row,) = alerts([*TIGHT_EVENING, *(forecast(step, mw) for step, mw in loads.items())], "factor")
    assert (row["subject"], row["start"], row["end"]) == ("WEM", at(2), at(4))
    assert (row["peak"], row["peak_interval"], row["spare_mw"]) == (6, at(3), 500)
    assert row["message"] == (
        "The refund factor is forecast to reach 6.00, with spare capacity as low as 500 MW. "
        "It is high for 1.5 h from 18:00 on 15 Nov 2022"
    )


@pytest.mark.parametrize(("load_mw", "raised"), [(974.99, False), (975, True)])
def test_a_factor_at_the_threshold_is_an_alert(load_mw, raised):
    assert bool(alerts([*TIGHT_EVENING, forecast(1, load_mw)], "factor", alert_factor=3.125)) is raised


def test_an_interval_with_no_forecast_ends_a_run_and_one_with_results_is_no_longer_ahead():
    events = [*TIGHT_EVENING, *(forecast(step, 1500) for step in (-1, 0, 1, 2, 4))]
    assert [(row["start"], row["end"]) for row in alerts(events, "factor")] == [(at(1), at(2)), (at(4), at(4))]
    assert all(row["message"].endswith(", and the forecast stops there") for row in alerts(events, "factor"))


def test_with_no_results_yet_every_forecast_is_ahead():
    assert len(alerts([facility("GAS_1", 1200), forecast(-500, 900)], "factor")) == 1


@pytest.mark.parametrize(("ran", "raised"), [(-1295, False), (-1296, True), (-1439, True), (-1440, False)])
def test_eligibility_is_an_alert_from_three_days_before_it_lapses_until_it_does(ran, raised):
    found = alerts([*TIGHT_EVENING, reading("PEAK_1", 5, at(ran))], "eligibility")
    assert [(row["subject"], row["start"]) for row in found] == [("PEAK_1", at(ran + 1440))] * raised


def test_a_lapse_gives_the_rebates_of_the_last_1440_intervals_to_the_present_owner():
    events = [PRICE, facility("COAL_1", 400), facility("PEAK_1", 500, "BETA"), reading("PEAK_1", 5, at(-1441))]
    events.append(reading("PEAK_1", 5, at(-1400)))
    for step in (-1440, -1439, 0):
        events += [reading("COAL_1", 0, at(step)), outage("COAL_1", 400, at(step))]
    rebates = [row["rebate"] for row in calculate(events)["factors"] if row["facility"] == "PEAK_1" and row["rebate"]]
    (row,) = alerts(events, "eligibility")
    assert len(rebates) == 3 and float(row["rebates"]) == pytest.approx(sum(rebates[1:]), abs=0.005)
    assert row["message"].startswith("PEAK_1 loses its eligibility for rebates at 13:00 on 16 Nov 2022, unless it runs")

    (sold,) = alerts([*events, facility("PEAK_1", 500, "GAMMA", effective_from=at(-10))], "eligibility")
    assert (sold["participant"], sold["rebates"]) == ("GAMMA", Decimal("24000.00"))
    (unpriced,) = alerts(events[1:], "eligibility")
    assert unpriced["rebates"] is None and "not known" in unpriced["message"]


def short_of(mw, when):
    return [reading("DSP_1", 0, when), {"type": "dispatch", "facility": "DSP_1", "interval": when, "shortfall_mw": mw}]


# A year's payment is $1,728,000, and a MW short for an interval costs $86,400.
DSP = [PRICE, facility("DSP_1", 10, kind="dsp", relevant_demand_mw=50, min_load_mw=0, max_hours=1)]


@pytest.mark.parametrize(("mw", "raised"), [(5.999, False), (6, True)])
def test_a_cap_is_an_alert_from_the_month_in_which_80_percent_was_charged(mw, raised):
    events = [*DSP, *short_of(10, at(-30 * DAY)), *short_of(mw, at(0)), reading("DSP_1", 0, at(30 * DAY))]
    found = [(row["subject"], row["start"], row["groups"], row["charged"], row["cap"]) for row in alerts(events, "cap")]
    assert found == [("ALPHA", "2022-11-01T08:00:00+08:00", ["dsps"], 1_382_400, 1_728_000)] * raised


def test_a_caps_alert_ends_with_its_capacity_year():
    events = [*DSP, *short_of(20, at(0))]
    assert "100% of their cap of $1,728,000.00" in only(alerts(events, "cap"))["message"]
    assert alerts([*events, PRICE | {"capacity_year": 2023}, reading("DSP_1", 0, "2023-10-01T08:00")], "cap") == []


def test_alerts_come_and_go_as_the_model_says_in_any_order_and_batches():
    seen = Counter()
    for seed in range(8):
        rng = random.Random(seed)
        events = tight_market(rng, metered=8)
        rng.shuffle(events)
        consumer, before = Consumer(make_rules(SMALL_WINDOWS), rng), {}
        for applied in range(20, len(events) + 20, 20):
            consumer.apply(events[applied - 20 : applied])
            expected = model.tables(events[:applied], **SMALL_WINDOWS)["alerts"]
            assert_same(consumer.rows, {"alerts": expected})
            seen.update(f"{key[1]} {'raised' if key in expected else 'gone'}" for key in expected.keys() ^ before)
            before = expected
    assert min(seen[f"{kind} {what}"] for kind in ("factor", "eligibility") for what in ("raised", "gone")) >= 3


def test_thresholds_come_from_the_rules_file_and_move_nothing_else(tmp_path):
    events = write_events(tmp_path / "events.jsonl", [*TIGHT_EVENING, forecast(1, 900)])
    (tmp_path / "alerts.toml").write_text("alert_factor = 2\nalert_lapse_days = 30\n")
    run("replay", events, "--out", tmp_path / "out", "--rules", tmp_path / "alerts.toml", "--participant", "beta")
    found = [(row["kind"], row["subject"]) for row in read_csv(tmp_path / "out/alerts.csv")]
    assert found == [("eligibility", "GAS_1"), ("factor", "WEM")]
    keen, usual = library(events, rules=tmp_path / "alerts.toml"), library(events)
    assert keen.factors.equals(usual.factors) and usual.alerts.is_empty()
    assert keen.alerts["start"][-1].isoformat() == at(1)
