"""The outlook, checked against the tests' independent model."""

import random

import pytest

from tests import model
from tests.in_process import call
from tests.model.facts import markets
from tests.model.intervals import factor_row, forecast_row
from tests.model.trading_time import interval
from tests.outlook.markets import FLEET, SMALL_WINDOWS, forecast, market_of, number, tight_market
from tests.support import TIGHT_EVENING, at, facility, outage, write_events
from wem_refunds import calculate
from wem_refunds.errors import NoSuchRowError
from wem_refunds.outlook.forecast import outlook
from wem_refunds.outlook.planning import plan

# The forecasts cross into December.
START = "2022-12-01T00:00:00+08:00"


def modelled(events, code, stamps):
    market = markets(events, **SMALL_WINDOWS)["WEM"]
    times = map(interval, stamps)
    return [factor_row(market, market.record(code, t), t, forecast_row(market, t)["dynamic_factor"]) for t in times]


def with_a_trip(events, code, stamps):
    """It offers nothing, and all of it that is not on a planned outage is on a forced one."""
    stated = {(e["interval"], e["kind"]): e["mw"] for e in events if e["type"] == "outage" and e["facility"] == code}
    left = {when: FLEET[code][0] - stated.get((when, "planned"), 0) for when in stamps}
    trips = [
        outage(code, round(max(mw, stated.get((when, "forced"), 0)), 6), when, revision=1) for when, mw in left.items()
    ]
    return [
        *(e | {"available_mw": e["available_mw"] | {code: 0}} if e["type"] == "forecast" else e for e in events),
        *trips,
    ]


@pytest.mark.parametrize("seed", range(4))
def test_each_holders_factor_refund_and_trip_are_the_models(seed):
    events = tight_market(random.Random(seed), START, metered=6, ahead=18)
    found = outlook(market_of(events, **SMALL_WINDOWS))
    stamps = [own.interval for own in found.intervals]
    published = model.tables(events, **SMALL_WINDOWS)["forecasts"]
    assert {own.interval: own.spare_mw for own in found.intervals} == {
        when: row["spare_mw"] for (_, when), row in published.items() if when > at(5, START)
    }
    holders = [own for own in found.holders if own.facility in ("COAL_1", "GAS_1", "PEAK_1")]
    for holder in holders:
        expected = modelled(events, holder.facility, stamps)
        tripped = modelled(with_a_trip(events, holder.facility, stamps), holder.facility, stamps)
        for name, rows, column in (
            ("refund_factor", expected, "refund_factor"),
            ("refund", expected, "refund"),
            ("trip_refund", tripped, "refund"),
        ):
            assert getattr(holder.by_interval, name) == pytest.approx([float(row[column]) for row in rows], abs=1e-6)
        assert holder.trip_refund == pytest.approx(float(sum(row["refund"] for row in tripped)), abs=1e-4)
    assert len(holders) == 3 and len(stamps) > SMALL_WINDOWS["outage_window"]


SPIKE = [*TIGHT_EVENING, forecast(1, 500), forecast(2, 1300), outage("COAL_1", 100, at(2)), forecast(4, 500)]


def test_a_logged_outage_in_a_spike_is_priced_at_the_factor_that_is_paid():
    found = outlook(market_of(SPIKE))
    assert [(own.spare_mw, own.factor) for own in found.intervals] == [(1600, 0.25), (700, 6), (1600, 0.25)]
    coal = next(own for own in found.holders if own.facility == "COAL_1")
    assert (coal.refund, coal.by_interval.trip_refund[1], coal.by_interval.outage_mw) == (6000, 24000, [0, 100, 0])
    assert [alert["start"] for alert in found.alerts] == [at(2)]
    assert "no forecast for 1 interval ahead, of which the first is 18:30 on 15 Nov 2022" in found.notes[0]
    assert found.notes[-1] == "on forced outage now, but taken to be back, since none is logged ahead: COAL_1"
    assert "taken to be back" not in str(outlook(market_of([*SPIKE, outage("COAL_1", 100, at(1))])).notes)
    assert len(outlook(market_of(SPIKE), hours=1).intervals) == 2


def test_a_plan_says_which_of_its_cheapest_starts_run_into_a_spike():
    before, within = (plan(market_of(SPIKE), "PEAK_1", 0.5, number(step), number(step)) for step in (1, 2))
    (note,) = (note for note in [*before.notes, *within.notes] if "runs into" in note)
    assert note.startswith("The start at 18:00 on 15 Nov 2022 runs into a forecast factor of 6.00")


def test_with_no_price_money_is_unknown_and_with_no_forecast_it_says_so():
    found = outlook(market_of(SPIKE[1:]))
    assert {(own.refund, own.trip_refund) for own in found.holders} == {(None, None)}
    assert "Capacity Year 2022 has no price, so its refunds are not known" in found.notes
    assert "no alert does not mean that no spike is coming" in outlook(market_of(TIGHT_EVENING)).notes[0]


def test_a_participant_sees_a_facility_only_while_it_holds_it():
    market = market_of([*SPIKE, facility("COAL_1", 400, "GAMMA", effective_from=at(2))])
    (own,) = outlook(market, "ALPHA").holders
    assert (own.facility, own.refund, own.by_interval.refund) == ("COAL_1", 0, [0, None, None])
    assert [own.participant for own in outlook(market, facility="COAL_1").holders] == ["ALPHA", "GAMMA"]
    for code in ("GAS_1", "NOBODY"):
        with pytest.raises(NoSuchRowError, match=r"^ALPHA holds no facility of that code from now on$"):
            outlook(market, "ALPHA", facility=code)


def test_the_command_says_how_old_now_is_and_the_library_gives_the_same(tmp_path):
    events = write_events(tmp_path / "events.jsonl", SPIKE)
    done = call("outlook", events)
    assert "[factor] The refund factor is forecast to reach 6.00" in done.stdout and "$6,000" in done.stdout
    assert "days old, and this looks ahead from then" in done.stderr
    assert "$24,000" in call("outlook", events, "--facility", "coal_1").stdout
    own = call("outlook", events, "--for", "gamma")
    assert "WIND_1" in own.stdout and "COAL_1" not in own.stdout + own.stderr
    printed = call("outlook", events, "--json").json()
    assert [own["trip_refund"] for own in printed["holders"]] == [
        own.trip_refund for own in calculate(events).outlook().holders
    ]
