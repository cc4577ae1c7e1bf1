"""What 64e3cd9 stored opens whole. Never regenerate `fixtures/format-2`: add another."""

import json
import re
import shutil
from contextlib import closing

import pytest

from tests.cluster import Cluster, logged
from tests.databases import assert_equals_folder, query
from tests.released import stored
from tests.support import NOW, ROOT, get, outage, read_csv, run, serving, write_events
from wem_refunds.engine.tables import ALL_TABLES
from wem_refunds.topics import FEEDS, RESULTS

FOLDER = ROOT / "tests/fixtures/format-2"
BACKUP = FOLDER / "backup.jsonl.gz"
KAFKA = stored.read(FOLDER / "kafka.json.gz")
BOOKS_INPUT = ("drop", "sent/settlement.jsonl", "sent/correction.jsonl")
CLOSE = ("2022-11", "--force", "--note", "Outage corrected again")
# Above the revision of the stored correction.
CORRECTION = outage("COAL_1", 70, revision=1 << 40)


def tables_in(folder):
    """Warnings are left out, since a later release may find others or word them better."""
    return {name: (folder / f"{name}.csv").read_text() for name in (*ALL_TABLES, "runs")}


def exported(cluster, *options):
    cluster.exported(*options)
    return tables_in(cluster.folder / "exported")


def runs_in(folder):
    return sorted({int(row["run"]) for row in read_csv(folder / "runs.csv")})


TABLES = tables_in(FOLDER / "tables")


@pytest.fixture
def copy(tmp_path):
    """Commands write to a book, a database or a folder of snapshots."""
    return shutil.copytree(FOLDER, tmp_path / "copy")


@pytest.fixture
def upgraded(cluster):
    stored.load(cluster, KAFKA)
    return cluster


def test_the_backup_replays_to_the_same_tables_and_runs(tmp_path):
    run("replay", BACKUP, "--out", tmp_path)
    assert tables_in(tmp_path) == TABLES


def test_the_backup_restores_to_the_same_tables_and_runs(cluster):
    cluster.run("publish", BACKUP)
    cluster.work()
    assert exported(cluster) == TABLES


def test_the_journal_opens_with_its_runs_and_the_next_run_follows_them(upgraded, tmp_path):
    def rows_sent():
        return {name: upgraded.count(name) for name in (*RESULTS, "settlement-runs", "rejected")}

    before = rows_sent()
    assert exported(upgraded) == exported(upgraded, "--as-at", "latest") == TABLES
    upgraded.work()
    assert rows_sent() == before
    assert exported(upgraded) == TABLES
    assert ("WEM", "blank-value") not in upgraded.warnings(), "it was acknowledged"
    billed = [upgraded.run("explain", "COAL_1", NOW, "--run", number).stdout for number in (1, 2)]
    assert "125 MW" not in billed[0] and "125 MW" in billed[1]
    assert "Nothing has changed since run 2" in upgraded.run("close", *CLOSE).stdout

    upgraded.publish([CORRECTION])
    upgraded.work()
    assert "Issued run 3" in upgraded.run("close", *CLOSE).stdout
    now = exported(upgraded)
    run("replay", BACKUP, write_events(tmp_path / "more.jsonl", [CORRECTION]), "--out", tmp_path / "replayed")
    assert now | {"runs": ""} == tables_in(tmp_path / "replayed") | {"runs": ""}
    assert now["runs"].startswith(TABLES["runs"]) and runs_in(tmp_path / "exported") == [1, 2, 3]
    upgraded.run("verify")


def test_the_book_opens_with_its_runs_and_their_detail(copy):
    run("replay", *BOOKS_INPUT, "--book", "book", "--out", "replayed", cwd=copy)
    assert tables_in(copy / "replayed") == tables_in(FOLDER / "book-tables")
    assert "Nothing has changed since run 2" in run("close", *CLOSE, *BOOKS_INPUT, "--book", "book", cwd=copy).stdout

    files = (*BOOKS_INPUT, write_events(copy / "more.jsonl", [CORRECTION]), "--book", "book")
    billed = [run("explain", "COAL_1", NOW, *files, "--run", number, cwd=copy).stdout for number in (1, 2)]
    assert "125 MW" not in billed[0] and "125 MW" in billed[1]
    assert "mw 70 (was mw 125;" in run("unbilled", *files, cwd=copy).stdout
    assert "Issued run 3" in run("close", *CLOSE, *files, cwd=copy).stdout
    assert (copy / "book/runs.csv").read_text().startswith((FOLDER / "book/runs.csv").read_text())
    assert runs_in(copy / "book") == [1, 2, 3]


def test_the_databases_the_snapshots_and_the_drop_folder_go_on_from_where_they_were(own_broker, postgres, copy):
    """Each of them names its prefix, and a database names its cluster too, so this has a broker to itself."""
    urls = [f"sqlite:///{copy}/results.db", postgres.new_database()]
    # The lines that start with a backslash are for psql alone.
    query(urls[1], re.sub(r"(?m)^\\.*", "", (FOLDER / "results.sql").read_text()))
    with closing(Cluster(own_broker.address, KAFKA["prefix"], copy)) as cluster:
        stored.load(cluster, KAFKA)
        for url in urls:
            cluster.run("sink", url, "--until-idle")
            assert len(assert_equals_folder(url, FOLDER / "tables")["runs"]) > 1
        assert exported(cluster, "--as-at", "latest", "--state-dir", copy / "state") == TABLES

        sent = sum(map(cluster.count, FEEDS))
        write_events(copy / "drop/new.jsonl", [CORRECTION])
        connector = cluster.start("publish", "--watch", copy / "drop", "--settle", 0)
        # It is the newest, so once it has gone the others have been looked at.
        logged(connector, "sent new.jsonl")
        assert sum(map(cluster.count, FEEDS)) == sent + 1

        cluster.work("--state-dir", copy / "state")
        assert exported(cluster)["statements"] != TABLES["statements"]
        cluster.run("verify")
        for url in urls:
            cluster.run("sink", url, "--until-idle")
            assert_equals_folder(url, copy / "exported")


def test_the_tokens_admit_whom_they_did(copy):
    tokens = json.loads((FOLDER / "tokens-as-issued.json").read_text())
    with serving("serve", BACKUP, "--web-tokens", copy / "tokens.json") as port:

        def statements(holder):
            return get(port, "/api/markets/WEM/statements", Authorization=f"Bearer {tokens[holder]}")

        assert "BETA" in statements("operator")[1]
        assert "ALPHA" in statements("participant")[1] and "BETA" not in statements("participant")[1]
        assert statements("revoked")[0] == 401
