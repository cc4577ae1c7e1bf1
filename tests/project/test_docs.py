"""The docs: each `console` command prints the lines under it, `pycon` blocks are doctests, and links resolve."""

import doctest
import re
import shlex
import shutil

import pytest

from tests.support import ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def pages_with(language):
    return [pytest.param(page, id=page.name) for page in PAGES if f"```{language}\n" in page.read_text()]


@pytest.fixture(autouse=True)
def in_a_copy_of_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands_print_what_the_page_shows(page):
    printed = []
    for line in "".join(re.findall(r"```console\n(.*?)```", page.read_text(), re.DOTALL)).splitlines():
        if line.startswith("$ wem-refunds "):
            done = run(*shlex.split(line, comments=True)[2:], expect=int(line.endswith("# exits 1")))
            printed = (done.stdout + done.stderr).splitlines()
        else:
            assert line in printed, "\n".join(printed)


@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_examples_give_what_the_page_shows(page):
    outcome = doctest.testfile(str(page), module_relative=False)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def anchors_of(page):
    """The anchors that GitHub makes from a page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.+)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_to_sections_name_a_heading(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#([^)]+)\)", page.read_text())
    broken = [
        f"{path}#{anchor}"
        for path, anchor in links
        if not (target := page.parent / path if path else page).exists() or anchor not in anchors_of(target)
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((docs/[^)#]+\.md)", (ROOT / "README.md").read_text()))
    assert linked == {page.relative_to(ROOT).as_posix() for page in PAGES[1:]}
