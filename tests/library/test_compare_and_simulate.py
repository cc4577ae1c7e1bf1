"""`compare`, `simulate` and `rule_sets` give what the commands do."""

import json
from datetime import date, datetime

import numpy as np
import polars as pl
import pytest

from tests.feeds.samples import SCADA_HEADER
from tests.in_process import call
from tests.support import TIGHT_EVENING, at, outage, write_events
from wem_refunds import RefundsError, RejectedInputError, calculate, compare, rule_sets, simulate

# The operator's later issue says that nothing was out, and the added outage must still count.
EVENING = [*TIGHT_EVENING, outage("COAL_1", 0, revision=1_700_000_000)]
TRIP = [outage("COAL_1", 100), outage("COAL_1", 100, at(500))]


@pytest.fixture(autouse=True)
def in_a_folder_with_the_input(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events(tmp_path / "evening.jsonl", EVENING)
    write_events(tmp_path / "tight.jsonl", TIGHT_EVENING)
    write_events(tmp_path / "trip.jsonl", TRIP)


def as_json(frame):
    return json.loads(json.dumps(frame.to_dicts(), default=str))


def assert_same_as_command(found, *arguments):
    printed = call("compare", *arguments, "--json").json()
    assert as_json(found.participants) == printed["participants"]
    assert found.participants["gain"].max() > 0
    for label, side in zip("ab", as_json(found.sides), strict=True):
        assert (side["refunds"], side["unallocated"]) == (printed[label]["refunds"], printed[label]["unallocated"])
        exposures = found.exposure_per_mw.select("facility", label).drop_nulls()
        assert dict(exposures.rows()) == printed[label]["exposure_per_mw"]
    assert as_json(found.warnings) == printed["warnings"]
    return printed


def test_two_rule_sets_are_compared_as_the_command_does():
    found = compare("tight.jsonl", rules=("proposal-2011-uncapped+no-rebates", "default"))
    printed = assert_same_as_command(
        found, "tight.jsonl", "--rules", "proposal-2011-uncapped+no-rebates", "--rules", "default"
    )
    assert found.notes == printed["notes"] != []
    assert found.sides["rules"].to_list() == [printed["a"]["rules"], printed["b"]["rules"]]
    assert "Who gains and who loses under B" in found.html()
    assert repr(found).startswith("<Comparison of proposal-2011-uncapped+no-rebates and default: 2 participants")


@pytest.mark.parametrize("add", ["trip.jsonl", ["trip.jsonl"], TRIP, pl.DataFrame(TRIP)], ids=lambda add: type(add))
@pytest.mark.parametrize("rules", [None, "rc-2013-20"])
def test_added_events_replace_any_revision_as_with_the_command(add, rules):
    found = compare(iter(EVENING), add=add, rules=rules)
    assert_same_as_command(found, "evening.jsonl", "--add", "trip.jsonl", *["--rules", rules] * bool(rules))
    assert "outside-results" in found.warnings["code"]


def test_an_added_table_replaces_readings_as_with_the_command(tmp_path):
    (tmp_path / "scada.csv").write_text(SCADA_HEADER + "2022-11-15,19,2022-11-15 17:00:00,BETA,GAS_1,1,2,\n")
    found = compare("tight.jsonl", add=pl.read_csv("scada.csv"))
    assert_same_as_command(found, "tight.jsonl", "--add", "scada.csv")


def test_rules_may_be_keys(tmp_path):
    (tmp_path / "low.toml").write_text("max_factor = 2\n")
    found = compare(TIGHT_EVENING, rules=[{}, {"max_factor": 2}])
    assert_same_as_command(found, "tight.jsonl", "--rules", "default", "--rules", tmp_path / "low.toml")
    assert found.sides["title"][1] == "The default rules, with max_factor = 2"


def test_a_rejected_added_event_is_named_as_added():
    add = [*TRIP, {"type": "outage"}]
    with pytest.raises(RejectedInputError, match="add, event 3"):
        compare(EVENING, add=add)
    assert [rejection.source for rejection in compare(EVENING, add=add, allow_rejected=True).rejected] == [
        "add, event 3"
    ]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "give a pair of rules"),
        ({"rules": "no-rebates"}, "give a pair of rules"),
        ({"rules": ["default"] * 3, "add": TRIP}, "give a pair of rules"),
        ({"rules": ("default", "nope")}, "nope is neither a file nor a rule set"),
        ({"rules": ("default", None)}, "rules must be a rule set's name"),
        ({"rules": ("default", {"nope": 1})}, "the rules cannot be used"),
        ({"add": 5}, "add must be events"),
        ({"add": "absent.jsonl"}, "absent.jsonl"),
        ({"add": TRIP, "market": "other"}, "there is no market OTHER"),
        ({"add": TRIP, "market": " "}, "market: the code is empty"),
        ({"add": TRIP, "decimal": "dot"}, "decimal must be"),
    ],
)
def test_compare_says_what_is_wrong_with_an_argument(arguments, said):
    with pytest.raises(RefundsError, match=said):
        compare(EVENING, **arguments)


@pytest.mark.parametrize(
    ("arguments", "flags"),
    [
        ({}, ""),
        ({"seed": np.int64(7), "today": True, "market": "other"}, "--seed 7 --today --market other"),
        ({"start": "2021-03-05"}, "--start 2021-03-05"),
        ({"start": date(2021, 3, 5)}, "--start 2021-03-05"),
        ({"start": datetime.fromisoformat("2021-03-05T09:00")}, "--start 2021-03-05"),
    ],
)
def test_simulate_gives_the_commands_events_each_time_it_is_read(tmp_path, arguments, flags):
    assert call("simulate", "--out", "made.jsonl", "--days", 2, "--facilities", 9, *flags.split()).code == 0
    events = simulate(days=2, facilities=9, **arguments)
    written = list(map(json.loads, (tmp_path / "made.jsonl").read_text().splitlines()))
    assert list(events) == list(events) == written


def test_simulated_events_can_be_calculated():
    assert calculate(simulate(days=2, facilities=8)).intervals.height == 96


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"days": 0}, "days must be a whole number, 1 or more, not 0"),
        ({"days": 1.5}, "days must be a whole number"),
        ({"facilities": 7}, "facilities must be a whole number, 8 or more"),
        ({"seed": None}, "seed must be a whole number, 0 or more"),
        ({"start": "soon"}, "start must be a date"),
        ({"start": 2022}, "start must be a date"),
        ({"start": "1990-01-01"}, "^start and days must keep the run within 2001 to 2097"),
        ({"market": "A|B"}, "market: "),
        ({"market": None}, "market must be a code"),
    ],
)
def test_simulate_refuses_a_bad_argument_before_any_event_is_read(arguments, said):
    with pytest.raises(RefundsError, match=said):
        simulate(**arguments)


def test_the_rule_sets_are_those_that_the_command_offers_under_the_same_titles():
    offered = call("compare", "tight.jsonl", "--rules", "nope", "--rules", "nope").stderr.strip().split("are: ")[1]
    assert sorted(rule_sets()) == sorted(offered.split(", "))
    printed = call("compare", "tight.jsonl", "--rules", "default", "--rules", "no-rebates").stdout
    assert f"A: {rule_sets()['default']}. " in printed
    assert f"B: {rule_sets()['no-rebates']}. " in printed
