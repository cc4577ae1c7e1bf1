"""A backup includes the rules, and is either complete or says that it is not."""

import json
import os
from contextlib import closing

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import NewPartitions

from tests.cluster import Cluster
from tests.in_process import call
from tests.support import TIGHT_EVENING, outage, read_csv, replayed, wait_for
from wem_refunds.admin.backup import journal_events
from wem_refunds.errors import RefundsError
from wem_refunds.journal import entries
from wem_refunds.kafka import reading
from wem_refunds.kafka.offsets import offsets_at
from wem_refunds.outputs.events import write_events

WEM_PARTITION = entries.partition_of("WEM", 4)


def events_in(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_backup_restores_under_its_own_rules_and_is_refused_once_cut_short(cluster, tmp_path):
    (tmp_path / "capped.toml").write_text("max_factor = 2")
    cluster.publish(TIGHT_EVENING)
    cluster.work("--rules", tmp_path / "capped.toml")
    cluster.send("journal", [b"not ours"])
    first, second, tables = tmp_path / "first.jsonl", tmp_path / "second.jsonl", cluster.exported()
    done = cluster.run("backup", "--out", first)
    assert f"first.jsonl: {len(TIGHT_EVENING)}\n" in done.stdout
    assert "passed over 1 record that we did not write" in done.stderr
    assert sum(1 for _ in journal_events(cluster.connection)) == len(TIGHT_EVENING)
    assert replayed(tmp_path, first) == tables
    assert read_csv(tmp_path / "replayed/factors.csv")[0]["refund"] == "2000"

    with closing(Cluster(cluster.connection.broker, cluster.connection.prefix + "-restored", tmp_path)) as restored:
        restored.run("publish", first)
        assert "rules-differ" not in restored.work().stderr
        assert restored.exported() == tables
        assert "rules-differ" in restored.work("--rules", "default").stderr
        restored.run("backup", "--out", second)
        assert replayed(tmp_path, second, first) == restored.exported() != tables
    assert [event["type"] == "rules" for event in events_in(second)] == [True] + [False] * len(TIGHT_EVENING)

    first.write_text("".join(first.read_text().splitlines(keepends=True)[:-1]))
    done = call("replay", first, "--out", tmp_path / "cut")
    assert (done.code, "written with 11 lines and has 10" in done.stderr) == (2, True)
    first.write_text(first.read_text().replace('"backup_lines":11,', ""))
    assert call("replay", first, "--out", tmp_path / "cut").code == 0


def test_a_journal_that_is_not_whole_is_refused_by_name_and_can_be_salvaged(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "OPEN_TRANSACTION_SECONDS", 0.5)
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    admin, topic, folder = cluster.connection.admin(), cluster.connection.topic("journal"), tmp_path / "backups"
    folder.mkdir()

    def salvaged(cause):
        (out := folder / "backup.jsonl").write_text("earlier")
        done = call("backup", *cluster.options, "--out", out)
        assert (done.code, cause in done.stderr, out.read_text()) == (2, True, "earlier"), done.stderr
        assert list(folder.iterdir()) == [out]
        done = call("backup", *cluster.options, "--out", out, "--salvage")
        assert (done.code, done.stderr.count(cause)) == (1, 1), done.stderr
        assert call("validate", out).code == 0
        return [event["type"] for event in events_in(out)]

    stranger = cluster.connection.producer({"transactional.id": cluster.connection.topic("stranger")})
    stranger.init_transactions(30)
    stranger.begin_transaction()
    stranger.produce(topic, b"open", partition=WEM_PARTITION)
    assert stranger.flush(30) == 0
    assert len(salvaged(f"a transaction left open on {topic} partition {WEM_PARTITION}")) == 1 + len(TIGHT_EVENING)
    stranger.abort_transaction(30)

    start = offsets_at(admin, {topic: 4})[topic, WEM_PARTITION]
    cluster.publish([outage("COAL_1", 50, revision=1)])
    cluster.work()
    admin.create_partitions([NewPartitions(topic, 7)])[topic].result()
    wait_for(lambda: cluster.connection.partitions()[topic] == 7, "the journal to widen")
    assert len(salvaged("written with 4 partitions")) == 2 + len(TIGHT_EVENING)

    for deleted in admin.delete_records([TopicPartition(topic, WEM_PARTITION, start)]).values():
        deleted.result()
    # The rules went with the start, and the defaults would be a guess.
    assert salvaged("has lost its start") == ["outage"]


@pytest.mark.parametrize("name", ["events.jsonl", "events.jsonl.gz"])
def test_a_file_that_does_not_read_back_never_gets_its_name(tmp_path, monkeypatch, name):
    out = tmp_path / name
    assert write_events(TIGHT_EVENING, out, print) == len(TIGHT_EVENING)
    earlier = out.read_bytes()
    monkeypatch.setattr(os, "fsync", lambda descriptor: os.pwrite(descriptor, b"lost", 60))
    with pytest.raises(RefundsError, match="did not read back"):
        write_events(TIGHT_EVENING[1:], out, print)
    assert (list(tmp_path.iterdir()), out.read_bytes()) == ([out], earlier)
