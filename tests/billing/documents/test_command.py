"""The `statement` command."""

import shutil
from unittest.mock import patch

import pytest

from tests.billing.documents.november import FORMATS, MONTH, text_of
from tests.in_process import call
from tests.support import TIGHT_EVENING, facility, outage, write_events
from wem_refunds.errors import RefundsError

CORRECTION = outage("COAL_1", 80, revision=1)


def text_in(path):
    return text_of(path.read_bytes(), path.suffix[1:].lower())


@pytest.fixture(autouse=True)
def evening(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_events(tmp_path / "evening.jsonl", TIGHT_EVENING)
    write_events(tmp_path / "late.jsonl", [CORRECTION])


def close(*files):
    assert call("close", MONTH, *files, "--book", "book", "--force", "--note", "One interval").code == 0


def statement(*arguments):
    return call("statement", "alpha", MONTH, *arguments)


@pytest.mark.parametrize("name", ["alpha.pdf", "new folder/alpha.XLSX", "alpha.html"])
def test_a_month_never_closed_gives_a_draft(tmp_path, name):
    done = statement("evening.jsonl", "--out", name)
    assert (done.code, done.stdout) == (0, f"Wrote {name}\n")
    assert "a draft, and no invoice. If it was closed into a book, give --book" in done.stderr
    assert "not an invoice" in text_in(tmp_path / name)


def test_a_run_does_not_move_and_its_sender_is_told_what_has(tmp_path):
    out, files = tmp_path / "alpha.html", ["evening.jsonl", "late.jsonl"]
    close(files[0])
    assert "note:" not in statement(files[0], "--book", "book", "--out", out).stderr
    first = out.read_bytes()

    done = statement(*files, "--book", "book", "--out", out)
    assert "has unbilled changes since run 1, with $" in done.stderr
    assert "more payable to ALPHA" in done.stderr
    assert out.read_bytes() == first

    close(*files)
    assert "the last run is 2" in statement(*files, "--book", "book", "--run", 1, "--out", out).stderr
    assert out.read_bytes() == first
    assert "note:" not in statement(*files, "--book", "book", "--out", out).stderr
    assert "2, which adjusts run 1" in text_in(out)


def test_all_writes_everyones_under_safe_names(tmp_path):
    write_events(tmp_path / "more.jsonl", [facility(f"F{n}", 5, code) for n, code in enumerate(["../A", "..\\A"])])
    formats = [word for own in FORMATS for word in ("--format", own)]
    assert call("statement", "--all", MONTH, "evening.jsonl", "more.jsonl", "--out", "out", *formats).code == 0
    assert len(list((tmp_path / "out").iterdir())) == 5 * len(FORMATS)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["evening.jsonl", "late.jsonl", "more.jsonl", "out"]
    for own in FORMATS:
        assert "Participant BETA Market" in text_in(tmp_path / "out" / f"WEM.2022-11.BETA.draft.{own}")


def test_files_appear_whole_or_not_at_all(tmp_path):
    (tmp_path / "out").mkdir()
    (earlier := tmp_path / "out" / "WEM.2022-11.ALPHA.draft.pdf").write_text("earlier")
    with patch("wem_refunds.cli.commands.statement.render", side_effect=[b"new", RefundsError("no room")]):
        assert call("statement", "--all", MONTH, "evening.jsonl", "--out", "out").code == 2
    assert {path: path.read_text() for path in (tmp_path / "out").iterdir()} == {earlier: "earlier"}


def test_a_book_that_lost_its_input_still_gives_the_amounts(tmp_path):
    close("evening.jsonl")
    shutil.rmtree(tmp_path / "book" / "inputs")
    done = statement("evening.jsonl", "--book", tmp_path / "book", "--out", "alpha.html")
    assert (done.code, "only the amounts were written" in done.stderr) == (0, True)
    text = text_in(tmp_path / "alpha.html")
    assert "Payable by ALPHA" in text
    assert "cannot be shown: the book has lost input of run 1" in text
    assert str(tmp_path) not in text
    assert statement("evening.jsonl", "--book", "book", "--out", "alpha.html", "--strict").code == 1


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("ALPHA 2022-11 evening.jsonl --out a.docx", "ends in .pdf, .xlsx or .html"),
        ("ALPHA 2022-11 evening.jsonl --out a.pdf --format xlsx", "--format is for --all"),
        ("ALPHA 2022-11 a.xlsx --out a.xlsx", "one of the files to read"),
        ("ALPHA 2022-11 evening.jsonl --out evening.jsonl/a.pdf", "a.pdf cannot be written"),
        ("ALPHA 2022-11 evening.jsonl --run 1 --out a.pdf", "has not been closed"),
        ("ALPHA 2022-12 evening.jsonl --out a.pdf", "no statements for 2022-12"),
        ("ALPHA 2022-13 evening.jsonl --out a.pdf", "2022-13"),
        ("ALPHA 2022-11 --out a.pdf", "give the files to read, or --broker"),
        ("ALFA 2022-11 evening.jsonl --out a.pdf", "ALFA has no statement in 2022-11. Those that have are ALPHA"),
        ("A|B 2022-11 evening.jsonl --out a.pdf", "may not hold |"),
        ("2022-11 evening.jsonl --out a.pdf", "give a participant and then a month"),
        ("ALPHA 2022-11 evening.jsonl --all --out out", "leave out either it or ALPHA"),
        ("2022-11 evening.jsonl --all --out a.pdf", "--out is a folder"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, words, said):
    done = call("statement", *words.split())
    assert (done.code, said in done.stderr) == (2, True), done.stderr
    assert len(list(tmp_path.iterdir())) == 2


def test_a_broker_gives_a_runs_detail_after_the_facts_have_moved(cluster, tmp_path):
    assert call("publish", *cluster.options, "evening.jsonl").code == 0
    cluster.work()
    cluster.run("close", MONTH, "--force", "--note", "One interval")
    assert call("publish", *cluster.options, "late.jsonl").code == 0
    cluster.work()
    done = statement(*cluster.options, "--out", "alpha.html")
    assert (done.code, "has unbilled changes since run 1" in done.stderr) == (0, True), done.stderr
    assert "COAL_1 Forced outage 15 Nov 2022 17:00 15 Nov 2022 17:30 1 100.00" in text_in(tmp_path / "alpha.html")
