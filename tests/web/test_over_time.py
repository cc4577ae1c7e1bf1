"""The timeline, the heat map and the forecast's record, against the tables and against figures worked by hand."""

import json

import msgspec
import pytest

from tests.support import PRICE, TIGHT_EVENING, at, batches_of, calculate, facility, outage, reading
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.market import Market
from wem_refunds.errors import BadValueError
from wem_refunds.rules.parameters import make_rules
from wem_refunds.simulator import Simulator
from wem_refunds.web.forecast_record import forecast_record_view
from wem_refunds.web.heat_map import MOST_COLUMNS, heat_map_view
from wem_refunds.web.timeline import ChartPeriod, timeline_view


def stretch_of(events, days="7", **overrides):
    ledger = FactStore()
    for batch in batches_of(events):
        ledger.add(batch)
    return ChartPeriod.of(Market("WEM", ledger.facts()["WEM"], make_rules(overrides)), None, days)


def sent(view):
    return json.loads(msgspec.json.encode(view))


def market_with(*pairs):
    """One generator of 2,000 MW. Each pair is an interval's forecast and actual spare capacity, or None for absent."""
    events = [PRICE, facility("BIG", 2_000)]
    for n, (forecast_mw, actual_mw) in enumerate(pairs):
        events += [{"type": "forecast", "interval": at(n), "load_mw": 2_000 - forecast_mw}] if forecast_mw else []
        events += [reading("BIG", (2_000 - actual_mw) / 2, at(n))] if actual_mw else []
    return events


def test_the_timeline_has_the_factor_that_is_paid_and_not_the_dynamic_one():
    events = market_with((None, 2_000), (None, 1_125), (None, 100), (50, None))
    view = timeline_view(stretch_of(events), None)
    assert (view["actual"]["factor"], view["forecast"]["factor"]) == ([0.25, 3.125, 6], [6])
    assert view["row"] == calculate(events)["intervals"][-1]
    other = timeline_view(stretch_of(events, max_factor=4, factor_curve=[[500, 4], [1_000, 0.25]]), None)
    assert (other["actual"]["factor"], other["breakpoints_mw"]) == ([0.25, 0.25, 4], [500, 1_000])


@pytest.mark.parametrize("days", ["0", "91", "1.5", "", "soon", "²", "9" * 5_000])
def test_days_that_cannot_be_used_are_named(days):
    with pytest.raises(BadValueError, match="days must be a whole number from 1 to 90"):
        stretch_of(TIGHT_EVENING, days)


def test_each_spike_is_foreseen_missed_false_or_had_no_forecast():
    calm = (1_900, 1_800)
    early = [(700, 1_600), (700, 700), (1_600, 700)]
    still_to_come = [(700, 1_600), (700, None)]
    events = market_with(*early, calm, (1_600, 700), calm, (700, 1_600), calm, (None, 700), calm, *still_to_come)
    view = forecast_record_view(stretch_of(events))
    assert [tuple(own.values()) for own in view["spikes"]] == [
        (at(0), at(2), "foreseen", 6, 6),
        (at(4), at(4), "missed", 0.25, 6),
        (at(6), at(6), "false", 6, 0.25),
        (at(8), at(8), "unforecast", None, 6),
    ]
    # Too low by 900 MW three times, too high by 900 twice and by 100 four times, and right once.
    assert (view["compared"], view["spare_mw"]) == (10, {"mean_error": 490, "bias": -50, "worst_error": 900})
    assert view["factor"] == {"mean_error": 2.875, "bias": 0.575, "worst_error": 5.75}


def test_a_forecast_is_not_blamed_for_a_missing_reading():
    view = forecast_record_view(stretch_of([*market_with((700, None)), reading("UNLISTED", 1)]))
    assert (view["compared"], view["left_out"], view["spare_mw"], view["spikes"]) == (0, 1, None, [])


def test_the_heat_map_adds_up_to_the_factors_table():
    events = [own for own in Simulator(days=12, facilities=8).events() if own["type"] != "forecast"]
    view, factors = sent(heat_map_view(stretch_of(events, "30"), None, None)), calculate(events)["factors"]
    assert view["intervals_per_column"] == 4 and len(view["starts"]) <= MOST_COLUMNS and len(view["rows"]) == 8
    for row in view["rows"]:
        own = [each for each in factors if each["facility"] == row["facility"]]
        columns = [own[start : start + 4] for start in range(0, len(own), 4)]
        assert [column[0]["interval"] for column in columns] == view["starts"]
        assert row["refund_factor"] == [max(each["refund_factor"] for each in column) for column in columns]
        refunds = [sum(each["refund"] + each["dsp_refund"] for each in column) for column in columns]
        assert row["refund"] == pytest.approx(refunds, abs=1e-4)
    assert any(any(row["refund"]) for row in view["rows"])


def test_the_heat_map_leaves_empty_what_is_unknown_or_anothers():
    sale = facility("BIG", 2_000, "BETA", effective_from=at(2))
    outages = [outage("BIG", 100, at(0)), outage("BIG", 50, at(0), "planned"), outage("BIG", 200, at(3))]
    events = [*market_with((None, 2_000), (None, None), (None, 2_000), (1_900, None)), sale, *outages]

    def cells(name, participant=None, viewer=None, events=events):
        return [row[name] for row in sent(heat_map_view(stretch_of(events), participant, viewer))["rows"]]

    assert (cells("outage_mw"), cells("forced_mw")) == ([[150, None, 0, 200]], [[100, None, 0, 200]])
    assert cells("outage_mw", viewer="ALPHA") == cells("outage_mw", "ALPHA") == [[150, None, None, None]]
    assert cells("outage_mw", viewer="BETA") == [[None, None, 0, 200]]
    assert cells("outage_mw", "ALPHA", "BETA") == cells("outage_mw", "NOBODY") == []
    assert cells("refund", events=events[1:]) == [[None] * 4]
    assert cells("refund", events=[reading("UNLISTED", 1)]) == []
