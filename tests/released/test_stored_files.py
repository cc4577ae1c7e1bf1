"""What 6dc8eeb made of the operator's files stays as it was, however today's readers would read those files."""

import base64
import copy
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal

import pytest

from tests.released import stored
from tests.support import NOW, ROOT, outage, read_csv, replayed, table_bytes, wait_for, write_events

FOLDER = ROOT / "tests/fixtures/format-1-files"
BACKUP = FOLDER / "backup.jsonl.gz"
KAFKA = stored.read(FOLDER / "kafka.json.gz")
TABLES = table_bytes(FOLDER / "tables")
# Above the revision of the correction by hand.
CORRECTION = outage("COAL_1", 70, revision=1 << 40)


@pytest.fixture
def upgraded(cluster):
    stored.load(cluster, KAFKA)
    return cluster


def test_the_backup_replays_to_the_same_tables(tmp_path):
    assert replayed(tmp_path, BACKUP) == TABLES


def test_the_journal_gives_the_same_tables_and_no_row_is_sent_again(upgraded, tmp_path):
    def rows_sent():
        return {name: upgraded.count(name) for name in stored.RESULTS}

    before = rows_sent()
    assert "[unchecked] no warnings are known" in upgraded.run("export", "--out", tmp_path / "first").stderr
    assert table_bytes(tmp_path / "first") == TABLES
    assert upgraded.exported("--as-at", "latest") == TABLES

    assert (
        "WEM has no `days` until a worker of this release has run"
        in upgraded.run("export", "--out", tmp_path / "x").stderr
    )

    upgraded.work()
    assert rows_sent() == before
    assert upgraded.exported() == TABLES
    replayed(tmp_path, BACKUP)
    days = [(tmp_path / folder / "days.csv").read_text() for folder in ("exported", "replayed")]
    assert days[0] == days[1] and days[0].count("\n") == 1 + upgraded.count("days") > 1
    assert read_csv(tmp_path / "exported/alerts.csv") == read_csv(tmp_path / "replayed/alerts.csv")
    assert upgraded.exported("--as-at", "latest") == TABLES

    upgraded.run("backup", "--out", tmp_path / "backup.jsonl.gz")
    assert replayed(tmp_path, tmp_path / "backup.jsonl.gz") == TABLES


def test_after_an_upgrade_versions_still_rise_and_history_is_whole(upgraded, tmp_path):
    def history():
        return upgraded.run("explain", "COAL_1", NOW, "--history").stdout

    released, told = upgraded.versions(), history()
    as_they_were = [upgraded.exported("--as-at", version) for version in (released[0], released[-1])]
    upgraded.publish([CORRECTION])
    upgraded.work()
    upgraded.run("republish")

    versions = upgraded.versions()
    assert versions[: len(released)] == released and versions == sorted(set(versions)) != released
    assert [upgraded.exported("--as-at", version) for version in (released[0], released[-1])] == as_they_were
    assert set(re.findall(r"version \d+", told, re.IGNORECASE)) < set(
        re.findall(r"version \d+", history(), re.IGNORECASE)
    )
    assert upgraded.exported() == replayed(tmp_path, BACKUP, write_events(tmp_path / "more.jsonl", [CORRECTION]))
    assert upgraded.count("rejected") == sum(len(own[3]) for own in KAFKA["logs"] if own[0] == "rejected")
    upgraded.run("verify")


def test_a_released_journal_that_lost_its_last_entry_is_refused_though_it_has_grown_again(cluster):
    """Its checkpoints have no digest, but each names the offset of an entry."""
    logs = copy.deepcopy(KAFKA["logs"])
    (journal,) = (own for own in logs if own[0] == "journal")
    journal[3][-1][2] = base64.b64encode(b"in its place").decode()
    stored.load(cluster, KAFKA | {"logs": logs})
    assert "does not hold what was written" in cluster.work(expect=2).stderr


def test_the_backup_restores_to_the_same_tables(cluster):
    cluster.run("publish", BACKUP)
    cluster.work()
    assert cluster.exported() == TABLES


def test_events_that_were_still_on_the_feed_topics_give_the_same_tables(cluster):
    """Some have a sender's own `source` and `quality`, which were ignored. One has no number, and is rejected."""
    stored.load(cluster, KAFKA | {"logs": [own for own in KAFKA["logs"] if own[0] in stored.FEEDS], "committed": []})
    cluster.work()
    assert cluster.count("rejected") == 1
    assert cluster.exported() == TABLES


def test_the_drop_folders_files_are_not_sent_again(upgraded, tmp_path):
    def messages_sent():
        return {name: upgraded.count(name) for name in stored.FEEDS}

    drop, before = shutil.copytree(FOLDER / "drop", tmp_path / "drop"), messages_sent()
    (drop / ".wem-refunds/sent-wem.jsonl").rename(drop / f".wem-refunds/sent-{upgraded.connection.prefix}.jsonl")
    # It is the newest, so once it has gone the others have been looked at.
    write_events(drop / "new.jsonl", [{"type": "position", "participant": "BETA", "interval": NOW, "rcoq_mw": 1}])
    connector = upgraded.start("publish", "--watch", drop, "--settle", 0)
    wait_for(lambda: upgraded.count("positions") > before["positions"] or connector.poll() is not None, "the new file")
    connector.terminate()
    assert connector.wait(60) == 0, connector.log.read_text()
    assert messages_sent() == before | {"positions": before["positions"] + 1}


def test_the_released_ledger_follows_todays_worker_to_its_latest_checkpoint(upgraded, tmp_path):
    def check_ledger(tables):
        connection, database = upgraded.connection, tmp_path / "ledger.db"
        command = [sys.executable, FOLDER / "ledger.py.txt", connection.broker, database, "--prefix", connection.prefix]
        subprocess.run([*command, "--once"], check=True, timeout=120)
        with closing(sqlite3.connect(database)) as db:
            assert db.execute("SELECT offsets FROM checkpoints").fetchall() == [], "checkpoints that it cannot reach"
            assert db.execute("SELECT key FROM waiting").fetchall() == [], "rows that no checkpoint vouches for"
            owed = db.execute("SELECT month, participant, sum(cents) FROM postings GROUP BY 1, 2").fetchall()
            factors = db.execute("SELECT row FROM results WHERE name = 'refund-factors' ORDER BY key").fetchall()
        statements = read_csv(tables / "statements.csv")
        nets = [(row["month"], row["participant"], Decimal(row["net"]) * 100) for row in statements]
        assert [own for own in owed if own[2]] == [own for own in nets if own[2]]
        refunds = [float(row["refund"]) if row["refund"] else None for row in read_csv(tables / "factors.csv")]
        assert [json.loads(row)["refund"] for (row,) in factors] == refunds

    check_ledger(FOLDER / "tables")

    upgraded.publish([CORRECTION])
    upgraded.work()
    corrected = replayed(tmp_path, BACKUP, write_events(tmp_path / "correction.jsonl", [CORRECTION]))
    assert corrected["statements"] != TABLES["statements"]
    assert upgraded.exported() == corrected
    check_ledger(tmp_path / "exported")
