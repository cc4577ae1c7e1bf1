"""The price curves, against figures published in the RC_2013_20 report and the 2019 pricing report."""

import json

import pytest

from tests.calculators.published_prices import published_prices
from tests.support import PRICE, TIGHT_EVENING, only, run
from wem_refunds.calculators.price import PriceInputs, reserve_capacity_price
from wem_refunds.errors import RefundsError


def price(**inputs):
    return reserve_capacity_price(PriceInputs(**inputs))


@pytest.mark.parametrize(
    ("curve", "benchmark", "surplus", "expected"),
    [
        ("flat", 200_000, 0.2, 170_000),
        ("proportional", 163_900, -0.01, 139_315),
        ("proportional", 163_900, 0.11, 125_509),
        ("rc-2013-20", 176_800, 0, 174_813),
        ("rc-2013-20", 164_800, -0.01, 168_633),
        ("rc-2013-20", 100_000, -0.5, 110_000),
        ("steep", 153_600, 0.08, 105_003),
        ("steep", 100_000, -0.02, 110_000),
        ("three-point", 100_000, -0.1, 130_000),
        ("three-point", 153_600, 0.01, 187_392),
        ("three-point", 153_600, 0.13, 65_280),
        ("three-point", 100_000, 0.4, 0),
    ],
)
def test_each_curve_and_its_limits(curve, benchmark, surplus, expected):
    assert price(curve=curve, benchmark=benchmark, surplus=surplus).price_per_mw_year == pytest.approx(
        expected, abs=0.5
    )


def test_all_174_published_prices():
    rows = list(published_prices())
    assert len(rows) == 174
    for curve, benchmark, surplus, published, tolerance in rows:
        found = price(curve=curve, benchmark=benchmark, surplus=surplus).price_per_mw_year
        assert abs(found - published) <= tolerance, (curve, benchmark, surplus)


@pytest.mark.parametrize(
    ("benchmark", "requirement", "credits", "uncontracted", "table_d1", "table_d3"),
    [
        (173_400, 5146, 5258.6, 2316.0, 9.3, -8.0),
        (164_100, 5191, 5493.5, 2103.9, 26.0, -7.0),
        (238_500, 5501, 5995.6, 2258.4, 62.5, -7.2),
        (240_600, 5312, 6086.8, 2049.7, 105.1, 23.6),
        (157_000, 5119, 5683.3, 1910.0, 50.0, 7.3),
    ],
)
def test_the_cost_of_excess_capacity_in_millions(benchmark, requirement, credits, uncontracted, table_d1, table_d3):
    year = {"benchmark": benchmark, "requirement": requirement, "credits": credits}
    for curve, published in (("proportional", table_d1), ("rc-2013-20", table_d3)):
        cost = price(curve=curve, contracted_mw=credits - uncontracted, **year).cost_of_excess
        assert round(cost / 1e6, 1) == published


def test_the_price_of_2014_15_needs_other_credits_than_table_d1_gives():
    year = {"curve": "proportional", "benchmark": 163_900, "requirement": 5308}
    assert price(credits=5862.7, **year).price_per_mw_year > 126_000
    assert price(credits=6040.161, **year).price_per_mw_year == pytest.approx(122_428, abs=0.5)


@pytest.mark.parametrize(
    ("curve", "costs"),
    [
        ("proportional", [825_965_780, 815_695_179, 805_960_435]),
        ("rc-2013-20", [815_543_793, 788_686_800, 765_437_463]),
    ],
)
def test_the_cost_to_retailers(curve, costs):
    market = {"curve": curve, "benchmark": 163_900, "credits": 6000, "contracted_share": 0.5, "contract_price": 0.9}
    assert [round(price(surplus=surplus, **market).cost_to_retailers) for surplus in (0.09, 0.12, 0.15)] == costs


@pytest.mark.parametrize(
    ("year", "benchmark", "credits", "requirement", "expected"),
    [(1, 161_400, 5604, 5569, (142_981, 746_891_151)), (2, 165_400, 5629, 5728, (162_636, 796_023_649))],
)
def test_the_three_year_blend(year, benchmark, credits, requirement, expected):
    market = {"benchmark": benchmark, "credits": credits, "requirement": requirement}
    contracts = {"contracted_share": 0.7, "contract_price": 0.8}
    found = price(curve="rc-2013-20", blend_from="proportional", year=year, **market, **contracts)
    assert (round(found.price_per_mw_year), round(found.cost_to_retailers)) == expected


def test_another_slope_gives_the_working_papers_targeted_and_shared_cost():
    found = price(curve="rc-2013-20", benchmark=163_900, surplus=0.15, slope=3.25, offset=0).price_per_mw_year
    assert [round(found * mw) for mw in (1, 5773 * 0.5, 5773 * 0.15)] == [121_203, 349_853_503, 104_956_051]


@pytest.mark.parametrize(
    ("surplus", "whose", "expected"),
    [
        (0, {"facility": "existing", "year": 10}, 135_000),
        (0.2, {"facility": "existing", "year": 1, "cpi": 1.1}, 121_000),
        (0.2, {"facility": "existing", "year": 11}, 37_500),
        (0.2, {"facility": "new", "year": 5, "locked_price": 190_000}, 190_000),
        (0.2, {"facility": "new", "year": 6, "locked_price": 190_000}, 37_500),
        (0.2, {"facility": "dsp"}, 37_500),
    ],
)
def test_the_band_and_the_lock_in(surplus, whose, expected):
    found = price(curve="three-point", benchmark=150_000, surplus=surplus, **whose)
    assert found.facility_price_per_mw_year == pytest.approx(expected)


def test_an_auction_price_stands_in_for_the_curve_even_at_0():
    assert price(curve="flat", benchmark=100_000, auction_price=96_000).monthly_price == 8000
    assert price(curve="flat", benchmark=100_000, auction_price=0).price_per_mw_year == 0


@pytest.mark.parametrize(
    ("inputs", "said"),
    [
        ({"credits": 5000, "requirement": 0}, "requirement must be above 0"),
        ({"surplus": 6}, "surplus must be at most 1. It is a fraction"),
        ({"surplus": float("nan")}, "surplus must be"),
        ({"credits": 5000}, "give surplus, or both credits and requirement"),
        ({"auction_price": 110_001}, "auction_price must be at most 1.1 x benchmark"),
        ({"surplus": 0, "facility": "dsp", "locked_price": 1, "year": 1}, "locked_price is only for a new generator"),
    ],
)
def test_impossible_inputs_are_named(inputs, said):
    with pytest.raises(RefundsError, match=said):
        price(curve="three-point", benchmark=100_000, **inputs)


def test_the_command_gives_json_and_a_plot(tmp_path):
    options = ("--curve", "proportional", "--benchmark", 240_000, "--credits", 5100, "--requirement", 5000)
    found = json.loads(run("price", *options, "--json", "--plot", tmp_path / "curves.html").stdout)
    assert (found["price_per_mw_year"], found["monthly_price"]) == pytest.approx((200_000, 200_000 / 12))
    assert "three-point" in (tmp_path / "curves.html").read_text()


def test_a_published_price_replaces_the_one_in_the_stream(cluster):
    cluster.publish(TIGHT_EVENING)
    doubled = 2 * PRICE["price_per_mw_year"]
    options = ("--benchmark", 400_000, "--auction-price", doubled, "--publish")
    assert "capacity" in cluster.run("price", *options, expect=2).stderr
    cluster.run("price", *options, "--capacity-year", 2022)
    cluster.work()
    assert only(cluster.rows("statements")[-3:], participant="ALPHA")["generation_refund"] == "6250.00"
