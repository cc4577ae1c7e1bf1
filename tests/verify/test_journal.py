"""A journal that lost entries is refused for good, until it is repaired."""

import os
import re
import subprocess
from contextlib import closing

import pytest

from tests.agents import mishaps
from tests.cluster import Cluster, logged
from tests.kafka.broker import TOOL
from tests.support import NOW, TIGHT_EVENING, get, metrics, outage, reading, replayed, wait_for, write_events
from wem_refunds.journal import entries
from wem_refunds.state.journal_check import journal_problems
from wem_refunds.topics import TopicShape, ensure_topics

WEM = entries.partition_of("WEM", 4)
CORRECTION, LATER = outage("COAL_1", 80, revision=1), reading("GAS_1", 250, revision=1)


def expected(tmp_path, *more, options=()):
    return replayed(tmp_path, write_events(tmp_path / "expected.jsonl", [*TIGHT_EVENING, *more]), *options)


def assert_rising(cluster):
    versions = cluster.versions()
    assert versions == sorted(set(versions))


def test_a_lost_tail_is_refused_however_far_the_journal_grows_and_is_repaired_in_place(own_broker, tmp_path):
    with closing(Cluster(own_broker.address, "wem", tmp_path)) as cluster:
        cluster.publish(TIGHT_EVENING)
        cluster.work()
        before, (first,) = cluster.exported(), cluster.versions()
        (segment,) = (own_broker.data_dir / f"log/wem.journal-{WEM}").glob("*.log")
        size = segment.stat().st_size
        cluster.publish([CORRECTION])
        cluster.work()
        lost = cluster.versions()[-1]
        own_broker.kill()
        os.truncate(segment, size)
        own_broker.start()

        cluster.publish([LATER])
        end = mishaps.end_of(cluster, "journal", WEM)
        said = cluster.work(expect=2).stderr
        assert "has lost its end" in said and "wem-refunds repair" in said
        assert mishaps.end_of(cluster, "journal", WEM) == end

        # An earlier release's intake would have written past the committed offset.
        mishaps.put(cluster, "journal", [("WEM", entries.encode(entries.ReviewEntry("WEM")))] * 12, WEM)
        assert "does not hold what was written" in cluster.work(expect=2).stderr
        assert "wem-refunds repair" in cluster.run("backup", "--out", tmp_path / "backup", expect=2).stderr

        assert f"entries after version {first}" in cluster.run("repair").stdout
        cluster.work()
        assert cluster.exported() == expected(tmp_path, CORRECTION, LATER)
        # One version, which waited for the feeds: the lost correction never seemed to be undone.
        assert cluster.versions()[:-1] == [first, lost]
        assert_rising(cluster)
        assert "still held all their messages" in cluster.warnings()["WEM", "journal-repaired"]
        assert cluster.exported("--as-at", first) == before
        assert "lost" in cluster.run("export", "--as-at", lost, "--out", tmp_path / "x", expect=2).stderr
        cluster.run("explain", "COAL_1", NOW, "--history")
        cluster.run("verify")


def test_a_deleted_journal_is_not_made_again_and_a_backup_refills_it_with_its_rules(cluster, tmp_path):
    rules, backup = tmp_path / "rules.toml", tmp_path / "backup.jsonl.gz"
    rules.write_text("max_factor = 2\n")
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    cluster.work("--rules", rules)
    cluster.run("backup", "--out", backup)
    mishaps.expire(cluster, "metering")
    mishaps.expire(cluster, "standing")
    cluster.publish([CORRECTION])
    cluster.work()
    mishaps.delete(cluster, "journal")

    assert "has been deleted" in cluster.work(expect=2).stderr
    assert cluster.connection.topic("journal") not in cluster.connection.partitions()
    assert "Give them with --rules" in cluster.run("repair", expect=2).stderr
    assert "deleted and made again" in cluster.work(expect=2).stderr

    cluster.run("repair", backup)
    cluster.work()
    assert cluster.exported() == expected(tmp_path, CORRECTION, options=("--rules", rules))
    assert_rising(cluster)
    assert list(cluster.warnings()) == [("WEM", "journal-repaired")]
    assert "The journal is whole" in cluster.run("repair").stdout


def test_entries_that_were_lost_before_they_were_published_are_missed(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    assert journal_problems(cluster.connection) == []
    # With the checkpoints and the rows gone too, only intake's offsets know what was written.
    for name in ("journal", "checkpoints", "refund-factors", "intervals", "statements", "months"):
        mishaps.recreate(cluster, name, 4)
    (problem,) = journal_problems(cluster.connection)
    assert f"partition {WEM} ends at offset 0" in problem


@pytest.mark.parametrize("mishap", ["widened", "lost its start"])
def test_a_journal_beyond_repair_is_salvaged_deleted_and_refilled(cluster, tmp_path, mishap):
    backup, salvage = tmp_path / "backup.jsonl", tmp_path / "salvage.jsonl"
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    worker = cluster.serving_worker()
    cluster.wait_until_settled()
    cluster.run("backup", "--out", backup)
    end = mishaps.end_of(cluster, "journal", WEM)
    cluster.publish([CORRECTION])
    cluster.wait_until_settled()
    for feed in ("standing", "metering", "outages"):
        mishaps.expire(cluster, feed)
    if mishap == "widened":
        mishaps.widen(cluster, "journal", 5)
    else:
        mishaps.expire(cluster, "journal", WEM, end)

    assert worker.wait(120) == 2
    assert "backup --salvage" in worker.log.read_text()
    assert "delete the topic" in cluster.run("repair", expect=2).stderr
    cluster.run("backup", "--salvage", "--out", salvage, expect=1)
    mishaps.delete(cluster, "journal")
    cluster.run("repair", backup, salvage, "--partitions", 3)
    cluster.work()
    assert cluster.exported() == expected(tmp_path, CORRECTION)
    assert_rising(cluster)


def test_records_that_we_did_not_write_are_rejected_once_and_stop_nothing(cluster, tmp_path):
    ensure_topics(cluster.connection, ["journal"], TopicShape())
    mishaps.put(cluster, "journal", [("x", b"before any worker")], (WEM + 2) % 4)
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    a_copy = next(own.value() for own in cluster.messages("journal") if own.key() == b"WEM")
    mishaps.put(cluster, "journal", [("x", b"junk"), (None, b"WEMJ\x01\x80"), ("WEM", a_copy)], (WEM + 1) % 4)
    mishaps.put(cluster, "journal", [("WEM", LATER), ("WEM", None)], WEM)
    for name in ("codes", "checkpoints", "warnings"):
        mishaps.put(cluster, name, [("WEM", b"junk")], 0 if name == "codes" else WEM)
    cluster.publish([CORRECTION])
    cluster.work()
    cluster.work()
    assert ["journal partition" in row["source"] for row in cluster.rows("rejected")] == [True] * 6
    assert cluster.exported() == expected(tmp_path, CORRECTION)
    cluster.run("backup", "--out", tmp_path / "backup.jsonl")
    assert replayed(tmp_path, tmp_path / "backup.jsonl") == cluster.exported()


def test_a_transaction_left_open_makes_the_worker_unready_and_the_input_age_until_it_is_aborted(
    cluster, java, tmp_path
):
    cluster.publish(TIGHT_EVENING)
    worker = cluster.serving_worker()
    cluster.wait_until_settled()
    journal = cluster.connection.topic("journal")
    with mishaps.left_open(cluster, "journal", WEM):
        cluster.publish([CORRECTION])
        logged(worker, f"abort --topic {journal} --partition {WEM}")
        wait_for(lambda: get(worker.port, "/readyz")[0] == 503, "it to be unready")
        assert f"open transaction on {journal}" in get(worker.port, "/readyz")[1]
        assert metrics(worker.port)["oldest_unpublished_seconds",] > 10
        assert metrics(worker.port)["open_transactions", journal] == 1
        advice = re.search(r"BROKER (abort [^\"]+)", worker.log.read_text())[1].split()
        tool = [TOOL, "org.apache.kafka.tools.TransactionsCommand", "--bootstrap-server", cluster.connection.broker]
        subprocess.run([*tool, *advice], check=True)
        cluster.wait_until_settled()
    wait_for(lambda: metrics(worker.port)["oldest_unpublished_seconds",] == 0, "the input to be published")
    assert get(worker.port, "/readyz")[0] == 200
    assert cluster.exported() == expected(tmp_path, CORRECTION)
