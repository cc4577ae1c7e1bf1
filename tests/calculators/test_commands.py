"""The benchmark price and the value of customer reliability, and what all the calculators' commands share."""

import json
import re

import pytest

from tests.support import ROOT, run

EXAMPLES = ROOT / "examples"
COMMANDS = {
    "price": ["--config", "price.toml"],
    "benchmark-price": ["benchmark.toml"],
    "security": ["security.toml", "security-metering.csv", "--temperatures", "temperatures.csv"],
    "spinning-reserve": ["spinning-reserve.toml", "spinning-reserve.csv"],
    "vcr": ["vcr.toml"],
}


def result(*arguments):
    return json.loads(run(*arguments, "--json", cwd=EXAMPLES).stdout)


def test_the_benchmark_price_of_an_example_worked_without_the_code(tmp_path):
    (tmp_path / "plant.toml").write_text("""
        power_station_cost_per_mw = 800000
        margin = 0.25
        credits_mw = 100
        fixed_fuel_cost = 6000000
        land_cost = 1000000
        fixed_om_per_mw_year = 30000
        connection_costs_per_mw = [270000, 160000, 150000, 110000, 150000]
        risk_free_rate = 0.07
        inflation = 0.02
        debt_risk_premium = 0.01375
        tax_rate = 0.4
        equity_beta = 0.55
        debt_share = 0.3
    """)
    found = result("benchmark-price", tmp_path / "plant.toml")
    # (7 x 270 + 5 x 160 + 3 x 150 + 110 + 150) / 17 = 200 thousand, and 15% more.
    assert found["transmission_cost_per_mw"] == pytest.approx(230_000)
    # Re = 0.07 + 0.55 x 0.06 and Rd = 0.07 + 0.01375 + 0.00125. Then 0.103 x 0.7 / (1 - 0.4 x 0.75) + 0.085 x 0.3.
    assert [found[name] for name in ("return_on_equity", "return_on_debt", "nominal_wacc")] == pytest.approx(
        [0.103, 0.085, 0.1285]
    )
    real = 0.1085 / 1.02
    assert found["real_wacc"] == pytest.approx(real)
    # (1,000,000 + 230,000) x 100 + 7,000,000 = 130 million, and half a year's interest.
    capital = 130e6 * (1 + real) ** 0.5
    assert found["capital_cost"] == pytest.approx(capital)
    assert found["price_per_mw_year"] == pytest.approx(30_000 + capital * real / (1 - (1 + real) ** -15) / 100)


def test_each_earlier_connection_cost_is_escalated_a_year_more(tmp_path):
    escalation = "connection_escalation_rate = 0.1\nconnection_escalation_years = 1\n"
    text = re.sub(r"\[140000.*\]", "[1700, 0, 1700, 0, 0]", (EXAMPLES / "benchmark.toml").read_text())
    (tmp_path / "plant.toml").write_text(escalation + text)
    # 1.15 x (700 x 1.1 + 300 x 1.331)
    assert result("benchmark-price", tmp_path / "plant.toml")["transmission_cost_per_mw"] == pytest.approx(1344.695)


def test_the_published_value_of_customer_reliability():
    found = result("vcr", "vcr.toml")
    assert [round(value, 2) for value in found["by_segment"].values()] == [28.96, 49.67, 36.63, 59.74]
    assert round(found["value_per_kwh"], 2) == 43.72


@pytest.mark.parametrize("command", COMMANDS)
def test_a_calculator_gives_json_without_loading_faust_or_kafka(command):
    done = run(command, *COMMANDS[command], "--json", cwd=EXAMPLES, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert json.loads(done.stdout)
    loaded = set(re.findall(r"\| +(\w+)", done.stderr))
    assert "typer" in loaded
    assert not loaded & {"faust", "confluent_kafka", "aiokafka"}


@pytest.mark.parametrize(
    ("command", "file", "old", "new", "said"),
    [
        ("benchmark-price", "benchmark.toml", "rate = 0.04", "rate = 4", "risk_free_rate must be at most 0.5. It is a"),
        ("benchmark-price", "benchmark.toml", "land_cost = 2500000", "", "land_cost is missing"),
        ("benchmark-price", "benchmark.toml", "equity_beta", "beta", "beta is not an input here"),
        ("benchmark-price", "benchmark.toml", "credits_mw = 150", "credits_mw = 0", "credits_mw must be above 0"),
        ("benchmark-price", "benchmark.toml", "0.025", "2.5%", "not valid TOML"),
        ("vcr", "vcr.toml", "weight = 0.08", "weight = 0.8", "weights add up to 1.72"),
        ("security", "security.toml", '"PEAK_1"', '"PEAK_2"', "no readings for PEAK_2"),
        ("security", "temperatures.csv", ",36", ",97", "temperature_c must be at most 60"),
        ("spinning-reserve", "spinning-reserve.toml", "0.36", "36", "peak.margin must be at most 1"),
        ("spinning-reserve", "spinning-reserve.csv", ",45,", ",,", "balancing_price is missing"),
    ],
)
def test_a_bad_input_is_named(tmp_path, command, file, old, new, said):
    text = (EXAMPLES / file).read_text()
    assert old in text
    (tmp_path / file).write_text(text.replace(old, new))
    arguments = [tmp_path / file if name == file else name for name in COMMANDS[command]]
    done = run(command, *arguments, cwd=EXAMPLES, expect=2)
    assert said in done.stderr
    assert not done.stdout
