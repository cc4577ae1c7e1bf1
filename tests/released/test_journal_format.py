"""What a released worker stored must open in every later release. Never regenerate `fixtures/format-1`: add another."""

import base64
import gzip
import json

import pytest
from confluent_kafka import TopicPartition

from tests.support import ROOT, UNSETTLED, outage, replayed, table_bytes, write_events
from wem_refunds.agents import journal, topics

STORED = ROOT / "tests/fixtures/format-1"


def stored_tables():
    """As they were exported then, with the settlement columns added empty."""
    tables = table_bytes(STORED)
    for name, added in UNSETTLED.items():
        header, *rows = tables[name].decode().splitlines()
        lines = [",".join([header, *added]), *(row + "," * len(added) for row in rows)]
        tables[name] = "".join(f"{line}\n" for line in lines).encode()
    return tables


def load(cluster):
    """Put the stored topics and committed offsets on the broker, each message at its own offset."""
    connection, stored = cluster.connection, json.loads(gzip.decompress((STORED / "kafka.json.gz").read_bytes()))
    topics.ensure_topics(connection, topics.SETTINGS, topics.TopicShape(partitions=1))
    producer, marker = connection.producer(), connection.producer({"transactional.id": connection.topic("filler")})
    marker.init_transactions(60)
    for name, messages in stored["topics"].items():
        topic, end = connection.topic(name), 0
        for offset, key, value in messages:
            value = base64.b64decode(value)
            if name == "checkpoints":
                value = value.replace(b'"wem.', f'"{connection.prefix}.'.encode())
            # A gap is a transaction's marker, so the message before it goes in a transaction.
            followed_by_marker = offset + 1 not in {own[0] for own in messages}
            assert offset == end
            if followed_by_marker:
                producer.flush()
                marker.begin_transaction()
                marker.produce(topic, value, key, 0)
                marker.commit_transaction(60)
                cluster.wait_for_end(name, offset + 2)
            else:
                producer.produce(topic, value, key, 0)
            end = offset + 1 + followed_by_marker
    offset, metadata = stored["committed"]
    group = connection.consumer({"group.id": connection.topic("market")})
    group.commit(offsets=[TopicPartition(connection.topic("journal"), 0, offset, metadata)], asynchronous=False)
    group.close()


def test_a_format_1_journal_opens_with_its_offsets_and_results(cluster, tmp_path):
    load(cluster)
    assert cluster.exported() == cluster.exported("--as-at", "latest") == stored_tables()

    correction = outage("COAL_1", 70, revision=9)
    cluster.publish([correction])
    cluster.work()
    expected = replayed(tmp_path, STORED / "events.jsonl", write_events(tmp_path / "more.jsonl", [correction]))
    assert cluster.exported() == expected

    cluster.run("backup", "--out", tmp_path / "backup.jsonl.gz")
    assert replayed(tmp_path, tmp_path / "backup.jsonl.gz") == expected


@pytest.mark.parametrize(
    ("message", "said"),
    [(b"WEMJ\x02\x80", "the journal is in format 2"), (b"WEMJ\x01\x80", "damaged"), (b"{}", "not a journal entry")],
)
def test_a_newer_or_damaged_journal_is_refused_by_name(cluster, message, said):
    assert journal.FORMAT_VERSION == 1
    topics.ensure_topics(cluster.connection, topics.SETTINGS, topics.TopicShape(partitions=1))
    cluster.send("journal", [message])
    assert said in cluster.work(expect=2).stderr
