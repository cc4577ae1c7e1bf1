"""Reserve Capacity Security. The Market Procedure has no worked example, so each figure is worked in a comment."""

import pytest

from tests.support import NOW
from wem_refunds.calculators.security import SecurityInputs, assess_security
from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import parse_interval, stamp

FIRST = parse_interval(NOW)
SCHEDULED = {"kind": "scheduled", "temperature_curve": [(15, 132), (41, 120), (45, 116)]}
DSP = {"kind": "dsp", "relevant_demand_mw": 150}


def by_interval(values, first=FIRST):
    return {first + n: value for n, value in enumerate(values) if value is not None}


def assess(mwh=(), celsius=(41,) * 9, first=FIRST, loads=None, **inputs):
    usual = {"facility": "A", "capacity_year": 2022, "reason": "new", "benchmark_price": 160_000}
    usual |= {"certified_mw": 120, "credits_mw": 100, "commercial_operation": True, **SCHEDULED}
    readings = {"A": by_interval(mwh, first), **(loads or {})}
    return assess_security(SecurityInputs(**usual | inputs), readings, by_interval(celsius, first))


@pytest.mark.parametrize(
    ("inputs", "amounts"),
    [
        # A quarter of $160,000 is $40,000 a MW: on 120 MW certified, then on 100 MW of credits.
        ({}, (4_800_000, 4_000_000)),
        # Only the upgrade's 30 MW, of which 10 MW won credits.
        ({"reason": "upgraded", "upgraded_mw": 30}, (1_200_000, 400_000)),
        # A quarter of 100 MW x $120,000.
        ({"reason": "dsp_yearly", "capacity_price": 120_000, **DSP}, (3_000_000, 3_000_000)),
        ({"provided_before": True}, (0, 0)),
        ({"reason": "none"}, (0, 0)),
    ],
)
def test_the_amount(inputs, amounts):
    found = assess(**inputs)
    assert (found.due, found.amount, found.recalculated_amount) == (any(amounts), *amounts)


@pytest.mark.parametrize(
    ("inputs", "levels"),
    [
        ({}, (100, 90)),
        # 60 MW x 100 / 120.
        ({"kind": "relevant_level", "required_level_mw": 60}, (50, 45)),
        # 150 - 100, and 150 - 90.
        (DSP, (50, 60)),
    ],
)
def test_the_required_level(inputs, levels):
    found = assess(**inputs)
    assert (found.required_level_mw, found.required_level_90_mw) == pytest.approx(levels)


def test_a_cooler_interval_must_reach_a_higher_level():
    # At 28 degrees the curve gives 126 MW, so the levels are 105 MW (52.5 MWh) and 94.5 MW (47.25 MWh).
    found = assess([47.24, 47.25, 52.49, 52.5, 52.5], [28] * 5)
    assert (found.passed_90_at, found.passed_100_at) == (stamp(FIRST + 2), stamp(FIRST + 4))
    assert found.second_highest_mwh == 52.5
    assert found.outcome.startswith("returnable now")


@pytest.mark.parametrize(
    ("mwh", "inputs", "outcome"),
    [
        ([45, 45], {}, "returned after"),
        ([50, 44], {}, "held"),
        ([50, 44], {"year_ended": True}, "drawn"),
        ([50, 44], {"year_ended": True, "expert_report": True}, "returned after"),
        ([50, 50], {"year_ended": True, "commercial_operation": False}, "drawn"),
        ([], {"year_ended": True}, "undecided"),
        ([50, 50], {"year_ended": True, "celsius": [41, None]}, "undecided"),
        ([50, 50], {"year_ended": True, "first": parse_interval("2023-10-01T07:30")}, "drawn"),
    ],
)
def test_the_outcome(mwh, inputs, outcome):
    assert assess(mwh, **inputs).outcome.startswith(outcome)


def test_a_dsp_passes_by_consuming_less_outside_its_exclusions():
    assert assess([30, 25, 31, 25], **DSP).passed_100_at == stamp(FIRST + 3)
    excluded = [(stamp(FIRST + 1), stamp(FIRST + 2))]
    found = assess([30, 25, 31, 25], excluded_intervals=excluded, **DSP)
    assert (found.passed_90_at, found.passed_100_at) == (stamp(FIRST + 3), None)
    # Without a 20 MW load the level is 30 MW, or 15 MWh: 40 - 25 meets it, and 40 - 24 does not.
    found = assess([40, 40, 40], loads={"L": by_interval([25, 24, 25])}, excluded_loads={"L": 20}, **DSP)
    assert found.passed_100_at == stamp(FIRST + 2)


def test_drawn_money_meets_supplementary_contracts_first_and_the_rest_is_shared_to_the_cent():
    found = assess([0, 0], year_ended=True, supplementary_cost=3_000_000, ircr_mw={"X": 5, "Y": 5, "Z": 5})
    assert (found.to_supplementary_contracts, found.to_customers) == (3_000_000, 1_000_000)
    assert found.by_customer == {"X": 333_333.34, "Y": 333_333.33, "Z": 333_333.33}


@pytest.mark.parametrize(
    ("inputs", "said"),
    [
        ({"kind": "dsp"}, "relevant_demand_mw is missing"),
        ({"credits_mw": 121}, "credits_mw must be at most certified_mw"),
        ({"temperature_curve": [(15, 132), (40, 120)]}, "temperature_curve must reach 41"),
    ],
)
def test_impossible_inputs_are_named(inputs, said):
    with pytest.raises(RefundsError, match=said):
        assess(**inputs)
