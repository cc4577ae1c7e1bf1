"""What the simulated market's refunds, forecasts and months come to in the engine."""

from collections import Counter
from datetime import date

import polars as pl
import pytest

from wem_refunds import calculate
from wem_refunds.simulator import Simulator, TodaysSimulator

DAY = 48


@pytest.fixture(scope="module")
def story():
    return calculate(Simulator(facilities=34).events())


def test_most_refunds_are_generators_and_much_of_them_falls_at_high_factors(story):
    factors, total = story.factors, story.intervals["refund_pool"].sum()
    assert 0 < factors["dsp_refund"].sum() < 0.3 * total
    assert factors.filter(pl.col("refund_factor") >= 3)["refund"].sum() > 0.3 * total


def test_no_two_days_have_the_same_dsp_shortfall(story):
    by_day = story.factors.filter(pl.col("dsp_refund") > 0).group_by(pl.col("interval").dt.date())
    by_day = by_day.agg(pl.col("dsp_refund").sum())
    assert by_day["dsp_refund"].n_unique() == by_day.height >= 5


def test_forecasts_err_both_ways_and_miss_trips_but_foresee_both_heatwaves(story):
    foreseen = story.forecasts
    errors = foreseen["spare_mw"][: 100 * DAY] - story.intervals["spare_mw"]
    assert abs(errors.mean()) < 25 < errors.std() < 150
    assert errors[70 * DAY + 18 : 70 * DAY + 24].mean() > 50
    assert foreseen["dynamic_factor"][70 * DAY : 71 * DAY].max() >= 3
    assert foreseen["dynamic_factor"][100 * DAY :].max() >= 3


def test_generators_trip_more_in_a_later_summer_than_in_its_winter():
    simulator, trips, out = Simulator(facilities=20, days=1), Counter(), set()
    for day in [*range(457, 547), *range(609, 699)]:
        events = simulator.interval_events(day * DAY + 21)
        was, out = out, {event["facility"] for event in events if event.get("kind") == "forced"}
        trips[simulator.stamp(day * DAY)[5:7] in ("01", "02", "03")] += len(out - was)
    assert trips[True] > 2 * trips[False] > 0


@pytest.mark.parametrize(
    ("simulator", "rules"),
    [
        (Simulator(2, 30, 3, date(2022, 9, 29)), "rc-2013-20"),
        (Simulator(3, 8, 2, date(2023, 2, 28), "TRIAL"), "rc-2013-20"),
        (TodaysSimulator(4, 12, 2, date(2024, 1, 31)), "reformed-2023"),
    ],
)
def test_every_month_balances_even_one_that_the_run_starts_in(simulator, rules):
    tables = calculate(simulator.events(), rules=rules)
    assert tables.months["imbalance"].to_list() == [0, 0]
    assert tables.statements["settlement_amount"].null_count() == 0
    assert tables.warnings.is_empty()
