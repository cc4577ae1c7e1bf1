"""Each boundary of the factor and eligibility rules, from both sides."""

import pytest

from tests.support import NOW, TIGHT_EVENING, at, calculate, facility, only, outage, reading
from wem_refunds.errors import RefundsError
from wem_refunds.rules.parameters import make_rules

DSP = {"kind": "dsp", "relevant_demand_mw": 30, "min_load_mw": 4, "max_hours": 8}


def factor_row(events, interval=NOW, code="UNIT", **overrides):
    return only(calculate(events, **overrides)["factors"], facility=code, interval=interval)


def test_spare_capacity_of_1125_mw_gives_a_factor_of_3_125():
    (interval,) = calculate(TIGHT_EVENING)["intervals"]
    assert (interval["spare_mw"], interval["dynamic_factor"], interval["status"]) == (1125, 3.125, "complete")


@pytest.mark.parametrize(
    ("spare_mw", "factor"), [(749, 6), (750, 6), (751, 5.992333), (1499, 0.257667), (1500, 0.25), (4000, 0.25)]
)
def test_the_refund_factor_runs_from_six_down_to_the_floor(spare_mw, factor):
    assert factor_row([facility("UNIT", spare_mw), reading("UNIT", 0)])["refund_factor"] == factor


@pytest.mark.parametrize(("age", "dispatchable"), [(4319, 0.999769), (4320, 1)])
def test_a_forced_outage_counts_for_4320_intervals(age, dispatchable):
    events = [facility("UNIT", 100), outage("UNIT", 100, at(-age)), reading("UNIT", 0)]
    assert factor_row(events)["dispatchable"] == dispatchable


@pytest.mark.parametrize(("age", "eligible"), [(1439, True), (1440, False)])
def test_running_makes_a_generator_eligible_for_1440_intervals(age, eligible):
    events = [facility("UNIT", 100), reading("UNIT", 0.000001, at(-age)), reading("UNIT", 0)]
    assert factor_row(events)["eligible"] is eligible


@pytest.mark.parametrize(("age", "warm"), [(4318, False), (4319, True)])
def test_an_interval_is_warm_once_a_whole_window_of_history_exists(age, warm):
    assert factor_row([facility("UNIT", 100), reading("UNIT", 0, at(-age)), reading("UNIT", 0)])["warm"] is warm


@pytest.mark.parametrize(("energy_mwh", "eligible"), [(14.999999, True), (15, False)])
def test_a_dispatched_dsp_is_eligible_only_if_it_went_below_its_relevant_demand(energy_mwh, eligible):
    dispatch = {"type": "dispatch", "facility": "UNIT", "interval": NOW, "dispatched": True}
    assert factor_row([facility("UNIT", 20, **DSP), reading("UNIT", energy_mwh), dispatch])["eligible"] is eligible


def test_a_missing_reading_makes_the_interval_provisional_and_bounds_its_spare_capacity():
    events = [facility("A", 100), facility("B", 300), reading("A", 10)]
    (interval,) = calculate(events)["intervals"]
    assert (interval["status"], interval["missing"]) == ("provisional", ["B"])
    assert (interval["spare_min_mw"], interval["spare_mw"]) == (80, 380)


def test_an_interval_with_no_reading_has_no_rows():
    assert calculate([facility("UNIT", 100), outage("UNIT", 50)])["intervals"] == []


@pytest.mark.parametrize(
    ("interval", "factor"),
    [
        ("2016-01-25T21:30:00+08:00", 4),
        ("2016-01-25T22:00:00+08:00", 0.5),
        ("2016-01-26T08:00:00+08:00", 1.5),  # Australia Day
        ("2016-02-01T07:30:00+08:00", 0.5),  # Still January's last Trading Day
        ("2016-02-01T08:00:00+08:00", 6),
        ("2016-10-01T07:30:00+08:00", 0.25),
        ("2016-10-01T08:00:00+08:00", 6),
    ],
)
def test_the_refund_table_applies_until_commencement(interval, factor):
    assert factor_row([facility("UNIT", 100), reading("UNIT", 0, interval)], interval)["refund_factor"] == factor


def test_a_dated_change_applies_from_the_start_of_its_trading_day():
    before, after = "2022-11-16T07:30:00+08:00", "2022-11-16T08:00:00+08:00"
    events = [facility("UNIT", 100), reading("UNIT", 0, before), reading("UNIT", 0, after)]
    rows = calculate(events, change=[{"from": "2022-11-16", "max_factor": 4}])["factors"]
    assert [row["refund_factor"] for row in rows] == [6, 4]


@pytest.mark.parametrize(
    ("overrides", "named"),
    [
        ({"max_facter": 5}, "max_facter"),
        ({"outage_window": 0}, "outage_window"),
        ({"commencement": "soon"}, "commencement"),
        ({"factor_curve": [[1500, 1], [750, 6]]}, "factor_curve"),
        ({"change": [{"max_factor": 5}]}, "from"),
    ],
)
def test_a_bad_parameter_is_named(overrides, named):
    with pytest.raises(RefundsError, match=named):
        make_rules(overrides)


@pytest.mark.parametrize(
    ("statements", "spare_mw"),
    [
        ([reading("UNIT", 10, revision=2), reading("UNIT", 20, revision=1)], [80]),
        ([reading("UNIT", 10), reading(" unit ", "20", "2022-11-15T09:00:00Z")], [60]),
        (
            [
                {"type": "metering", "facility": "UNIT", "interval": NOW, "retracted": True, "revision": 1},
                reading("UNIT", 5),
            ],
            [],
        ),
    ],
    ids=["the highest revision stands", "of equals the later stands", "a retraction keeps its revision"],
)
def test_which_event_wins_when_several_give_the_same_fact(statements, spare_mw):
    assert [row["spare_mw"] for row in calculate([facility("UNIT", 100), *statements])["intervals"]] == spare_mw
