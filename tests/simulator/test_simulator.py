"""The simulator is repeatable, and its events tell the story that it announces."""

from collections import defaultdict
from datetime import date
from functools import cache
from itertools import islice, pairwise

import pytest

from tests.model import clauses, tables
from tests.model.facts import Market, markets
from tests.model.trading_time import interval
from wem_refunds.simulator import Simulator

DAY = 48


class Run:
    """A whole run's facts, as the model reads them."""

    def __init__(self, **settings):
        self.simulator = Simulator(**settings)
        self.story = self.simulator.story
        self.events = list(self.simulator.events())
        self.first = interval(self.simulator.stamp(0))

    def market(self, *facilities: str) -> Market:
        return markets([event for event in self.events if event.get("facility") in facilities], 4320, 1440)["WEM"]

    def spare_mw(self) -> list[float]:
        """By interval, leaving out the DSPs' 165 MW or so."""
        credits = {e["facility"]: e["credits_mw"] for e in self.events if e.get("kind") == "scheduled"}
        spare = defaultdict(lambda: sum(credits.values()))
        for event in self.events:
            if event["type"] in ("metering", "outage") and event["facility"] in credits:
                spare[event["interval"]] -= event.get("mw", 0) + 2 * event.get("energy_mwh", 0)
        return [spare[stamp] for stamp in sorted(spare)]


run_of = cache(Run)


@pytest.fixture(params=[{}, {"seed": 7, "facilities": 8}, {"seed": 3, "facilities": 20, "days": 50}], ids=str)
def run(request) -> Run:
    return run_of(**request.param)


@pytest.fixture(scope="module", autouse=True)
def release_runs():
    yield
    run_of.cache_clear()


def test_a_seed_always_gives_the_same_events_and_another_seed_others():
    assert list(Simulator(days=2).events()) == list(Simulator(days=2).events())
    assert list(Simulator(days=2).events()) != list(Simulator(seed=2, days=2).events())


def test_an_interval_does_not_depend_on_those_asked_for_before():
    used = Simulator(days=2)
    list(used.events())
    for n in (5000, 70, 0):
        assert used.interval_events(n) == Simulator(days=2).interval_events(n)


def test_a_long_run_starts_without_being_built_first():
    assert len(list(islice(Simulator(days=25_000).events(), 1000))) == 1000


@pytest.mark.parametrize("facilities", [8, 9, 70, 1500])
def test_any_fleet_holds_4900_mw_and_is_metered_in_full_even_after_the_last_day(facilities):
    simulator = Simulator(facilities=facilities, days=1)
    records = [event for event in simulator.standing() if event["type"] == "facility"]
    assert len({record["facility"] for record in records}) == facilities
    assert {record["kind"] for record in records} == {"scheduled", "non_scheduled", "dsp"}
    assert sum(record["credits_mw"] for record in records) == pytest.approx(4900, abs=1)
    metered = [event["facility"] for event in simulator.interval_events(10 * DAY) if event["type"] == "metering"]
    assert metered == [record["facility"] for record in records]


@pytest.mark.parametrize("settings", [{"facilities": 7}, {"days": 0}, {"seed": -1}], ids=str)
def test_impossible_settings_are_refused(settings):
    with pytest.raises(ValueError, match=r"at least|or more"):
        Simulator(**settings)


def test_prices_cover_each_capacity_year_of_the_run_and_the_next():
    standing = Simulator(start=date(2023, 9, 30), days=2).standing()
    assert [event["capacity_year"] for event in standing if event["type"] == "price"] == [2022, 2023, 2024]


def test_only_a_market_other_than_the_default_is_named():
    assert {event.get("market") for event in Simulator(days=1).events()} == {None}
    assert {event.get("market") for event in Simulator(days=1, market="TRIAL").events()} == {"TRIAL"}


def test_every_interval_is_forecast_once_a_day_ahead():
    simulator = Simulator(days=2)
    forecast = [event["interval"] for event in simulator.events() if event["type"] == "forecast"]
    assert forecast == [simulator.stamp(n) for n in range(3 * DAY)]
    assert forecast[0] == "2022-10-01T08:00:00+08:00"


def test_no_quantity_is_negative(run):
    assert all(value >= 0 for event in run.events for value in event.values() if isinstance(value, float))


def test_spare_capacity_is_mostly_ample_and_tight_on_some_evenings(run):
    ordinary = [mw for n, mw in enumerate(run.spare_mw()) if n not in run.story.heatwave]
    assert len({n // DAY for n, mw in enumerate(ordinary) if mw < 1300}) >= 3
    assert sum(mw >= 1500 for mw in ordinary) / len(ordinary) > 0.8


def test_the_heatwave_takes_the_factor_to_six_and_calls_on_dsps_even_before_the_late_outage_is_known(run):
    simulator, story = run.simulator, run.story
    evening = story.late_outage.start + 12
    assert evening in story.heatwave
    result = tables(simulator.standing() + simulator.interval_events(evening))
    assert {row["refund_factor"] for row in result["factors"].values()} == {6}
    dsps = [row for row in result["factors"].values() if "_DSP_" in row["facility"]]
    assert all(row["eligible"] for row in dsps)
    assert any(row["dsp_refund"] > 0 for row in dsps)


def test_the_peaker_loses_eligibility_and_regains_it_in_the_heatwave(run):
    market = run.market(run.story.peaker)
    [record] = market.holders(run.first)
    moments = (DAY, run.story.heatwave.start - 1, run.story.heatwave.start + DAY)
    assert [clauses.is_eligible(market, record, run.first + n) for n in moments] == [True, False, True]


def test_the_peaker_then_comes_within_hours_of_lapsing_again():
    simulator = Simulator(facilities=8)
    story = simulator.story
    ran = [
        n
        for n in range(story.heatwave.start, 103 * DAY)
        if any(e.get("facility") == story.peaker and e.get("energy_mwh") for e in simulator.interval_events(n))
    ]
    last, again = max(pairwise(ran), key=lambda pair: pair[1] - pair[0])
    assert 1440 - 12 < again - last < 1440
    assert 100 * DAY < again < 102 * DAY


def test_the_coal_unit_stops_in_the_heatwave_and_its_outage_is_logged_only_later(run):
    simulator, story = run.simulator, run.story
    stamps = [simulator.stamp(n) for n in story.late_outage]

    def facts(events, event_type):
        of_facility = [
            event for event in events if (event["type"], event.get("facility")) == (event_type, story.late_facility)
        ]
        return [event for event in of_facility if event["interval"] in stamps]

    late = facts(simulator.interval_events(story.late_logged), "outage")
    assert [(e["interval"], e["kind"], e["mw"]) for e in late] == [(at, "forced", story.late_mw) for at in stamps]
    assert facts(run.events, "outage") == late
    assert {event["energy_mwh"] for event in facts(run.events, "metering")} == {0}


def test_the_full_story_has_its_heatwave_on_day_70_and_its_outage_is_logged_after_that_month_ends():
    simulator = Simulator()
    story = simulator.story
    assert story.heatwave == range(70 * DAY, 75 * DAY)
    assert story.late_logged - story.late_outage.stop == 21 * DAY
    assert [simulator.stamp(n)[:7] for n in (story.late_outage.stop, story.late_logged)] == ["2022-12", "2023-01"]


@pytest.mark.parametrize("days", [1, 2, 3, 4, 10, 39, 60, 99])
def test_the_story_fits_a_short_run(days):
    story = Simulator(days=days).story
    assert story.heatwave.start <= story.late_outage.start < story.late_outage.stop <= story.heatwave.stop <= days * DAY
    assert story.late_outage.stop <= story.late_logged < days * DAY


def test_positions_agree_with_the_logged_outages():
    simulator = Simulator(facilities=20)
    events = [event for n in range(0, 100 * DAY, 25) for event in simulator.interval_events(n)]
    shortfalls = tables(simulator.standing() + events)["shortfalls"]
    stated = {("WEM", e["interval"], e["participant"]): e["forced_outage_mw"] for e in events if "rcoq_mw" in e}
    assert {key: row["logged_forced_mw"] for key, row in shortfalls.items()} == stated
    assert any(stated.values())
