"""What outages cost their owner, checked against full replays with and without them."""

import random
from collections import Counter
from datetime import date
from decimal import Decimal

import pytest

from tests.audit.today import span
from tests.in_process import call
from tests.outlook.markets import FLEET, SMALL_WINDOWS, market_of, number, tight_market
from tests.support import NOW, PRICE, TIGHT_EVENING, at, calculate, facility, outage, reading, write_events
from wem_refunds import RefundsError
from wem_refunds import calculate as library
from wem_refunds.errors import BadValueError, NoSuchRowError
from wem_refunds.outlook.cost import cost
from wem_refunds.rules.time import parse_interval

START = "2022-11-30T22:00:00+08:00"


def summed(events, participant, column, **rules):
    return sum(row[column] for row in calculate(events, **rules)["statements"] if row["participant"] == participant)


def test_the_cost_is_the_difference_of_two_replays_to_the_cent():
    seen = Counter()
    for seed in range(40):
        rng = random.Random(seed)
        events, rules = tight_market(rng, START), SMALL_WINDOWS if seed % 2 else {}
        code = rng.choice([*FLEET, "OIL_1"])
        first, last = sorted(at(rng.randrange(24), START) for _ in range(2))

        def is_theirs(event, code=code, first=first, last=last):
            return event["type"] == "outage" and event["facility"] == code and first <= event["interval"] <= last

        without = [event for event in events if not is_theirs(event)]
        found = cost(market_of(events, **rules), code, parse_interval(first), parse_interval(last))
        for name, column in (("net", "net"), ("rebates", "rebate"), ("cap_relief", "cap_relief")):
            real, unreal = (summed(own, FLEET[code][1], column, **rules) for own in (events, without))
            assert getattr(found, name) == real - unreal, (seed, name)
        assert found.refunds_in_period + found.refunds_later + found.rebates == found.net
        seen.update(
            name for name in ("refunds_in_period", "refunds_later", "rebates", "cap_relief") if getattr(found, name)
        )
        seen["two months"] += len(found.months) == 2
    assert len(seen) == 5 and min(seen.values()) >= 3, seen


def test_the_worked_examples_outage_costs_its_refund_less_its_share_of_that():
    found = cost(market_of(TIGHT_EVENING), "COAL_1", number(0), number(0))
    assert (found.participant, found.net, found.refunds_in_period, found.rebates) == ("ALPHA", -2500, -3125, 625)
    assert (found.status, found.outage_intervals, found.refunds_later) == ("provisional", 1, 0)
    assert found.notes == ["the floor stays raised until 16:30 on 13 Feb 2023, so later outages may still add to this"]


# Spare capacity is ample, so the floor is paid. In a window of 4, each full outage raises it by 0.1875.
QUIET = [PRICE, facility("COAL_1", 400), facility("GAS_1", 2000, "BETA")]
QUIET += [event for step in range(6) for event in (reading("COAL_1", 0, at(step)), reading("GAS_1", 1, at(step)))]


def test_an_outage_raises_the_floor_that_a_later_one_pays():
    market = market_of([*QUIET, outage("COAL_1", 400), outage("COAL_1", 400, at(2))], outage_window=4)
    found = cost(market, "COAL_1", number(0), number(1))
    assert (found.refunds_in_period, found.refunds_later) == (-Decimal("0.4375") * 4000, -Decimal("0.1875") * 4000)
    assert found.notes == []


def test_only_the_part_of_a_span_that_is_in_the_period_is_taken_away():
    whole, rest = (span("COAL_1", "A", at(first), at(4), mw=400) for first in (0, 2))
    found = cost(market_of([*QUIET, whole]), "COAL_1", number(-5), number(1))
    assert found.net == summed([*QUIET, whole], "ALPHA", "net") - summed([*QUIET, rest], "ALPHA", "net") < 0
    assert found.outage_intervals == 2


def test_a_planned_outage_costs_only_rebates():
    events = [*TIGHT_EVENING, outage("GAS_1", 600, kind="planned")]
    found = cost(market_of(events), "GAS_1", number(0), number(0))
    assert found.refunds_in_period == 0 and found.net == found.rebates != 0


def test_a_sold_facilitys_outages_are_each_owners_own():
    sale = facility("COAL_1", 400, "BETA", effective_from=at(2))
    market = market_of([*QUIET, sale, outage("COAL_1", 400), outage("COAL_1", 100, at(3))])
    with pytest.raises(BadValueError, match="two owners in that period, the second's from 18:30 on 15 Nov 2022"):
        cost(market, "COAL_1", number(0), number(5))
    for viewer, first, last in (("ALPHA", 0, 1), ("BETA", 2, 5)):
        own, asked = (
            cost(market, "COAL_1", number(0), number(5), viewer),
            cost(market, "COAL_1", number(first), number(last)),
        )
        assert (own.participant, own.outage_intervals, own.net) == (viewer, 1, asked.net)


def test_what_is_not_known_is_not_given_as_no_cost():
    for events, code, step, said in (
        (TIGHT_EVENING[1:], "COAL_1", 0, "Capacity Year 2022 has no price"),
        (TIGHT_EVENING, "COAL_1", 1, "has no results from 17:30 on 15 Nov 2022 on"),
        (TIGHT_EVENING, "COAL_9", 0, "COAL_9 has no record"),
    ):
        with pytest.raises(NoSuchRowError, match=said):
            cost(market_of(events), code, number(step), number(step))
    found = cost(market_of([*TIGHT_EVENING, outage("COAL_1", 9, at(-1))]), "COAL_1", number(-1), number(9))
    assert found.notes[:2] == [
        "the results end at 17:00 on 15 Nov 2022, so no outage after that is counted",
        "1 interval of outage, from 16:30 on 15 Nov 2022, has no results, and so no refund or rebate yet",
    ]
    assert cost(market_of(TIGHT_EVENING), "GAS_1", number(0), number(0)).notes == [
        "no outage of GAS_1 is logged in that period"
    ]


def test_the_command_and_the_library_give_the_same(tmp_path):
    events = write_events(tmp_path / "events.jsonl", TIGHT_EVENING)
    asked = ("cost", "coal_1", events, "--from", "2022-11", "--to", NOW)
    assert call(*asked, "--json").json()["net"] == "-2500.00"
    assert "cost ALPHA $2,500.00 (provisional)" in call(*asked).stdout
    assert library(events).cost("coal_1", date(2022, 11, 15), date(2022, 11, 15)).net == -2500
    with pytest.raises(RefundsError, match="before it starts"):
        library(events).cost("COAL_1", "2022-11-15", "2022-11-14")
    for more, said in ((("--for", "BETA"), "BETA holds no facility of that code"), (("--to", "15/11/2022"), "--to: ")):
        done = call(*asked, *more)
        assert done.code == 2 and said in done.stderr, done.stderr


def test_an_outage_long_before_the_results_is_not_given_as_no_cost():
    long_before = -100 * 48
    market = market_of([*TIGHT_EVENING, outage("GAS_1", 9, at(long_before))])
    with pytest.raises(NoSuchRowError, match="begin at 17:00 on 15 Nov 2022, so the cost before then is not known"):
        cost(market, "GAS_1", number(long_before), number(long_before))
    found = cost(market, "GAS_1", number(long_before), number(0))
    assert (found.status, *found.notes) == (
        "provisional",
        "the results begin at 17:00 on 15 Nov 2022, so no outage before 17:00 on 17 Aug 2022 is counted",
        "no outage of GAS_1 is logged in the rest of that period",
    )
