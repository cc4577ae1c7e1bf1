"""What `plan` chooses, says and refuses."""

import re

import msgspec
import pytest

from tests.in_process import call
from tests.outlook.planning.small_market import SmallMarket, market_of, price
from tests.support import ROOT, batches_of, facility, outage, reading
from wem_refunds.engine.market import Market
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.outlook.planning import plan
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import INTERVALS_PER_DAY as DAY
from wem_refunds.rules.time import date_of, parse_interval, stamp

# A Tuesday.
FIRST = parse_interval("2022-11-15T08:00")
HOT = range(FIRST - 8 * DAY, FIRST - 5 * DAY)


def steady_events(first, days, spare_mw=lambda n: 2000):
    """RIVAL refunds $250 an interval off-peak, and PEAK has a tenth of the rebates. It runs every 28 days."""
    events = [
        price(2022),
        facility("PEAK", 100),
        facility("RIVAL", 1000, "BETA"),
        facility("WIND", 9, kind="non_scheduled"),
    ]
    for n in range(first - days * DAY, first):
        events += [reading("PEAK", int((first - n) % (28 * DAY) == 0), stamp(n)), reading("RIVAL", 1, stamp(n))]
        events += [
            outage("RIVAL", 100, stamp(n)),
            {"type": "spare_capacity", "interval": stamp(n), "spare_mw": spare_mw(n)},
        ]
    return events


def weekday_evenings(n):
    return 1000 if date_of(n // DAY).weekday() < 5 and 18 <= n % DAY < 24 else 2000


@pytest.fixture(scope="module")
def steady():
    return market_of(steady_events(FIRST, 60, weekday_evenings), min_floor=0.25, max_floor=0.25)


@pytest.fixture(scope="module")
def forecast():
    return SmallMarket(days=2, forecasts=48).market()


def changed(market, *events, **rules):
    facts = market.facts.merged(batches_of(list(events))) if events else market.facts
    return Market("WEM", facts, make_rules(rules) if rules else market.rules)


def said(found, words):
    return any(re.search(words, note) for note in found.notes)


def test_like_days_are_of_the_same_type_and_time_of_day(steady):
    found = plan(steady, "RIVAL", 1, FIRST, FIRST + 7 * DAY, mw=10, kind="forced")
    tuesday_noon, tuesday_evening, saturday_evening = (found.starts[n] for n in (8, 20, 4 * DAY + 20))
    assert tuesday_evening.cost_p10 > 10 * tuesday_noon.cost_p90
    assert saturday_evening.refunds == tuesday_noon.refunds == 2 * 0.25 * 10 * 10
    assert found.history.days == 60
    assert said(found, "from 60 days of history")


def test_a_public_holiday_is_like_a_weekend(steady):
    holiday = changed(steady, add_holidays=["2022-11-16"], min_floor=0.25, max_floor=0.25)
    assert plan(holiday, "RIVAL", 1, FIRST + DAY + 20, FIRST + DAY + 20, 10, "forced").starts[0].refunds == 50


def test_a_heat_wave_stays_one():
    """Were its days drawn one by one, hardly any run would have all three."""
    market = market_of(steady_events(FIRST, 21, lambda n: 700 if n in HOT else 2000), rebates="none")
    (start,) = plan(market, "PEAK", 72, FIRST + 6 * DAY, FIRST + 6 * DAY, 1, "forced").starts
    two_hot_days_and_a_mild_one = (6 + 6 + 1) * 10 * DAY
    assert start.cost_p90 > two_hot_days_and_a_mild_one > start.cost


def test_last_years_season_is_used_and_no_other():
    year_before = FIRST - 364 * DAY
    market = market_of(steady_events(year_before + 20 * DAY, 40) + steady_events(FIRST - 150 * DAY, 20, lambda n: 0))
    found = plan(market, "PEAK", 1, FIRST, FIRST + 90 * DAY, 1, "forced")
    assert found.starts[0].cost_p90 < 6
    unknown = found.starts[-1]
    assert (unknown.cost, unknown.cost_p90, unknown.refunds) == (None, None, None)
    assert "fewer than 5 unbroken runs" in unknown.unknown
    assert all(start.cost is not None for start in found.cheapest)
    assert said(found, r"The cost of [\d,]+ starts is unknown")


def test_the_cheapest_starts_are_apart_and_in_order(steady):
    cheapest = plan(steady, "RIVAL", 4, FIRST, FIRST + 7 * DAY, 10, "forced").cheapest
    starts = sorted(parse_interval(start.start) for start in cheapest)
    assert len(starts) == 5
    assert min(map(int.__sub__, starts[1:], starts)) >= 8 + 12
    assert [start.cost for start in cheapest] == sorted(start.cost for start in cheapest)
    assert parse_interval(cheapest[0].end) - parse_interval(cheapest[0].start) == 8


def test_a_peaker_that_last_ran_28_days_ago_loses_its_rebates_until_it_next_runs():
    """On like days it runs weekly, but it has missed the last three."""
    events = steady_events(FIRST - 330 * DAY, 70) + steady_events(FIRST, 1)[4:]
    events += [reading("PEAK", 1, stamp(FIRST - 364 * DAY + 7 * DAY * n + 50), revision=2) for n in range(-5, 5)]
    events += [reading("PEAK", 1, stamp(FIRST - 28 * DAY))]
    market = market_of(events)
    whole, part = (plan(market, "PEAK", 7 * 24, FIRST, FIRST, mw) for mw in (None, 99))
    assert said(whole, "Unless it runs first, PEAK loses its eligibility for rebates at 2022-11-17 08:00")
    assert whole.starts[0].eligibility > 0
    assert whole.starts[0].refunds == part.starts[0].eligibility == 0


def test_an_overhaul_last_time_does_not_make_the_same_days_look_cheap(steady):
    overhaul = [outage("RIVAL", 900, stamp(n), "planned") for n in range(FIRST - 50 * DAY, FIRST)]
    (start,) = plan(changed(steady, *overhaul), "RIVAL", 1, FIRST, FIRST, 10, "forced").starts
    assert start.refunds >= 50


def test_a_facility_with_no_history_is_not_taken_to_be_idle(steady):
    found = plan(changed(steady, facility("NEW", 50, "GAMMA", effective_from=stamp(FIRST))), "NEW", 1, FIRST, FIRST)
    assert found.starts[0].rebates > 0
    assert said(found, "NEW has no reading")


def test_hours_that_are_already_out_are_marked(forecast):
    market = changed(forecast, *(outage("UNIT", 200, stamp(FIRST + n), "planned") for n in (4, 5)))
    found = plan(market, "UNIT", 1, FIRST + 2, FIRST + 4, kind="forced")
    assert [start.hours_already_out for start in found.starts] == [0, 0.5, 1]
    assert found.starts[2].cost == 0
    assert said(found, "For 2 starts the outage overlaps")


def test_a_gap_in_the_forecasts_is_unknown_and_never_cheapest(forecast):
    market = changed(forecast, {"type": "forecast", "interval": stamp(FIRST + 5), "retracted": True, "revision": 9})
    found = plan(market, "UNIT", 1, FIRST, FIRST + 10, kind="forced")
    assert [n for n, start in enumerate(found.starts) if start.cost is None] == [4, 5]
    assert found.cheapest[0].cost == min(start.cost for start in found.starts if start.cost is not None)
    assert said(found, "history has 2 whole days of the 14")


def test_a_year_with_no_price_is_unknown_but_does_not_spoil_the_months_before_it():
    first = parse_interval("2023-09-29T08:00")
    found = plan(market_of(steady_events(first, 42)), "RIVAL", 1, first, first + 3 * DAY, 10, "forced")
    assert [start.cost is not None for start in found.starts] == [True] * 95 + [False] * 50
    assert found.starts[-1].unknown == "the Capacity Year has no price"
    assert found.starts[94].refunds_later > 0
    assert said(found, r"Capacity Year 2023 has no price.*\$172,800")


def test_a_cap_that_is_near_is_told(steady):
    small_cap = changed(steady, facility("LATE", 50, "GAMMA", effective_from="2022-11-15T08:00"))
    small_cap = changed(small_cap, facility("LATE", 0, "GAMMA", effective_from="2022-11-16T08:00"), max_floor=1)
    assert said(plan(small_cap, "LATE", 24, FIRST, FIRST, kind="forced"), "The annual cap on LATE is near")
    assert not said(plan(small_cap, "LATE", 1, FIRST, FIRST, kind="forced"), "annual cap")


def test_past_starts_are_left_out(forecast):
    found = plan(forecast, "UNIT", 1, FIRST - 9, FIRST + 1)
    assert [start.start for start in found.starts] == [found.first, found.last] == [stamp(FIRST), stamp(FIRST + 1)]
    assert said(found, "Starts in the past are left out")


def test_a_non_scheduled_holder_is_told_why_it_pays_nothing(steady):
    found = plan(steady, "WIND", 4, FIRST, FIRST + DAY, kind="forced")
    assert {start.cost_p90 for start in found.starts} == {0}
    assert said(found, "WIND is non-scheduled")


def test_more_than_the_facility_has_is_the_whole_of_it(forecast):
    found = plan(forecast, "UNIT", 1, FIRST, FIRST + 3, 1e300, "forced")
    assert found.starts == plan(forecast, "UNIT", 1, FIRST, FIRST + 3, kind="forced").starts
    assert found.mw == 200
    assert said(found, "UNIT counts for 200 MW")


@pytest.mark.parametrize(
    ("given", "why"),
    [
        ({"facility": "LOADS"}, "demand side programme"),
        ({"facility": "NOBODY"}, "no facility NOBODY"),
        ({"first": FIRST - 9, "last": FIRST - 1}, "all in the past"),
        ({"last": FIRST - 1}, "ends before it starts"),
        ({"last": FIRST + 400 * DAY}, "at most 400 days"),
        ({"first": FIRST + 99, "last": FIRST + 99}, "no start can be priced: forecasts do not cover"),
        ({"kind": "trip"}, "kind must be one of"),
        *(({"hours": hours}, "whole or half hours") for hours in (0, -1, 0.7, 1e9, float("nan"), float("inf"))),
        *(({"mw": mw}, "mw must be above 0") for mw in (0, -5, float("nan"), float("inf"))),
    ],
    ids=str,
)
def test_what_cannot_be_planned_is_refused(forecast, given, why):
    with pytest.raises(RefundsError, match=why):
        plan(forecast, **{"facility": "UNIT", "hours": 1, "first": FIRST, "last": FIRST + 3} | given)


def test_rebates_by_dispatch_are_refused(forecast):
    with pytest.raises(RefundsError, match="rebates by dispatch"):
        plan(changed(forecast, rebates="dispatch"), "UNIT", 1, FIRST, FIRST)


def test_a_participant_cannot_tell_anothers_facility_from_none(forecast):
    errors = set()
    for code in ("RIVAL", "NOBODY"):
        with pytest.raises(NoSuchRowError) as error:
            plan(forecast, code, 1, FIRST, FIRST + 3, viewer="ALPHA")
        errors.add(str(error.value))
    assert len(errors) == 1


def test_each_owner_sees_only_the_starts_in_which_it_holds_the_facility(forecast):
    market = changed(forecast, facility("UNIT", 200, "BETA", effective_from=stamp(FIRST + 4)))
    for viewer, other, known in (("ALPHA", "BETA|RIVAL", [0, 1, 2]), ("BETA", "ALPHA|SIBLING", [4, 5, 6])):
        found = plan(market, "UNIT", 1, FIRST, FIRST + 6, kind="forced", viewer=viewer)
        assert [n for n, start in enumerate(found.starts) if start.cost is not None] == known
        assert not re.search(other + "|BIG|GAMMA", msgspec.json.encode(found).decode())


def test_the_command_gives_the_same_as_text_and_as_json():
    words = ["plan", "coal_1", ROOT / "examples/evening.jsonl", ROOT / "examples/next-evening.jsonl", "--hours", "1"]
    words += ["--kind", "Forced", "--from", "2022-11-16T16:00", "--to", "2022-11-16T19:30"]
    text, found = call(*words), call(*words, "--json").json()
    assert (text.code, found["from"], found["mw"]) == (0, "2022-11-16T16:00:00+08:00", 400)
    assert text.stdout.count(f"${found['cheapest'][0]['cost']:,.0f} ") >= 2
    assert text.stdout.count("unknown: forecasts do not cover") == 1
    assert all(note in text.stderr for note in found["notes"])
    assert call(*words, "--for", "BETA").code == 2


def test_a_buyer_is_not_told_when_the_seller_last_ran_it(steady):
    market = changed(steady, facility("PEAK", 100, "BETA", effective_from=stamp(FIRST + 4)))
    assert said(plan(market, "PEAK", 1, FIRST, FIRST + 6, viewer="ALPHA"), "loses its eligibility")
    assert not said(plan(market, "PEAK", 1, FIRST, FIRST + 6, viewer="BETA"), "eligib")
