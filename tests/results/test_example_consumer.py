"""`examples/ledger.py`, when the topics lose or hide what it needs."""

import sqlite3
import subprocess
import sys
from contextlib import closing

from tests.agents.mishaps import delete, end_of, expire, left_open, put, recreate, widen
from tests.support import ROOT
from wem_refunds.topics import RESULTS, TopicShape, ensure_topics


def test_the_ledger_stops_at_each_loss_and_goes_on_after_a_republication(cluster, tmp_path):
    connection, database, topic = cluster.connection, tmp_path / "ledger.db", cluster.connection.topic("statements")
    ensure_topics(connection, [*RESULTS, "checkpoints"], TopicShape(1))

    def ledger(*options, program="examples/ledger.py", expect=0):
        command = [sys.executable, ROOT / program, connection.broker, database, "--prefix", connection.prefix, "--once"]
        done = subprocess.run([*command, *options], capture_output=True, text=True, timeout=120)
        assert done.returncode == expect and "Traceback" not in done.stderr, done.stderr
        return done.stderr

    def postings():
        with closing(sqlite3.connect(database)) as db:
            return db.execute("SELECT participant, version, cents FROM postings").fetchall()

    def publish(version, nets, partition=0, checkpoint_partition=0, **more):
        rows = [{"market": "WEM", "month": "2022-11", "participant": code, "net": net} for code, net in nets.items()]
        records = [(f"WEM|2022-11|{row['participant']}", row | {"version": version}) for row in rows]
        put(cluster, "statements", records, partition)
        offsets = {topic: {str(partition): end_of(cluster, "statements", partition)}}
        checkpoint = {"market": "WEM", "version": version, "offsets": offsets, "time": ""} | more
        put(cluster, "checkpoints", [("WEM", checkpoint)], checkpoint_partition)

    publish(1, {"A": "1.00", "B": "5.00"})
    ledger(program="tests/fixtures/format-1-files/ledger.py.txt")
    widen(cluster, "statements", 2)
    widen(cluster, "checkpoints", 2)
    forged = {"market": "WEM", "month": "2022-11", "participant": "A", "version": 2, "net": "much"}
    put(cluster, "statements", [("WEM|2022-11|A", forged), ("x", forged | {"net": "9"}), ("x", b"\xff"), ("x", None)])
    put(cluster, "checkpoints", [("WEM", b"[]"), ("WEM", None)])
    publish(2, {"A": "2.00"}, checkpoint_partition=1)
    publish(3, {"A": "4.00"}, partition=1)
    assert ledger().count("foreign record") == 4
    so_far = [("A", 1, 100), ("B", 1, 500), ("A", 2, 100), ("A", 3, 200)]
    assert postings() == so_far

    with left_open(cluster, "statements"):
        publish(4, {"A": "3.00"})
        assert f"end of {topic} partition 0 was not reached" in ledger("--patience", "1", expect=1)
    expire(cluster, "statements")
    assert "has lost its start" in ledger(expect=1)
    assert "has not been republished" in ledger("--resume", expect=1)
    assert postings() == so_far
    publish(5, {"A": "3.00", "B": "5.00"}, starts={topic: {"0": end_of(cluster, "statements")}})
    ledger("--resume")
    assert postings() == [*so_far, ("A", 5, -100)]

    recreate(cluster, "statements", 1)
    publish(6, {"A": "3.00"}, starts={topic: {"0": 0}})
    assert "deleted and made again" in ledger(expect=1)
    ledger("--resume")
    assert postings() == [*so_far, ("A", 5, -100), ("B", 6, -500)]

    # Checkpoints as they would be if the topic had lost its end: grown again since, and not.
    publish(7, {"A": "8.00"}, offsets={topic: {"0": 0}})
    assert "lost its end, and was written again" in ledger(expect=1)
    publish(8, {}, offsets={topic: {"0": 50}})
    assert "no longer reaches offset 50" in ledger("--resume", "--patience", "1", expect=1)
    delete(cluster, "months")
    assert "has no topic" in ledger(expect=1)
    assert sum(cents for _, _, cents in postings()) == 300
