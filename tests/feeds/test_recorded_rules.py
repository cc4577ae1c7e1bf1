"""The `rules` event, in files and in the library."""

import json

import pytest
from jsonschema import Draft202012Validator
from msgspec.structs import replace

from tests.in_process import call
from tests.support import NOW, ROOT, TIGHT_EVENING, batches_of, facility, outage, read_csv, reading, write_events
from wem_refunds import calculate
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.recorded_rules import as_event, recorded_rules
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.engine.store.facts import Facts
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.rules.parameters import make_rules

CAPPED = make_rules({"max_factor": 2})
DATED = {
    "commencement": "0001-01-01",
    "add_holidays": ["9999-12-31"],
    "remove_holidays": ["2022-12-26"],
    "change": [{"from": "2023-01-01", "min_floor": 0.1 + 0.2}, {"from": "2020-01-01", "max_factor": float("inf")}],
}


def event_of(rules, revision=0):
    (event,) = to_batches([as_event(rules, "WEM", revision)])[0].events()
    return json.loads(json.dumps(event, allow_nan=False))


def with_parameters(**changed):
    event = event_of(CAPPED)
    return event | {"parameters": event["parameters"] | changed}


def test_every_rule_set_comes_back_with_its_fingerprint_and_matches_the_schema():
    schema = Draft202012Validator(json.loads((ROOT / "schemas/events/rules.json").read_text()))
    regimes = (ROOT / "streams/wem_refunds/rules/regimes").glob("*.toml")
    for rules in (make_rules(), make_rules(DATED), *map(load_rules, regimes)):
        schema.validate(event := event_of(rules))
        facts = Facts().merged(batches_of([event]))
        assert recorded_rules(facts).fingerprint == rules.fingerprint
    assert recorded_rules(facts, 99).formulas == 99
    assert recorded_rules(facts.merged(batches_of([{"type": "rules", "retracted": True, "revision": 1}]))) is None


@pytest.mark.parametrize(
    ("event", "reason"),
    [
        ({"type": "rules"}, "commencement is missing"),
        (event_of(CAPPED) | {"commencement": "2016-02-30"}, "commencement: 2016-02-30 is not a date"),
        (event_of(CAPPED) | {"holidays": [5]}, "holidays[0]: expected str"),
        (event_of(CAPPED) | {"parameters": 5}, "parameters: expected object"),
        (event_of(CAPPED) | {"changes": event_of(make_rules(DATED))["changes"][::-1]}, "in the order of their dates"),
        (with_parameters(max_factor=float("nan")), "parameters.max_factor: expected float >= 0"),
        (with_parameters(max_factor=float("inf")), "parameters.max_factor: expected float <="),
        (with_parameters(max_factor="lots"), "parameters.max_factor: invalid"),
        (with_parameters(outage_window=0), "parameters.outage_window: expected int >= 1"),
        (with_parameters(rebates="all"), "parameters.rebates: invalid"),
        (with_parameters(peak_from="25:00"), "not a time of day"),
        (with_parameters(min_floor=2), "min_floor must not exceed"),
        (with_parameters(max_factr=2), "unknown field max_factr"),
        (with_parameters(factor_curve=[[0, 0], [5e-324, 9]]), "moves by over"),
        (with_parameters(factor_curve=[[0, 0], [1, 9]], max_factor="uncapped"), "allow a factor of over"),
    ],
)
def test_rules_that_cannot_be_used_are_rejected_with_the_cause(event, reason):
    tables = calculate([event, *TIGHT_EVENING], allow_rejected=True)
    assert [reason in rejection.reason for rejection in tables.rejected] == [True], tables.rejected
    assert tables.factors["refund"][0] == 3125


@pytest.mark.parametrize("price", [0, 0.000001, 10_000_000])
def test_the_most_extreme_rules_that_are_accepted_can_be_calculated(price):
    curve = {"factor_curve": [[999, 1000], [1000, 1]], "max_factor": "uncapped", "benchmark_price": 1e7}
    rules = with_parameters(**curve, max_floor=1000, outage_window=1, eligibility_window=3 * 366 * 48)
    large = [facility("A", 100_000, price_per_mw_year=10_000_000), outage("A", 100_000), reading("A", 0)]
    tables = calculate([rules, *large, TIGHT_EVENING[0] | {"price_per_mw_year": price}])
    assert tables.factors["refund"][0] > 1e13
    assert tables.statements.height == 1


def test_a_files_rules_apply_unless_others_are_given(tmp_path):
    path = write_events(tmp_path / "backup.jsonl", [event_of(CAPPED, 2), event_of(make_rules(), 1), *TIGHT_EVENING])
    said = f"Rules recorded for WEM: {CAPPED.fingerprint}, which differ from the defaults in max_factor"
    done = call("replay", path, "--out", tmp_path / "a", "--strict")
    assert (done.code, said in done.stdout, read_csv(tmp_path / "a/factors.csv")[0]["refund"]) == (0, True, "2000")
    done = call("replay", path, "--out", tmp_path / "b", "--strict", "--rules", "default")
    assert (done.code, said in done.stdout, read_csv(tmp_path / "b/factors.csv")[0]["refund"]) == (1, False, "3125")
    (warning,) = read_csv(tmp_path / "b/warnings.csv")
    assert (warning["code"], "differ in max_factor" in warning["message"]) == ("rules-differ", True)
    assert said in call("validate", path).stdout
    assert "2,000" in call("explain", "COAL_1", NOW, path).stdout

    more = write_events(tmp_path / "more.jsonl", [outage("COAL_1", 0)])
    compared = call("compare", path, "--add", more, "--json", "--out", tmp_path / "c.html").json()
    assert (compared["a"]["refunds"], compared["a"]["rules"]) == ("2000.00", "recorded")

    tables = calculate(path)
    assert (tables.factors["refund"][0], tables.notes) == (2000, [said])
    assert [calculate(path, rules=given).factors["refund"][0] for given in ("default", {})] == [3125, 3125]


def test_the_event_restates_nothing_by_itself_and_its_warning_follows_the_rules_in_force():
    before = Market("WEM", Facts().merged(batches_of(TIGHT_EVENING)), make_rules())
    assert findings_of(before) == []
    market, affected = before.followed_by(before.facts.merged(batches_of([event_of(CAPPED)])), before.rules)
    assert (affected.days, affected.months, [finding.code for finding in findings_of(market)]) == (
        set(),
        set(),
        ["rules-differ"],
    )
    market, affected = market.followed_by(market.facts, replace(CAPPED, formulas=7))
    assert (len(affected.days), findings_of(market)) == (1, [])
