"""Closing months from files, into a book."""

import json
import random
import subprocess
from decimal import Decimal

import pytest

from tests.billing.months import (
    NOVEMBER,
    OCTOBER,
    REGISTER,
    SECOND_TRIP,
    THIRD_TRIP,
    TRIP,
    assert_adjustments_add_up,
    by_participant,
    november,
    readings,
)
from tests.in_process import call
from tests.support import COMMAND, PRICE, ROOT, at, environment, facility, only, outage, read_csv, write_events
from wem_refunds import calculate
from wem_refunds.billing.book import Book

MONTHLY = [json.loads(line) for line in (ROOT / "examples/settlement.jsonl").read_text().splitlines()]


class Desk:
    """A folder of input, and the book beside it."""

    def __init__(self, folder, events):
        self.input, self.book = folder / "input", folder / "book"
        self.input.mkdir(parents=True)
        self.receive(events)

    def receive(self, events):
        return write_events(self.input / f"{len(list(self.input.iterdir()))}.jsonl", events)

    def close(self, *options, month="2022-11", expect=0):
        done = call("close", month, self.input, "--book", self.book, *options)
        assert done.code == expect, done
        return done

    def unbilled(self, *options):
        return call("unbilled", *options, self.input, "--book", self.book)

    def rows(self):
        return read_csv(self.book / "runs.csv")


@pytest.fixture
def desk(tmp_path):
    return Desk(tmp_path, november())


def test_the_first_run_bills_the_statements_and_says_who_closed_and_from_what(desk):
    said = desk.close("--note", "=November, as agreed", "--issued-by", "settlement").stdout
    assert "Issued run 1 of WEM 2022-11: the first invoice." in said
    assert by_participant(desk.rows()) == {"ALPHA": -2500, "BETA": 2500, "GAMMA": 0}
    tables, alpha = calculate(desk.input), only(desk.rows(), participant="ALPHA")
    statement = only(tables.statements.to_dicts(), participant="ALPHA")
    assert all(Decimal(alpha[name]) == own for name, own in statement.items() if isinstance(own, Decimal))
    assert (alpha["issued_by"], alpha["forced"], alpha["status"]) == ("settlement", "", "complete")
    assert alpha["note"] == "'=November, as agreed"
    assert alpha["rules"] == tables._markets["WEM"].rules.fingerprint


def test_closing_again_with_nothing_changed_issues_nothing(desk):
    desk.close()
    before = desk.rows()
    # New trading is no correction, and nor is the same fact again.
    desk.receive([TRIP, *readings("2022-12-01T08:00:00+08:00", 1), outage("GAS_1", 900, "2022-12-01T17:00")])
    assert "Nothing has changed since run 1 of WEM 2022-11" in desk.close().stdout
    assert desk.rows() == before
    assert desk.unbilled("--json").json()["months"] == []


def test_a_correction_is_unbilled_until_an_adjustment_bills_it_and_both_show_it(desk):
    desk.close()
    first = desk.rows()
    desk.receive([SECOND_TRIP])
    (owed,) = desk.unbilled("--json").json()["months"]
    assert by_participant(owed["rows"]) == {"ALPHA": -2500, "BETA": 2500, "GAMMA": 0}
    assert len(owed["causes"]) == 1
    assert all(word in owed["causes"][0] for word in ("COAL_1", "outage", "2022-11-16"))

    assert "Dry run. This would be run 2" in desk.close("--dry-run").stdout
    assert desk.rows() == first
    assert owed["causes"][0] in desk.close().stdout
    assert desk.rows()[:3] == first
    assert by_participant(desk.rows(), "net", run=2) == {"ALPHA": -5000, "BETA": 5000, "GAMMA": 0}
    assert "0 of 1 closed month" in desk.unbilled().stdout


def test_taking_a_file_away_is_a_correction_too(desk):
    late = desk.receive([SECOND_TRIP])
    desk.close()
    late.unlink()
    adjustment = desk.close("--json").json()
    assert by_participant(adjustment["rows"])["ALPHA"] == 2500
    assert "COAL_1" in adjustment["causes"][0]


def test_a_participant_who_drops_out_is_reversed_once_and_may_come_back(desk):
    desk.close()
    desk.receive([facility("COAL_1", 400, "DELTA", revision=1)])
    desk.close()
    alpha = only(desk.rows(), run="2", participant="ALPHA")
    assert (alpha["net"], alpha["adjustment"], alpha["capacity_payment_adjustment"]) == (
        "0.00",
        "2500.00",
        "-5760000.00",
    )
    desk.receive([SECOND_TRIP])
    desk.close()
    assert "ALPHA" not in by_participant(desk.rows(), run=3)
    desk.receive([facility("COAL_1", 400, revision=2)])
    desk.close()
    assert by_participant(desk.rows(), run=4) == {"ALPHA": -5000, "BETA": 0, "DELTA": 5000, "GAMMA": 0}
    assert_adjustments_add_up(desk.rows())


def test_through_the_caps_one_correction_moves_a_later_closed_month(tmp_path):
    # Each month that UNIT is out refunds half of its year's payments, so the third is wholly relieved.
    outages = [outage("UNIT", 1, at(number, OCTOBER)) for number in range(92 * 48)]
    desk = Desk(tmp_path, [PRICE, facility("UNIT", 1), *readings(OCTOBER, 92, UNIT=0), *outages])
    for month in ("2022-10", "2022-11", "2022-12"):
        desk.close(month=month)
    desk.receive([own | {"retracted": True, "revision": 1} for own in outages[:48]])
    owed = desk.unbilled("--json").json()
    one_day = round(Decimal(86_400) / 31, 2)
    assert [(own["month"], by_participant(own["rows"])["ALPHA"]) for own in owed["months"]] == [
        ("2022-10", one_day),
        ("2022-12", -one_day),
    ]
    assert all("2022-10-01" in own["causes"][0] for own in owed["months"])
    assert [own["month"] for own in desk.unbilled("2022-12", "--json").json()["months"]] == ["2022-12"]


def test_settlement_amounts_that_come_late_are_billed_and_are_not_reversed_by_going_missing(desk):
    desk.close()
    monthly = desk.receive(MONTHLY)
    desk.close("--force", "--note", "GAMMA holds more here than in the example")
    assert only(desk.rows(), run="2", participant="ALPHA")["settlement_amount_adjustment"] == "5757500.00"
    monthly.unlink()
    desk.close()
    alpha = only(desk.rows(), run="3", participant="ALPHA")
    assert (alpha["settlement_amount"], alpha["settlement_amount_adjustment"]) == ("", "")
    assert_adjustments_add_up(desk.rows())


@pytest.mark.parametrize(
    ("events", "cause"),
    [
        (november()[:-3], "2022-11 is provisional: 1 of its 1,440 intervals have no reading at all"),
        (november()[:-2], "2022-11 is provisional: readings from GAS_1, PEAK_1 are missing in 1 interval"),
        ([*november(), *MONTHLY], "2022-11 has an imbalance of"),
        ([*november(), outage("COAL_1", "plenty")], "input is known to be lost: 1 event could not be used"),
    ],
    ids=["short", "unread", "imbalance", "rejected"],
)
def test_a_month_in_doubt_is_refused_unless_forced_and_the_run_records_that(events, cause, tmp_path):
    desk = Desk(tmp_path, events)
    assert cause in desk.close(expect=2).stderr
    assert cause in desk.close("--dry-run", expect=2).stderr
    assert "--force needs --note" in desk.close("--force", expect=2).stderr
    assert not desk.book.exists()
    desk.close("--force", "--note", "Agreed", expect=int("lost" in cause))
    assert all(cause in row["forced"] and row["note"] == "Agreed" for row in desk.rows())


def test_a_month_with_no_statements_cannot_be_closed_even_by_force_and_reverses_nothing(desk):
    assert "no interval of it has a reading" in desk.close("--force", "--note", "x", month="2022-10", expect=2).stderr
    desk.close()
    desk.receive([PRICE | {"retracted": True, "revision": 1}])
    assert "Capacity Year 2022 has no price" in desk.close("--force", "--note", "x", expect=2).stderr
    unknown = desk.unbilled()
    assert unknown.code == 1
    assert "what is unbilled for it is not known" in unknown.stderr


def test_other_rules_leave_a_run_as_it_was_and_are_named_as_the_cause_of_the_next(desk, tmp_path):
    desk.close()
    first, rules = desk.rows(), tmp_path / "rules.toml"
    rules.write_text("max_factor = 2\n")
    adjustment = desk.close("--rules", rules, "--json").json()
    assert by_participant(adjustment["rows"])["ALPHA"] == 900
    assert [own.endswith("in max_factor") for own in adjustment["causes"]] == [True]
    assert desk.rows()[:3] == first
    assert len({row["rules"] for row in desk.rows()}) == 2


@pytest.mark.parametrize("seed", range(2))
def test_whatever_is_corrected_the_adjustments_add_up_to_the_statements(desk, seed):
    rng = random.Random(seed)
    for revision in range(1, 6):
        when = at(rng.randrange(1440), NOVEMBER)
        owner = facility(rng.choice(["COAL_1", "PEAK_1"]), 450, rng.choice(["ALPHA", "BETA", "DELTA"]))
        trips = [outage(code, rng.uniform(0, 300), when) for code in ("COAL_1", "GAS_1")]
        desk.receive([event | {"revision": revision} for event in (owner, *trips)])
        desk.close()
    assert_adjustments_add_up(desk.rows())
    billed = {code: net for code, net in by_participant(desk.rows(), "net", run=5).items() if net}
    assert billed == {
        row["participant"]: row["net"] for row in calculate(desk.input).statements.to_dicts() if row["net"]
    }


def test_several_people_closing_at_once_issue_one_run(desk):
    words = [*COMMAND, "close", "2022-11", desk.input, "--book", desk.book, "--json"]
    closers = [subprocess.Popen(words, stdout=subprocess.PIPE, env=environment()) for _ in range(3)]
    outcomes = [json.loads(closer.communicate()[0])["outcome"] for closer in closers]
    assert sorted(outcomes) == ["issued", "unchanged", "unchanged"]
    assert [row["run"] for row in desk.rows()] == ["1"] * 3


def test_whoever_loses_a_race_with_other_input_issues_nothing(desk, tmp_path, monkeypatch):
    rival, add = Desk(tmp_path / "rival", [*november(), SECOND_TRIP]), Book.add
    rival.book = desk.book

    def after_the_rival(book, *arguments):
        monkeypatch.undo()
        rival.close("--issued-by", "night shift")
        return add(book, *arguments)

    monkeypatch.setattr(Book, "add", after_the_rival)
    assert "night shift issued run 1 of 2022-11 meanwhile, from other input" in desk.close(expect=2).stderr
    assert by_participant(desk.rows())["ALPHA"] == -5000


def test_a_book_that_was_edited_or_lost_a_run_is_refused(desk):
    desk.close()
    (run,) = desk.book.glob("runs/*.json")
    issued = run.read_text()
    run.write_text(issued.replace("-2500.00", "-250.00"))
    assert "is damaged: it is not as `close` wrote it" in desk.close(expect=2).stderr
    run.write_bytes(json.dumps(json.loads(issued), indent=2).replace("\n", "\r\n").encode("utf-8-sig"))
    assert "Nothing has changed" in desk.close().stdout
    run.unlink()
    assert "is gone, though runs.csv lists it" in desk.close(expect=2).stderr


def test_a_book_that_lost_a_runs_input_still_bills_and_says_what_it_cannot_list(desk):
    desk.close()
    for path in desk.book.glob("inputs/*"):
        path.unlink()
    desk.receive([SECOND_TRIP])
    adjustment = desk.close("--json").json()
    assert by_participant(adjustment["rows"])["ALPHA"] == -2500
    assert "the corrections cannot be listed: the book has lost input of run 1" in adjustment["causes"][0]


def test_a_book_among_the_input_is_not_read_as_input(desk):
    desk.book, late = desk.input / "book", desk.receive([SECOND_TRIP])
    desk.close()
    late.unlink()
    assert by_participant(desk.close("--json", "--strict").json()["rows"])["ALPHA"] == 2500


def test_replay_writes_a_books_runs_beside_the_tables(desk, tmp_path):
    desk.close()
    assert call("replay", desk.input, "--book", desk.book, "--out", tmp_path / "out").code == 0
    assert (tmp_path / "out/runs.csv").read_bytes() == (desk.book / "runs.csv").read_bytes()


def test_a_run_is_never_replaced_or_retracted_and_a_gap_is_warned_of(desk, tmp_path):
    other = Desk(tmp_path / "other", [*november(), THIRD_TRIP, SECOND_TRIP])
    other.close()
    desk.close()
    desk.receive([SECOND_TRIP])
    desk.close()
    first, second, rival = (
        json.loads(path.read_text()) for own in (desk, other) for path in sorted(own.book.glob("runs/*"))
    )

    tables = calculate([*REGISTER, first, rival | {"revision": 9}])
    assert by_participant(tables.runs.to_dicts())["ALPHA"] == -2500
    assert "run-conflict" in tables.warnings["code"]
    assert "run-missing" in calculate([*REGISTER, second]).warnings["code"]
    assert "run-missing" in calculate([*REGISTER, rival, second]).warnings["code"]
    retraction = write_events(tmp_path / "retraction.jsonl", [first, first | {"retracted": True, "revision": 9}])
    assert call("replay", retraction, "--out", tmp_path / "out").code == 1
    assert len(read_csv(tmp_path / "out/runs.csv")) == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["close", "2022-11"], "give the files to read, or --broker"),
        (["close", "November", "input"], "November"),
        (["close", "2022-11", "input"], "with files, give --book DIR"),
        (["close", "2022-11", "input", "--book", "input"], "is not a book, and holds other files"),
        (["close", "2022-11", "input", "--book", "book", "--market", "NEM"], "NEM"),
        (["unbilled", "input"], "these files hold no runs"),
        (["unbilled", "input", "--book", "nowhere"], "nowhere is not a book of runs"),
    ],
)
def test_a_mistake_is_named(desk, words, cause, monkeypatch):
    monkeypatch.chdir(desk.input.parent)
    done = call(*words)
    assert done.code == 2
    assert cause in done.stderr
