"""What a released worker stored must open in every later release. Never regenerate `fixtures/format-1`: add another."""

import pytest

from tests.released import stored
from tests.support import ROOT, UNSETTLED, outage, replayed, table_bytes, write_events
from wem_refunds import topics
from wem_refunds.state import journal_state

STORED = ROOT / "tests/fixtures/format-1"
NEWER = journal_state.FORMAT_VERSION + 1


def stored_tables():
    """As they were exported then, with the settlement columns added empty."""
    tables = table_bytes(STORED)
    for name, added in UNSETTLED.items():
        header, *rows = tables[name].decode().splitlines()
        lines = [",".join([header, *added]), *(row + "," * len(added) for row in rows)]
        tables[name] = "".join(f"{line}\n" for line in lines).encode()
    return tables


def load(cluster):
    """This fixture has one partition a topic, and each topic ends with a transaction's marker."""
    kafka = stored.read(STORED / "kafka.json.gz")
    logs = [[name, 0, messages[-1][0] + 2, messages] for name, messages in kafka["topics"].items() if messages]
    stored.load(cluster, {"partitions": 1, "logs": logs, "committed": [["market", "journal", 0, *kafka["committed"]]]})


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
    [
        (b"WEMJ%c\x80" % NEWER, f"the journal is in format {NEWER}"),
        (b"WEMJ\x01\x80", "damaged"),
        (b"{}", "not a journal entry"),
    ],
)
def test_a_newer_or_damaged_journal_is_refused_by_name(cluster, message, said):
    topics.ensure_topics(cluster.connection, topics.SETTINGS, topics.TopicShape(partitions=1))
    cluster.send("journal", [message])
    assert said in cluster.work(expect=2).stderr
