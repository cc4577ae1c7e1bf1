"""Spinning reserve payments. The issues paper has no worked example, so each figure is worked in a comment."""

import pytest

from wem_refunds.calculators.spinning_reserve import (
    Modelled,
    Period,
    ReserveInputs,
    ReserveInterval,
    availability_cost,
    spinning_reserve,
)
from wem_refunds.errors import RefundsError

MARGINS = ReserveInputs(peak=Period(margin=0.4), off_peak=Period(margin=0.5))


def row(clock="12:00", **changes):
    usual = {"balancing_price": 50, "reserve_mw": 210, "load_following_up_mw": 72, "contracted_mw": 38}
    return ReserveInterval(interval=f"2015-11-02T{clock}", **usual | changes)


def test_peak_runs_from_08_00_to_22_00():
    # 0.5 x $50 x (210 - 72 - 38) is $2,500 at a margin of 1.
    found = spinning_reserve(MARGINS, [row(clock) for clock in ("07:30", "08:00", "21:30", "22:00")])
    assert list(found.by_interval.values()) == [1250, 1000, 1000, 1250]


@pytest.mark.parametrize(("ramp_mw", "paid"), [(100, 1000), (310, 2000)])
def test_the_requirement_is_70_percent_of_the_largest_unit_or_the_ramp(ramp_mw, paid):
    found = spinning_reserve(MARGINS, [row(reserve_mw=None, largest_unit_mw=300, ramp_mw=ramp_mw)])
    assert found.total == pytest.approx(paid)


def test_contracts_are_spread_over_the_month_and_paid_when_no_other_reserve_is_needed():
    inputs = ReserveInputs(peak=Period(margin=0.4), off_peak=Period(margin=0.5), contract_payments_per_month=144_000)
    assert spinning_reserve(inputs, [row(reserve_mw=100)]).total == 144_000 / 1440


def test_the_margin_takes_off_all_of_load_following_up():
    # The paper's first error. $1,000 / $2,500 is 0.4; taking off only 47 MW would give $1,000 / $3,125, or 0.32.
    inputs = ReserveInputs(peak=Period(availability_cost=1000), off_peak=Period(margin=0.5))
    found = spinning_reserve(inputs, [row()])
    assert (found.margins["peak"], found.total) == pytest.approx((0.4, 1000))


def test_the_cost_of_load_rejection_reserve_is_not_taken_off_again():
    # The second error. Alone: 900 - 400 + 10 x 30 = 800. Beside LRR: 1,100. So 800 + 300 x 200 / 300.
    costs = {"generation_cost_with": 900, "generation_cost_without": 400, "cost_given_lrr": 1100}
    volumes = {"volume_with_mwh": 90, "volume_without_mwh": 100, "average_sr_mw": 200, "average_lrr_mw": 100}
    model = Modelled(system_marginal_price=30, **costs, **volumes)
    assert availability_cost(model) == 1000
    inputs = ReserveInputs(peak=Period(modelled=model), off_peak=Period(margin=0.5))
    assert spinning_reserve(inputs, [row()]).margins["peak"] == pytest.approx(0.4)


def test_repeated_intervals_and_unrecoverable_costs_are_refused():
    with pytest.raises(RefundsError, match="given twice"):
        spinning_reserve(MARGINS, [row(), row()])
    with pytest.raises(RefundsError, match="off_peak: no margin can recover"):
        spinning_reserve(ReserveInputs(peak=Period(margin=0.4), off_peak=Period(availability_cost=1)), [row()])
