"""Readers give right results or fail, whatever has happened to the topics."""

import json
from contextlib import closing
from datetime import datetime

import msgspec
import polars as pl
import pytest
from msgspec.structs import replace

from tests.agents.mishaps import delete, end_of, expire, left_open, put, recreate, widen
from tests.support import NOW, TIGHT_EVENING, batches_of, outage, read_csv
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import STATEMENTS
from wem_refunds.errors import RefundsError
from wem_refunds.journal import entries
from wem_refunds.journal.market_offsets import MarketOffsetMetadata, UnfinishedPublication
from wem_refunds.kafka import open_transactions
from wem_refunds.kafka.digests import EMPTY_DIGEST, extend_digest
from wem_refunds.kafka.errors import LostDataError, OpenTransactionError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.groups import MARKET, group_observer
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.reader import ResultReader
from wem_refunds.results.topic_rows import rows_on_topic
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_interval
from wem_refunds.state.versions import Versions
from wem_refunds.topics import SETTINGS, TopicShape, ensure_topics

# Of two journal partitions.
HOME = entries.partition_of("WEM", 2)
OTHER = next(code for code in map("M{}".format, range(10)) if entries.partition_of(code, 2) != HOME)


def statement(participant, version, market="WEM", **values):
    row = {"market": market, "month": "2022-11", "participant": participant, "version": version}
    return f"{market}|2022-11|{participant}", row | values


def test_a_topics_rows_are_read_from_every_partition_past_tombstones_and_foreign_records(cluster):
    ensure_topics(cluster.connection, ["statements"], TopicShape(2))
    key, row = statement("A", 4, net="9.00")
    junk = [b"", b"\xff", b"[1]", b"{}\n{}", row | {"net": "much"}, row | {"warm": 3}, row | {"version": None}]
    ours = [statement("A", 1, net="1.00"), statement("B", 1), statement("C", 1), statement("C", 2, status="withdrawn")]
    ours += [statement("A", 9, net="3.00"), statement("A", 1, "OTHER"), (statement("B", 1)[0], None)]
    put(cluster, "statements", [*ours, *((key, value) for value in junk), ("WEM", row), (b"\xff", row), ("WEM", None)])
    put(cluster, "statements", [statement("A", 3, net="2.00")], partition=1)
    foreign = ForeignRecords()
    rows = pl.concat(rows_on_topic(cluster.connection, STATEMENTS, 2, {"WEM": 5}, foreign=foreign))
    assert rows.select("participant", "version", "status", pl.col("net").cast(str)).rows() == [
        ("A", 3, None, "2.00"),
        ("C", 2, "withdrawn", None),
    ]
    (note,) = foreign.notes()
    assert "10 records" in note and "partition 0 offset 7" in note


def nets(cluster, only=None):
    rows = gathered(ResultReader(cluster.connection, only=only).latest_rows())[STATEMENTS]
    return {participant: str(net) for participant, net in rows.select("participant", "net").rows()}


def checkpoint(version, **more):
    fields = {"offsets": {}, "time": f"2026-01-01T00:00:{version:02}+08:00", "rules": "", "held": []} | more
    return "WEM", msgspec.json.encode(Checkpoint("WEM", version, **fields))


def commit(cluster, offset, progress):
    with closing(group_observer(cluster.connection, MARKET)) as consumer:
        consumer.commit(offsets=[progress.at(cluster.connection.topic("journal"), 0, offset)], asynchronous=False)


def test_what_befalls_one_market_is_told_and_does_not_stop_the_readers_of_another(cluster, tmp_path, monkeypatch):
    connection, out = cluster.connection, tmp_path / "exported"
    cluster.publish([*TIGHT_EVENING, *(event | {"market": OTHER} for event in TIGHT_EVENING)], "--partitions", 2)
    cluster.work("--partitions", 2)
    right, last = nets(cluster, "WEM"), ResultReader(connection).latest["WEM"]
    assert right["ALPHA"] == "-2500.00"

    # An older checkpoint that is read last, records that are not ours, and a row that claims a finished version.
    widen(cluster, "checkpoints", 3)
    put(cluster, "checkpoints", [checkpoint(0), ("WEM", b"junk"), ("WEM", None)], 2)
    put(cluster, "checkpoints", [checkpoint(0)], HOME)
    put(cluster, "rejected", [(None, b"junk"), (None, {"source": "here", "reason": "why", "input": ""})])
    put(cluster, "statements", [statement("FORGED", last.version, net="1.00"), ("WEM", b"junk")], HOME)
    put(cluster, "journal", [(None, b"junk")], HOME)
    done = cluster.run("export", "--out", out, "--market", "WEM")
    assert {row["participant"]: row["net"] for row in read_csv(out / "statements.csv")} == right
    assert "Rejected events on record: 1" in done.stdout
    assert done.stderr.count("did not write") == 2 and "that no worker wrote" in done.stderr
    expire(cluster, "rejected")
    assert "rejected has lost its start" in cluster.run("rejected").stderr

    aside = {"market": "WEM", "code": "set-aside", "subject": "", "version": 99}
    put(cluster, "warnings", [("WEM|set-aside|", aside | {"message": "it broke", "count": 1, "sources": []})], HOME)
    for command, exit_code in (
        (["export", "--out", out], 1),
        (["export", "--out", out, "--as-at", "latest"], 1),
        (["explain", "ALPHA", "2022-11"], 1),
        (["diff", "latest", out], 0),
    ):
        said = cluster.run(*command, expect=exit_code).stderr
        assert f"those of its last checkpoint, version {last.version}" in said and "it broke" in said
    assert "set-aside" in [row["code"] for row in json.loads(cluster.run("warnings", "--json").stdout)["warnings"]]
    put(cluster, "warnings", [("WEM|set-aside|", aside | {"status": "withdrawn"})], HOME)
    assert ResultReader(connection).set_aside() == []

    monkeypatch.setattr(open_transactions, "OPEN_TRANSACTION_SECONDS", 0.2)
    with left_open(cluster, "journal", HOME):
        with pytest.raises(OpenTransactionError, match="journal"):
            next(Versions(connection).markets(None, "WEM"))
        assert next(Versions(connection).markets(last.version, "WEM")).code == "WEM"
        assert next(Versions(connection).markets(None, OTHER)).code == OTHER
    with left_open(cluster, "checkpoints", HOME):
        with pytest.raises(OpenTransactionError, match="checkpoints"):
            nets(cluster)
        assert nets(cluster, OTHER) == right

    put(cluster, "statements", [(statement("ALPHA", 0)[0], None)], HOME)
    with pytest.raises(LostDataError, match=r"tombstone.*ALPHA.*republish"):
        nets(cluster)
    expire(cluster, "statements", HOME, 1)
    expire(cluster, "journal", HOME, 1)
    with pytest.raises(LostDataError, match=r"statements has lost its start.*republish"):
        nets(cluster)
    with pytest.raises(LostDataError, match=r"journal has lost its start.*repair"):
        next(Versions(connection).markets(None, "WEM"))
    assert nets(cluster, OTHER) == right
    assert next(Versions(connection).markets(None, OTHER)).code == OTHER

    recreate(cluster, "statements", 2)
    with pytest.raises(LostDataError, match=r"statements has lost its end.*republish"):
        nets(cluster, OTHER)
    delete(cluster, "warnings")
    assert "warnings is missing" in cluster.run("warnings", expect=2).stderr


def test_lost_checkpoints_are_told_from_a_first_publication_that_is_unfinished(cluster):
    connection, topic = cluster.connection, cluster.connection.topic("statements")
    ensure_topics(connection, SETTINGS, TopicShape(1))
    assert ResultReader(connection).latest == {}
    put(cluster, "statements", [statement("A", 3, net="1.00")])
    with pytest.raises(LostDataError, match=r"checkpoints is empty, so the rows of WEM.*republish"):
        nets(cluster)
    commit(cluster, 0, MarketOffsetMetadata(unfinished=UnfinishedPublication(4, [], 0, (0, 0))))
    assert ResultReader(connection).latest == {}

    put(cluster, "checkpoints", [checkpoint(3, offsets={topic: {0: 1}})])
    commit(cluster, 4, MarketOffsetMetadata(checkpointed=3))
    assert nets(cluster) == {"A": "1.00"}
    commit(cluster, 6, MarketOffsetMetadata(checkpointed=5))
    with pytest.raises(LostDataError, match=r"lost the checkpoint of version 5.*republish"):
        nets(cluster)
    commit(cluster, 6, MarketOffsetMetadata())
    expire(cluster, "checkpoints")
    with pytest.raises(LostDataError, match="checkpoints has lost its start"):
        next(Versions(connection).markets())

    # A republication needs nothing from before it.
    expire(cluster, "statements")
    put(cluster, "statements", [statement("A", 7, net="2.00")])
    put(cluster, "checkpoints", [checkpoint(7, offsets={topic: {0: 2}}, starts={topic: {0: 1}})])
    assert nets(cluster) == {"A": "2.00"}
    delete(cluster, "checkpoints")
    with pytest.raises(LostDataError, match=r"checkpoints is missing.*republish"):
        ResultReader(connection)


def test_versions_come_only_from_a_journal_that_proves_itself(cluster):
    connection, rules = cluster.connection, make_rules({})
    ensure_topics(connection, SETTINGS, TopicShape(1))
    chains, proof = [], EMPTY_DIGEST

    def journal(*values):
        nonlocal proof
        put(cluster, "journal", [(None, value) for value in values])
        for value in values:
            proof = extend_digest(proof, len(chains), value) if entries.looks_like_an_entry(value) else proof
            chains.append(proof.chain)

    def facts(events):
        return next(entries.encode_facts(batches_of(events)[0], 1, 0, False))

    def publish(version, **more):
        put(cluster, "checkpoints", [checkpoint(version, journal=chains[version], **more)])

    def history():
        interval = parse_interval(NOW)
        return [own.version for own in Versions(connection).transitions("WEM", range(interval, interval + 1))]

    republish, lost = entries.encode(entries.RepublishEntry("WEM")), {"lost_versions": [(5, 6)]}
    journal(entries.encode(entries.RulesEntry(rules.fingerprint, rules)), republish, b"junk", b"WEMJ\x01\x80")
    publish(1)
    assert list(next(Versions(connection).markets()).all_rows()) == []

    journal(facts(TIGHT_EVENING), entries.encode(entries.PaddingEntry()), entries.encode(entries.RepairEntry(4)))
    journal(facts([outage("COAL_1", 80, revision=1)]), republish)
    put(cluster, "checkpoints", [checkpoint(5, journal="of an entry that was lost")])
    for version in (8, 7, 4):
        publish(version, **(lost if version > 4 else {}))
    assert history() == [4, 7]
    versions = Versions(connection)
    assert next(versions.markets(4)).has_results(parse_interval(NOW))
    assert "2 records" in versions.notes()[0]
    for as_at in (5, 6, datetime.fromisoformat("2026-01-01T00:00:05+08:00")):
        with pytest.raises(LostDataError, match=r"the journal lost version . of WEM.*version 7"):
            next(versions.markets(as_at))

    of_no_facility = replace(entries.decode(facts(TIGHT_EVENING), 0), codes=[])
    journal(republish, b"junk", entries.encode(of_no_facility))
    for wrong in (checkpoint(9, journal=chains[8]), checkpoint(10)):
        put(cluster, "checkpoints", [wrong])
        with pytest.raises(LostDataError, match=r"no longer holds the entries.*repair"):
            next(versions.markets())
    publish(11)
    with pytest.raises(RefundsError, match="facts of WEM cannot be used"):
        next(versions.markets())
    put(cluster, "checkpoints", [checkpoint(end_of(cluster, "journal"))])
    with pytest.raises(LostDataError, match=r"ends before version 12.*repair"):
        next(versions.markets())
