"""A facility's month, and its standing against the annual caps."""

import random
from collections import Counter

import pytest

from tests.audit.explaining import explained
from tests.random_events import random_events
from tests.support import NOW, PRICE, TIGHT_EVENING, at, batches_of, facility, outage, reading
from wem_refunds import RefundsError, calculate
from wem_refunds.audit.facility_month import AMOUNTS
from wem_refunds.audit.subjects import subject_of
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import FACTORS, STATEMENTS
from wem_refunds.rules.parameters import make_rules
from wem_refunds.web.views import facility_view

NEXT_DAY = [event | {"interval": at(48)} for event in TIGHT_EVENING[5:]]
SOLD = facility("COAL_1", 400, "DELTA", effective_from="2022-11-16T08:00")


def market_of(events):
    return Market("WEM", Facts().merged(batches_of(events)), make_rules())


def month_row(events, code, month="2022-11"):
    return subject_of(code, month).row(market_of(events))


def dsp(code, credits_mw):
    return facility(code, credits_mw, "DELTA", "dsp", relevant_demand_mw=100, min_load_mw=0, max_hours=6)


def falls_short(code, mw, *intervals):
    """Each MW costs $172,800 / (2 x 6 hours), so twelve take a year's payment for one."""
    dispatch = {"type": "dispatch", "facility": code, "dispatched": True, "shortfall_mw": mw}
    return [event for n in intervals for event in (dispatch | {"interval": at(n)}, reading(code, 50, at(n)))]


def test_a_facilitys_month_goes_down_to_its_days_outages_and_records(tmp_path):
    text = explained(tmp_path, "coal_1 2022-11", TIGHT_EVENING)
    for line in (
        "COAL_1 in 2022-11 in WEM, held by ALPHA: provisional",
        "net: -$2,500.00",
        "Trading Day 2022-11-15: $3,125.00",
        f"forced outage at {NOW}: 100 MW",
        "400 MW of credits, held by ALPHA",
        "capacity_payment: $5,760,000.00",
    ):
        assert line in text


def test_a_month_shows_refunds_before_and_after_the_facilitys_cap():
    # It holds credits for one interval, at $10 a MW, and refunds at a factor of 6.
    records = [facility("X", 10, effective_from=NOW), facility("X", 0, effective_from=at(1))]
    row = month_row([PRICE, *records, outage("X", 10), reading("X", 0)], "X")
    assert [row[name] for name in ("refund_before_cap", "refund", "charged", "capacity_payment")] == [
        600,
        100,
        100,
        100,
    ]


def test_a_facility_that_changed_hands_is_shown_by_owner():
    events = [*TIGHT_EVENING, *NEXT_DAY, SOLD]
    owners = month_row(events, "COAL_1")["owners"]
    assert [(own["participant"], own["refund"], own["capacity_payment"]) for own in owners] == [
        ("ALPHA", 3125, 2_880_000),
        ("DELTA", 3125, 2_880_000),
    ]
    *totals, first, second = calculate(events).explain("COAL_1", "2022-11").steps
    assert {step.name: step.value for step in totals}["refund"] == 6250
    outages = [[step.name for step in own.walk() if "outage" in step.name] for own in (first, second)]
    assert outages == [[f"forced outage at {NOW}"], [f"forced outage at {at(48)}"]]


def test_an_owner_whose_time_has_no_results_has_unknown_refunds():
    later = month_row([*TIGHT_EVENING, SOLD], "COAL_1")["owners"][1]
    assert (later["refund"], later["net"], later["capacity_payment"]) == (None, None, 2_880_000)
    assert "net: unknown" in str(calculate([*TIGHT_EVENING, SOLD]).explain("COAL_1", "2022-11"))


def test_history_shows_money_that_moves_between_owners(tmp_path):
    text = explained(tmp_path, "COAL_1 2022-11 --history", [*TIGHT_EVENING, *NEXT_DAY], [SOLD])
    for line in ("owners: ALPHA -> ALPHA then DELTA", "ALPHA refund: 6,250 -> 3,125", "because facility COAL_1"):
        assert line in text


def test_a_code_that_is_both_is_the_participants_unless_the_facility_is_asked_for(tmp_path):
    first, second = TIGHT_EVENING, [facility("PEAK_1", 500, "COAL_1", revision=1)]
    assert "ask for facility:COAL_1" in explained(tmp_path, "COAL_1 2022-11", first, second)
    for code, column, versions in (("COAL_1", "participant", [2]), ("facility:coal_1", "facility", [1])):
        assert explained(tmp_path, f"{code} 2022-11 --json", first, second)["row"][column] == "COAL_1"
        history = explained(tmp_path, f"{code} 2022-11 --json --history", first, second)["versions"]
        assert [(own["version"], own["row"][column]) for own in history] == [(n, "COAL_1") for n in versions]


@pytest.mark.parametrize(
    ("code", "month", "cause"),
    [
        ("COAL_1", "2022-12", "2022-12 has no results"),
        ("COAL_1", "2024-01", "no price"),
        ("LATE_1", "2022-11", "no Capacity Credits in the intervals of 2022-11 that have results"),
        ("facility:ALPHA", "2022-11", "ALPHA has no record"),
    ],
)
def test_a_month_without_results_is_refused_with_the_reason(code, month, cause):
    with pytest.raises(RefundsError, match=cause):
        calculate([*TIGHT_EVENING, facility("LATE_1", 5, effective_from=at(9))]).explain(code, month)


@pytest.mark.parametrize("seed", range(12))
def test_facilities_months_agree_with_their_trees_and_add_up_to_the_statements(seed):
    compared = 0
    for batch in batches_of(random_events(random.Random(seed))):
        market = Market(batch.market, Facts().merged([batch]), make_rules())
        frames, sums = gathered(market.all_rows()), Counter()
        if not frames.keys() >= {FACTORS, STATEMENTS}:
            continue
        for month in frames[STATEMENTS]["month"].unique():
            for subject in (subject_of(f"facility:{code}", month) for code in frames[FACTORS]["facility"].unique()):
                if row := subject.row(market):
                    named = {s.name: s.value for s in reversed(list(subject.explain(market).walk()))}
                    assert [named.get(name, 0) for name in AMOUNTS] == [row[name] for name in AMOUNTS]
                    for owner in row["owners"]:
                        sums.update({(month, owner["participant"], name): owner[name] or 0 for name in AMOUNTS})
        for row in frames[STATEMENTS].iter_rows(named=True):
            settled = market.settled(subject_of("X", row["month"]).month)
            generators = settled.statements[row["participant"]].groups["generators"]
            own_part = generators.shortfall_refunds and generators.shortfall_refunds / generators.capped.amount
            charged = float(row["generation_refund"]) * (1 - own_part) + float(row["dsp_refund"])
            assert sums[row["month"], row["participant"], "charged"] == pytest.approx(charged, abs=0.011)
            assert sums[row["month"], row["participant"], "rebate"] == pytest.approx(float(row["rebate"]), abs=0.05)
            compared += 1
    assert compared


def cap_of(events, code):
    cap = facility_view(market_of(events), code, None)["cap"]
    return cap["charged"], cap["headroom"]


def test_a_dsps_view_shows_what_its_statements_charged_in_the_year():
    events = [PRICE, dsp("D1", 10), *falls_short("D1", 5, -48 * 20, 0)]
    assert calculate(events).statements["dsp_refund"].to_list() == [72_000, 72_000]
    assert cap_of(events, "D1") == (144_000, 1_728_000 - 144_000)


def test_two_dsps_have_their_own_charges_and_share_their_headroom():
    # D1 is charged more than it is paid: only the group's cap holds a shortfall refund.
    events = [PRICE, dsp("D1", 1), dsp("D2", 9), *falls_short("D1", 1, *range(15)), *falls_short("D2", 5, 0)]
    assert [cap_of(events, code) for code in ("D1", "D2")] == [(216_000, 1_440_000), (72_000, 1_440_000)]


def test_a_group_cap_that_binds_is_shared_in_proportion_and_leaves_no_headroom():
    events = [PRICE, dsp("D1", 1), dsp("D2", 3), *falls_short("D1", 1, *range(20)), *falls_short("D2", 3, *range(20))]
    tables = calculate(events)
    assert tables.statements["dsp_refund"].to_list() == [691_200]
    assert [cap_of(events, code) for code in ("D1", "D2")] == [(172_800, 0), (518_400, 0)]
    text = str(tables.explain("D1", "2022-11"))
    for line in ("charged: $172,800.00", "dsp_refund: $288,000.00", "all DELTA's DSPs: $691,200.00", "in proportion"):
        assert line in text


def test_a_generators_headroom_is_held_to_its_groups():
    position = {"type": "position", "participant": "ALPHA", "interval": NOW, "rcoq_mw": 10}
    records = [facility("X", 10, effective_from=NOW), facility("X", 0, effective_from=at(1))]
    assert cap_of([PRICE, *records, position, reading("X", 0)], "X") == (0, 0)
