"""The market since October 2023, on figures worked by hand."""

from decimal import Decimal

import pytest

from tests.in_process import call
from tests.support import (
    NOW,
    PRICE,
    TIGHT_EVENING,
    at,
    calculate,
    facility,
    only,
    outage,
    read_csv,
    reading,
    write_events,
)
from wem_refunds import RejectedInputError
from wem_refunds import calculate as tables_of
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_date

NOON = "2022-11-15T12:00:00+08:00"
BATTERY = [PRICE, facility("BESS", 100, kind="storage")]
COAL = [PRICE, facility("COAL", 400), reading("COAL", 0)]
# Y is $10 over the year's 17,568 intervals, and $10.52 by February's twelfth.
FEBRUARY = "2024-02-15T17:00:00+08:00"
LEAP_YEAR = [PRICE | {"capacity_year": 2023, "price_per_mw_year": 175_680}, facility("COAL", 400)]


def span(name="1", kind="forced", start="17:00", end="17:30", **more):
    times = {"start": f"2022-11-15T{start}", "end": f"2022-11-15T{end}"}
    return {"type": "outage_span", "facility": "COAL", "id": name, "kind": kind, **times, **more}


def fact(type_name, code="COAL", **fields):
    return {"type": type_name, "facility": code, "interval": NOW, **fields}


def window(start, end):
    return {"type": "storage_window", "trading_day": "2022-11-15", "start": start, "end": end}


def factors(events, *columns):
    row = only(calculate(events)["factors"])
    return tuple(row[name] for name in columns)


def test_a_battery_that_is_charging_adds_no_spare_capacity_and_at_noon_has_none():
    intervals = calculate([*BATTERY, reading("BESS", -40, NOON), reading("BESS", -40)])["intervals"]
    assert [row["spare_mw"] for row in intervals] == [0, 100]


@pytest.mark.parametrize(("time", "deficit"), [("16:00", 0), ("16:30", 100), ("20:00", 100), ("20:30", 0)])
def test_a_battery_refunds_only_in_its_window_at_six_times_the_interval_price(time, deficit):
    when = f"2022-11-15T{time}"
    events = [*BATTERY, reading("BESS", 0, when), outage("BESS", 100, when)]
    assert factors(events, "deficit_mw", "refund_rate") == (deficit, 6 * 10 * 48 / 8)


def test_a_batterys_own_hours_stand_over_the_days_window_which_stands_over_the_usual_one():
    out = [reading("BESS", 0, NOON), outage("BESS", 100, NOON), window("11:00", "13:00")]
    assert factors([*BATTERY, *out], "deficit_mw", "refund_rate") == (100, 6 * 10 * 48 / 4)
    own_hours = facility("BESS", 100, kind="storage", available_from="14:00", available_to="20:00")
    assert factors([PRICE, own_hours, *out], "deficit_mw", "refund_rate") == (0, 6 * 10 * 48 / 12)


@pytest.mark.parametrize("rcoq_mw", [400, 250])
def test_a_planned_outage_counts_once_whether_or_not_the_obligation_allows_for_it(rcoq_mw):
    events = [*COAL, outage("COAL", 150, kind="planned"), outage("COAL", 50), fact("obligation", rcoq_mw=rcoq_mw)]
    assert factors(events, "available_mw", "deficit_mw") == (200, 50)


def test_shortfalls_are_limited_by_the_obligation_and_a_planned_deficit_only_by_the_credits():
    events = [
        *COAL,
        fact("obligation", rcoq_mw=100),
        outage("COAL", 70),
        fact("deficit", cause="offer_shortfall", mw=70),
    ]
    assert factors(events, "deficit_mw") == (100,)
    assert factors([*events, fact("deficit", cause="planned_outage", mw=250)], "deficit_mw") == (350,)
    assert factors([*events, fact("deficit", cause="planned_outage", mw=350)], "deficit_mw") == (400,)


@pytest.mark.parametrize(
    ("events", "deficit_and_available"),
    [
        ([span(remaining_mw=300), span("2", remaining_mw=250)], (150, 250)),
        ([span(mw=100), span("2", mw=150)], (250, 150)),
        ([span(remaining_mw=100), span("2", "planned", remaining_mw=250)], (150, 100)),
        ([span(remaining_mw=300), span("2", "planned", remaining_mw=250)], (0, 250)),
        ([span(start="17:25", end="19:00", mw=100)], (16.666667, 383.333333)),
        ([span(start="16:00", end="17:00", mw=100)], (0, 400)),
        ([span(remaining_mw=450)], (0, 400)),
        ([span(mw=100), outage("COAL", 0)], (0, 400)),
        ([span(mw=100), outage("COAL", 30), outage("COAL", 0, retracted=True, revision=1)], (100, 300)),
        (
            [span(mw=100), {"type": "outage_issue", "first_interval": NOW, "last_interval": NOW, "revision": 9}],
            (100, 300),
        ),
        (
            [span(7, mw=100), {"type": "outage_span", "facility": "coal", "id": "7", "retracted": True, "revision": 1}],
            (0, 400),
        ),
    ],
    ids=str,
)
def test_spans_give_the_intervals_outage(events, deficit_and_available):
    assert factors([*COAL, *events], "deficit_mw", "available_mw") == deficit_and_available


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        (span(), "give one of mw and remaining_mw"),
        (span(mw=1, later_steps=[span(mw=2)]), "later_steps: each must start at or after the end of the one before"),
        (span(end="17:00", mw=1), "start must be before end"),
        (span(start="17:02", mw=1), "start: '2022-11-15T17:02' is not on a multiple of five minutes"),
        (span(mw=1) | {"end": "2033-01-01T00:00"}, "end must be at most 3,660 days after start"),
        (window("20:00", "16:00"), "start must be before end"),
        (window("16:35", "16:55"), "no interval starts from"),
        (window("16:00", "20:00") | {"trading_day": "15/11/2022"}, "trading_day: '15/11/2022' is not a date"),
        (fact("deficit", cause="forced", mw=1), "cause must be one of"),
    ],
)
def test_a_bad_fact_is_rejected_by_name(event, reason):
    with pytest.raises(RejectedInputError, match=reason):
        tables_of([event])


def test_the_reformed_rules_spread_the_price_over_the_year_from_october_2023_only():
    events = [
        *LEAP_YEAR,
        reading("COAL", 0, FEBRUARY),
        outage("COAL", 100, FEBRUARY),
        *TIGHT_EVENING[:1],
        reading("COAL", 0),
    ]
    before, reformed = tables_of(events), tables_of(events, rules="reformed-2023")
    assert reformed.factors["refund_rate"].to_list() == [60, 60]
    assert before.factors["refund_rate"].to_list() == [60, round(6 * 175_680 / 12 / 1392, 6)]
    assert reformed.statements["capacity_payment"].to_list() == [Decimal(400 * 14_400), Decimal(400 * 10 * 1392)]
    assert "pre-reform-rules" not in reformed.warnings["code"]
    warning = only(before.warnings.to_dicts(), code="pre-reform-rules")
    assert (warning["count"], "--rules reformed-2023" in warning["message"]) == (1, True)


def test_credits_that_are_all_traded_leave_nothing_to_pay_under_the_reformed_rules():
    month = {"month": "2024-02"}
    monthly = [
        {"type": "market_month", **month, "targeted_cost": 0, "shared_cost": 0},
        {"type": "participant_month", **month, "participant": "ALPHA", "bilateral_credits_mw": 400},
    ]
    tables = tables_of([*LEAP_YEAR, reading("COAL", 0, FEBRUARY), *monthly], rules="reformed-2023")
    assert tables.statements["settlement_amount"].to_list() == [0]


def test_a_file_that_follows_the_rule_set_adds_to_its_changes(tmp_path):
    (tmp_path / "mine.toml").write_text("[[change]]\nfrom = 2025-10-01\nmax_factor = 4\n")
    parameters = load_rules(f"reformed-2023+{tmp_path}/mine.toml").on(parse_date("2025-10-01"))
    assert (parameters.price_spread, parameters.max_factor) == ("year", 4)


def test_the_new_parameters_change_a_fingerprint_only_where_they_are_used():
    fingerprints = [
        make_rules(overrides).fingerprint for overrides in ({}, {"price_spread": "year"}, {"storage_to": "21:00"})
    ]
    assert len(set(fingerprints)) == 3
    assert make_rules({"price_spread": "month"}).fingerprint == fingerprints[0]


def test_days_add_up_to_the_months_amounts_before_the_caps(tmp_path):
    next_day = [event | {"interval": at(48)} for event in TIGHT_EVENING if "interval" in event]
    events = write_events(tmp_path / "events.jsonl", [*TIGHT_EVENING, *next_day])
    assert call("replay", events, "--out", tmp_path / "out", "--participant", "ALPHA", "--month", "2022-11").code == 0
    days, (month,) = (read_csv(tmp_path / f"out/{name}.csv") for name in ("days", "statements"))
    assert [(row["trading_day"], row["status"], row["refunds"], row["rebate"]) for row in days] == [
        (day, "provisional", "3125", "625") for day in ("2022-11-15", "2022-11-16")
    ]
    assert (month["generation_refund"], month["rebate"]) == ("6250.00", "1250.00")


def test_the_output_marks_what_it_rests_on_and_only_that(tmp_path):
    def note_for(events):
        return call("replay", write_events(tmp_path / "events.jsonl", events), "--out", tmp_path / "out").stderr

    assert note_for(TIGHT_EVENING) == ""
    battery, spans = note_for([*BATTERY, reading("BESS", 0)]), note_for([*COAL, span(mw=1)])
    assert "[data] Batteries: they are obliged only in their window. [notes] " in battery
    assert "[assumed] Outage spans: an interval's outage is the mean" in spans
    assert "Batteries" not in spans and "spans" not in battery
    (note,) = tables_of([*LEAP_YEAR, reading("COAL", 0, FEBRUARY)], rules="reformed-2023").notes
    assert "[notes] Price: an interval's price is the year's price over the Capacity Year's intervals" in note


def test_ones_own_facilities_are_not_taken_for_the_market_in_silence(tmp_path):
    def is_told(events):
        done = call("replay", write_events(tmp_path / "events.jsonl", events), "--out", tmp_path / "out")
        return "has only ALPHA, whose facilities are taken for the whole market" in done.stdout

    assert is_told(COAL)
    assert not is_told([*COAL, {"type": "spare_capacity", "interval": NOW, "spare_mw": 900}])
    assert not is_told(TIGHT_EVENING)
