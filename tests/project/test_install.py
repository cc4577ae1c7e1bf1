"""The wheel, installed as a new user would: in a new environment outside the checkout, with no pins."""

import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests import support
from tests.support import ROOT, environment, get, read_csv, run, serving, table_bytes

pytestmark = pytest.mark.install
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def lowest_versions():
    """As lines of a constraints file."""
    wanted = map(Requirement, PROJECT["dependencies"])
    return [f"{own.name}=={bound.version}" for own in wanted for bound in own.specifier if bound.operator == ">="]


@pytest.fixture(scope="module")
def program(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    pins = lowest_versions() if request.config.getoption("--lowest-versions") else []
    (folder / "pins.txt").write_text("\n".join(pins))

    def call(*words):
        subprocess.run(words, check=True, cwd=folder, env=environment(PYTHONPATH="", PIP_CONSTRAINT=""))

    call(sys.executable, "-m", "venv", "venv")
    call("venv/bin/pip", "wheel", "--quiet", "--no-deps", ROOT)
    call("venv/bin/pip", "install", "--no-compile", "--constraint", "pins.txt", *folder.glob("*.whl"))
    return folder / "venv/bin/wem-refunds"


@pytest.fixture(autouse=True)
def only_the_installed_command(program, monkeypatch, tmp_path):
    monkeypatch.setattr(support, "COMMAND", [program])
    monkeypatch.setattr(support, "fork_server", None)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.chdir(tmp_path)


def test_publish_worker_and_export_give_the_stored_tables_and_a_statement(cluster, tmp_path):
    stored = ROOT / "tests/fixtures/format-2"
    cluster.run("publish", stored / "drop", stored / "sent/settlement.jsonl", stored / "sent/correction.jsonl")
    cluster.work()
    assert cluster.exported() == table_bytes(stored / "book-tables")

    cluster.run("close", "2022-11", "--force", "--note", "A few intervals only")
    for ending, start in (("pdf", b"%PDF"), ("xlsx", b"PK"), ("html", b"<!")):
        cluster.run("statement", "ALPHA", "2022-11", "--out", f"alpha.{ending}")
        assert (tmp_path / f"alpha.{ending}").read_bytes().startswith(start)


def test_serve_shows_the_page_and_the_amounts():
    with serving("serve", ROOT / "examples/own", "--rules", "reformed-2023") as port:
        assert get(port, "/")[0] == get(port, "/plotly.js")[0] == 200
        assert ",6000.00," in get(port, "/api/markets/WEM/statements.csv")[1]


def test_the_demo_closes_a_month(tmp_path):
    run("demo", "--out", "tables")
    assert {row["run"] for row in read_csv(tmp_path / "tables/runs.csv")} == {"1", "2"}
