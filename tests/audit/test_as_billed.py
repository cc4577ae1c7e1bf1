"""`explain --run`: a figure as it was billed, whatever has changed since."""

import shutil

import pytest

from tests.in_process import call
from tests.support import NOW, TIGHT_EVENING, facility, outage, write_events


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """Run 2 has a smaller outage, and WIND_1 under BETA. The outage is then corrected again."""
    folder = tmp_path_factory.mktemp("billed")
    second = [outage("COAL_1", 80, revision=1), facility("WIND_1", 20, "BETA", "non_scheduled", revision=1)]
    events = TIGHT_EVENING, second, [outage("COAL_1", 10, revision=2)]
    files = [write_events(folder / f"{number}.jsonl", own) for number, own in enumerate(events)]
    for count in (1, 2):
        assert call("close", "2022-11", *files[:count], "--book", folder / "book", "--force", "--note", "x").code == 0
    return files, folder / "book"


def test_each_run_is_explained_from_its_own_input_with_or_without_the_files(closed):
    files, book = closed
    for run, refund in ((1, 3125), (2, 2377.333333)):
        for given in (files, []):
            answer = call("explain", "COAL_1", NOW, *given, "--book", book, "--run", run, "--json").json()
            assert (answer["run"]["run"], answer["row"]["refund"]) == (run, refund)
    other_rules = call("explain", "COAL_1", NOW, "--book", book, "--run", 1, "--rules", "proposal-2011")
    assert "refund: $3,125.00" in other_rules.stdout
    assert "were not used" in other_rules.stderr


def test_an_adjustment_shows_its_causes_to_whoever_may_read_them(closed):
    def text(code, *more):
        return call("explain", code, "2022-11", "--book", closed[1], "--run", 2, *more).stdout

    assert "adjustment: $623.16  · net -$1,876.84 - net last billed -$2,500.00" in text("ALPHA")
    assert "mw 80 (was mw 100" in text("BETA")
    assert "COAL_1" not in text("BETA", "--for", "BETA")
    assert "because: other participants' input was corrected" in text("BETA", "--for", "BETA")
    assert "GAMMA's statement for 2022-11 in WEM, as run 2 billed it: reversed" in text("GAMMA")


def test_what_cannot_be_explained_is_refused_with_the_reason(closed, tmp_path):
    files, book = closed
    damaged = shutil.copytree(book, tmp_path / "book", ignore=shutil.ignore_patterns("*.gz"))
    for words, reason in (
        (["2022-11", "--book", book, "--run", 3], "Its last is run 2"),
        (["2022-12", "--book", book, "--run", 1], "has not been closed"),
        (["2022-11", *files, "--run", 1], "Give --book DIR"),
        (["2022-11", *files, "--book", book], "--book goes with --run"),
        (["2022-11", "--book", book, "--run", 1, "--history"], "a run is one version"),
        (["2022-11", *files, "--book", damaged, "--run", 1], "the book has lost input"),
    ):
        done = call("explain", "ALPHA", *words)
        assert (done.code, done.stdout, reason in done.stderr) == (2, "", True), done.stderr
