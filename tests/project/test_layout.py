"""Limits that keep the source easy to find one's way in."""

from collections import Counter

from tests.support import ROOT

SOURCE = ROOT / "streams/wem_refunds"


def test_no_folder_but_that_of_the_commands_has_over_25_source_files():
    counts = Counter(path.parent.relative_to(SOURCE).as_posix() for path in SOURCE.rglob("*.py"))
    assert [folder for folder, count in counts.items() if count > 25] == ["cli/commands"]
