"""How much of an explanation is shown, and how."""

import pytest

from tests.audit.explaining import explained
from tests.in_process import call
from tests.support import NOW, TIGHT_EVENING, at, facility, outage, reading
from wem_refunds import calculate
from wem_refunds.audit.tree import Step
from wem_refunds.simulator import Simulator

FLICKERING = [outage("COAL_1", 10 + n % 2, at(-n)) for n in range(1, 201)]


def test_dollars_are_in_cents_but_rates_and_json_keep_their_decimals(tmp_path):
    events = [*TIGHT_EVENING, outage("COAL_1", 80, revision=1)]
    text = explained(tmp_path, f"COAL_1 {NOW}", events)
    for line in ("refund: $2,377.33  ", "refund_rate: $29.716667/MW", "rate 29.716667 x", "pool $2,377.33 x"):
        assert line in text
    refund, rebate = explained(tmp_path, f"COAL_1 {NOW} --json", events)["explanation"]["steps"][1:]
    assert refund["value"] == 2377.333333
    assert "pool $2,377.333333 x" in rebate["formula"]


@pytest.mark.parametrize(("value", "text"), [(1.005, "$1.01"), (-2.5, "-$2.50"), (-0.001, "$0.00"), (None, "unknown")])
def test_cents_are_rounded_as_statements_are(value, text):
    assert str(Step("x", value, "$")) == f"x: {text}"


def test_depth_hides_deeper_steps_and_says_so(tmp_path):
    lines = explained(tmp_path, "ALPHA 2022-11 --depth 1", TIGHT_EVENING).splitlines()
    assert [line.split(":")[0] for line in lines[1:]] == ["├─ net", "├─ cap_relief", "└─ capacity_payment"]
    assert [line.endswith("hidden)") for line in lines] == [False, True, False, True]
    top = explained(tmp_path, "ALPHA 2022-11 --depth 0 --json", TIGHT_EVENING)["explanation"]
    assert "steps" not in top
    assert top["hidden_steps"] == len(list(calculate(TIGHT_EVENING).explain("ALPHA", "2022-11").walk())) - 1


def test_like_outages_are_folded_to_the_total_that_the_floor_uses(tmp_path):
    events = [*TIGHT_EVENING, *FLICKERING, outage("COAL_1", 10, at(-201))]
    text = explained(tmp_path, f"COAL_1 {NOW}", events)
    assert "forced outages: 2,210 MW-intervals" in text
    assert f"201 forced outages from {at(-201)} to {NOW}: 2,210 MW-intervals  · in 202 intervals" in text
    assert explained(tmp_path, f"COAL_1 {NOW} --unfold", events).count("out of the window") == 201


def test_facilities_that_add_nothing_are_folded_but_not_one_that_lacks_a_reading():
    flat_out = [event for n in range(6) for event in (facility(f"F{n}", 2), reading(f"F{n}", 1))]
    unread = [facility("UNREAD", 2), outage("UNREAD", 2, kind="planned")]
    text = str(calculate([*TIGHT_EVENING, *flat_out, *unread]).explain("GAS_1", NOW))
    assert "7 facilities that add 0: 0 MW  · COAL_1, F0, F1 and 4 more" in text
    assert "UNREAD: 0 MW" in text


def test_folded_shortfalls_keep_their_total_and_their_warnings():
    position = {"type": "position", "participant": "ALPHA", "rcoq_mw": 400, "stem_mwh": 150}
    evenings = [e | {"interval": at(n)} for n in range(5) for e in (*TIGHT_EVENING[5:], position)]
    text = str(calculate([*TIGHT_EVENING, *evenings]).explain("ALPHA", "2022-11"))
    assert f"5 ALPHA shortfall refunds from {NOW} to {at(4)}: $15,625.00" in text
    assert "5 with a warning" in text


def test_history_folds_like_corrections_however_many_there_are(tmp_path):
    revised = [event | {"mw": 20, "revision": 1} for event in FLICKERING]
    files = TIGHT_EVENING, FLICKERING, revised
    text, period = explained(tmp_path, f"COAL_1 {NOW} --history", *files), f"from {at(-200)} to {at(-1)}"
    assert f"outage COAL_1 forced: mw 10 to 11; 200 new {period}; 2,100 MW-intervals in all\n" in text
    assert text.endswith(f"mw 20; 200 corrected {period}; 4,000 MW-intervals in all (was 2,100)\n")
    assert explained(tmp_path, f"COAL_1 {NOW} --history --unfold", *files).count("forced: mw 20 (was") == 200


def test_a_simulated_statement_fits_two_screens():
    tables = calculate(Simulator(days=31).events())
    trees = [tables.explain(code, "2022-10") for code in tables.statements["participant"]]
    assert max(len(str(tree).splitlines()) for tree in trees) <= 80
    assert max(len(tree.text(unfold=True).splitlines()) for tree in trees) > 120


def test_rules_are_refused_with_a_broker_before_it_is_contacted():
    done = call("explain", "ALPHA", "2022-11", "--broker", "127.0.0.1:1", "--rules", "proposal-2011")
    assert done.code == 2
    assert "--rules needs files: a broker's rows are explained under the rules" in done.stderr
