"""Warnings as each command shows them, and the range of doubtful money."""

import json
import re
from decimal import Decimal

import pytest

from tests.feeds.march import CLEAN, EVENING, STEAM_RUNS, saved_in, scada
from tests.feeds.samples import SHORT_SCADA_HEADER
from tests.support import ROOT, TIGHT_EVENING, at, facility, only, outage, read_csv, reading, run, write_events
from wem_refunds import calculate
from wem_refunds.simulator import Simulator

OWN_DATA = CLEAN | {"scada.csv": scada(STEAM_RUNS)}


def test_strict_alone_makes_a_warning_change_the_exit_code(tmp_path):
    saved_in(tmp_path / "clean", CLEAN), saved_in(tmp_path / "own", OWN_DATA | {"prices.csv": CLEAN["prices.csv"][:-1]})
    for command in (["replay", "--out", tmp_path / "out"], ["validate"], ["explain", "KARRI", "2023-03"]):
        assert run(*command, tmp_path / "clean", "--strict").stderr == ""
        done = run(*command, tmp_path / "own")
        assert "no line end" in done.stderr + done.stdout
        run(*command, tmp_path / "own", "--strict", expect=1)
    assert [row["code"] for row in read_csv(tmp_path / "out/warnings.csv")] == ["maybe-cut-off", "missing-readings"]
    assert "[missing-readings]" in run("serve", tmp_path / "own", "--strict", expect=1).stderr


def test_a_simulated_market_and_the_examples_are_clean(tmp_path):
    assert calculate(Simulator(facilities=12, days=100).events()).warnings["message"].to_list() == []
    assert calculate(ROOT / "examples/evening.jsonl", ROOT / "examples/settlement.jsonl").warnings.is_empty()


def test_the_summary_and_the_explanation_say_how_high_refunds_could_be(tmp_path):
    """With TURBINE flat out nothing is spare, so the factor is 6. Idle, 1,000 MW is."""
    paths = saved_in(tmp_path / "in", OWN_DATA)
    done = run("replay", *paths, "--out", tmp_path)
    assert re.search(r"2023-03 +KARRI +\$8,166.67 +\$12,000.00", done.stdout)
    assert only(read_csv(tmp_path / "warnings.csv"))["dollars"] == "3833.33"
    assert (
        "refunds could be as high as: $12,000.00  · against $8,166.67"
        in run("explain", "KARRI", "2023-03", *paths).stdout
    )


def test_with_the_operators_spare_capacity_own_data_gives_the_right_refund_and_no_range(tmp_path):
    paths = saved_in(tmp_path, OWN_DATA | {"spare.csv": f"interval,spare_mw\n{EVENING},800\n{at(1, EVENING)},5\n"})
    tables = calculate(paths)
    assert tables.intervals.select("status", "spare_mw", "spare_min_mw").rows() == [("provisional", 800, 800)]
    assert tables.statements.row(1, named=True)["generation_refund"] == Decimal("11233.33")
    assert "Refunds could not be higher" in tables.warnings["message"][0]
    assert "spare_mw: 800 MW  [4.26.1(b)]  · the operator's own figure" in str(tables.explain("STEAM", EVENING))
    assert "as high as" not in str(tables.explain("KARRI", "2023-03"))


def test_the_range_stops_at_the_annual_cap():
    brief = [
        facility("COAL_1", 0, revision=1),
        facility("COAL_1", 400, effective_from=at(0)),
        facility("COAL_1", 0, effective_from=at(1)),
    ]
    assert "could be as high as $4,000.00" in calculate(TIGHT_EVENING[:7], brief).warnings["message"][0]


def test_the_truth_is_within_the_range_and_the_top_is_everyone_else_flat_out():
    events = list(Simulator(facilities=14, days=75).events())
    records = [event for event in events if event["type"] == "facility"]
    truth = calculate(events).statements.sort("generation_refund").row(-1, named=True)
    owner, month = truth["participant"], truth["month"]
    others = {own["facility"]: own for own in records if own["participant"] != owner}

    def refund(tables):
        row = only(tables.statements.to_dicts(), participant=owner, month=month)
        return row["generation_refund"] + row["dsp_refund"]

    def flat_out(event):
        record = others[event["facility"]]
        return event | {"energy_mwh": 0 if record["kind"] == "dsp" else record["credits_mw"] / 2}

    theirs = [event["type"] == "metering" and event["facility"] in others for event in events]
    own_data = calculate([event for event, other in zip(events, theirs, strict=True) if not other])
    highest = next(step.value for step in own_data.explain(owner, month).walk() if "as high as" in step.name)
    assert refund(own_data) < truth["generation_refund"] + truth["dsp_refund"] < highest
    assert highest == refund(calculate([flat_out(e) if other else e for e, other in zip(events, theirs, strict=True)]))
    assert f"{owner}'s for" in only(own_data.warnings.to_dicts())["message"]


def test_a_year_of_untidy_files_fits_on_a_screen(tmp_path):
    days = {
        f"{n}.csv": f"{SHORT_SCADA_HEADER}{when},STEAM,1\n{when},STEAM,2\n{when},X{n},\n"
        for n in range(365)
        for when in [at(48 * n, EVENING)]
    }
    saved_in(tmp_path / "in", CLEAN | days)
    lines = run("replay", tmp_path / "in", "--out", tmp_path / "out").stderr.splitlines()
    assert 4 <= len(lines) <= 8
    assert only(read_csv(tmp_path / "out/warnings.csv"), code="blank-value")["count"] == "365"


@pytest.mark.parametrize("kind", ["forced", "planned"])
def test_compare_says_that_an_outage_tomorrow_has_no_results_to_change(tmp_path, kind):
    added = write_events(tmp_path / "added.jsonl", [outage("STEAM", 500, at(48, EVENING), kind)])
    done = run("compare", *saved_in(tmp_path, CLEAN), "--add", added, "--out", tmp_path / "r.html", "--json")
    assert "the added events fall in 1 interval with no results" in done.stderr
    assert "no results" in json.loads(done.stdout)["warnings"][0]["message"]
    assert "with no results" in (tmp_path / "r.html").read_text()


def test_replay_writes_the_month_and_participant_asked_for_and_warns_of_a_slip(tmp_path):
    more = write_events(tmp_path / "april.jsonl", [reading("STEAM", 1, "2023-04-07T18:00")])
    replay = ("replay", *saved_in(tmp_path / "in", CLEAN), more, "--out", tmp_path)
    run(*replay, "--month", "2023-03", "--participant", "karri")
    assert [(row["month"], row["participant"]) for row in read_csv(tmp_path / "statements.csv")] == [
        ("2023-03", "KARRI")
    ]
    assert [row["facility"] for row in read_csv(tmp_path / "factors.csv")] == ["STEAM"]
    assert "[ignored-option] --participant KARI matches no row" in run(*replay, "--participant", "kari").stderr


def test_diff_says_which_way_it_took_a_credit(tmp_path):
    files = {
        "ours.csv": "month,participant,net\n2023-03,KARRI,-5.00\n",
        "theirs.csv": "Month,Participant,Net\n2023-03,KARRI,5.00 CR\n",
    }
    assert "[sign-guessed]" in run("diff", *saved_in(tmp_path, files)).stderr
