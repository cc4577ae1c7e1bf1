"""docs/api.md declares the public API, and the library's names import from where they were released."""

import re
import subprocess
import sys
from pkgutil import resolve_name

import wem_refunds
from tests.support import ROOT, environment
from wem_refunds import library
from wem_refunds.cli.commands import SUMMARIES


def declared(part):
    """The names in one row of the page's table of the public API."""
    table = (ROOT / "docs/api.md").read_text().partition("## The public API")[2]
    (covers,) = (line.split("|")[2] for line in table.splitlines() if line.startswith(f"| {part}"))
    return sorted(re.findall(r"`([^`]+)`", covers))


def test_the_page_lists_every_export():
    assert declared("Exports") == sorted(wem_refunds.__all__)


def test_the_page_lists_every_command():
    assert declared("Commands") == sorted(SUMMARIES)


def test_the_calculators_on_the_page_exist():
    assert [callable(resolve_name(f"wem_refunds.calculators.{name}")) for name in declared("[Calculators]")] == [
        True
    ] * 5


def test_every_export_and_every_name_of_the_library_can_be_imported():
    assert all(hasattr(wem_refunds, name) for name in wem_refunds.__all__)
    assert all(hasattr(library, name) for name in library.__all__)


def test_importing_the_package_loads_no_engine():
    program = "import sys, wem_refunds.library; sys.exit('wem_refunds.engine' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], env=environment(), check=False).returncode == 0
