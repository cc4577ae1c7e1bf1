"""A folder as input."""

import os

import pytest

from wem_refunds.connectors.source.drop_folder import DropFolder
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.io.folders import UNFINISHED_ENDINGS, files_in
from wem_refunds.feeds.report import Report
from wem_refunds.outputs.folder import table_folder


def make(folder, *names, text="a,b\n"):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def found_in(folder, leave_out=None):
    """The files to read, and those warned of."""
    report = Report("input")
    files = files_in([folder], report, leave_out)
    assert {finding.code for finding in report.findings} <= {"ignored-file"}
    warned = sorted(source for finding in report.findings for source in finding.sources)
    return [[os.path.relpath(path, folder) for path in paths] for paths in (files, warned)]


def write_results(folder):
    with table_folder(folder, ["parquet", "xlsx"]):
        pass


def test_files_and_subfolders_come_in_the_natural_order_of_their_names(tmp_path):
    names = ["a.csv", "a (1).csv", "B/week 2.csv", "B/week 10.csv", "c9.csv", "c10.csv"]
    make(tmp_path, *reversed(names))
    assert found_in(tmp_path) == [names, []]


def test_other_paths_are_left_as_they_are(tmp_path):
    make(tmp_path, "in/x.csv", ".hidden.part")
    given = [tmp_path / "absent.csv", tmp_path / "in", tmp_path / ".hidden.part"]
    assert files_in(given, Report("input")) == [given[0], tmp_path / "in/x.csv", given[2]]


def test_clutter_is_passed_over_quietly(tmp_path):
    make(tmp_path, "x.csv", ".DS_Store", ".git/config", "~$x.xlsx", ".~lock.x.csv#", "Thumbs.db", "__MACOSX/x.csv")
    assert found_in(tmp_path) == [["x.csv"], []]


def test_unfinished_downloads_are_warned_of_and_are_those_that_a_drop_folder_waits_for(tmp_path):
    unfinished = sorted(f"y.csv{ending}" for ending in UNFINISHED_ENDINGS)
    make(tmp_path, "x.csv", *unfinished)
    assert found_in(tmp_path) == [["x.csv"], unfinished]
    assert DropFolder(tmp_path, "wem").files() == [tmp_path / "x.csv"]


def test_links_are_followed_but_never_round_a_loop(tmp_path):
    make(tmp_path, "in/sub/x.csv", "elsewhere/y.csv", "beside.csv")
    for name, target in {"sub/back": "in", "up": ".", "to": "elsewhere", "twice": "elsewhere", "z": "gone"}.items():
        (tmp_path / "in" / name).symlink_to(tmp_path / target)
    assert found_in(tmp_path / "in") == [["sub/x.csv", "to/y.csv", "z"], []]


def test_a_pipe_is_not_waited_for(tmp_path):
    make(tmp_path, "x.csv")
    os.mkfifo(tmp_path / "pipe")
    assert found_in(tmp_path) == [["x.csv"], ["pipe"]]


def test_what_was_set_aside_is_not_read_and_is_warned_of_unless_it_is_a_copy(tmp_path):
    make(tmp_path, "x.csv", "set-aside/x.csv", "set-aside/x.csv.reason.txt", "set-aside/only-here.csv")
    assert found_in(tmp_path) == [["x.csv"], ["set-aside/only-here.csv"]]


@pytest.mark.parametrize("out", [".", "out"])
@pytest.mark.parametrize("is_this_runs", [True, False])
def test_our_own_results_are_not_read(tmp_path, out, is_this_runs):
    make(tmp_path, "x.csv")
    write_results(tmp_path / out)
    make(tmp_path / out, "warnings.csv", text="market,code,message\n")
    assert found_in(tmp_path, tmp_path / out if is_this_runs else None) == [["x.csv"], []]


def test_a_users_file_in_the_output_folder_is_warned_of(tmp_path):
    make(tmp_path, "x.csv", "out/y.csv")
    assert found_in(tmp_path, tmp_path / "out") == [["x.csv"], ["out/y.csv"]]


def test_a_users_file_with_the_name_of_a_result_is_read(tmp_path):
    make(tmp_path, "forecasts.csv", "statements.xlsx", text="market,interval,load_mw\n")
    assert found_in(tmp_path) == [["forecasts.csv", "statements.xlsx"], []]


def test_a_list_of_rejections_away_from_its_tables_may_have_been_mended_so_is_warned_of(tmp_path):
    make(tmp_path, "x.csv", "rejected.csv", text="source,reason,input\n")
    assert found_in(tmp_path) == [["x.csv"], ["rejected.csv"]]


def test_a_folder_with_nothing_to_read_is_an_error(tmp_path):
    make(tmp_path, ".hidden", "x.csv.part")
    with pytest.raises(UnreadableFileError, match="holds no input"):
        found_in(tmp_path)
