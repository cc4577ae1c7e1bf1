"""Codes, file names and our own output outside ASCII, where the locale or the terminal has nothing else."""

import json

import pytest

from tests.support import NOW, TIGHT_EVENING, facility, reading, run, write_events

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
EVENTS = [*TIGHT_EVENING, facility("ÉOLE_風", 5, "ØRSTED"), reading("ÉOLE_風", 1)]


def test_an_ascii_locale_takes_codes_and_file_names_outside_it(tmp_path):
    events = write_events(tmp_path / "événements.jsonl", EVENTS)
    tree = run("explain", "éole_風", NOW, events, env=ASCII, encoding="utf-8").stdout
    assert "ÉOLE_風" in tree
    assert "└─" in tree


@pytest.mark.parametrize("code_page", ["ascii", "cp1252"])
def test_a_narrow_terminal_gets_escapes_and_valid_json(tmp_path, code_page):
    asked = ("explain", "ÉOLE_風", NOW, write_events(tmp_path / "e.jsonl", EVENTS))
    narrow = {"PYTHONIOENCODING": code_page}
    assert "OLE_\\u98a8" in run(*asked, env=narrow, encoding=code_page).stdout
    assert json.loads(run(*asked, "--json", env=narrow, encoding="utf-8").stdout)["row"]["facility"] == "ÉOLE_風"
