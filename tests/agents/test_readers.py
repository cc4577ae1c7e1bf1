"""Readers give right results or fail, whatever has happened to the topics."""

import orjson
import polars as pl

from wem_refunds.agents.foreign import Foreign
from wem_refunds.agents.topic_rows import rows_on_topic
from wem_refunds.agents.topics import TopicShape, ensure_topics
from wem_refunds.engine.tables import STATEMENTS


def put(cluster, name, records, partition=0):
    producer, errors = cluster.connection.producer(), []
    for key, value in records:
        encoded = orjson.dumps(value) if isinstance(value, dict) else value
        producer.produce(
            cluster.connection.topic(name), encoded, key, partition, on_delivery=lambda error, _: errors.append(error)
        )
    assert producer.flush(30) == 0
    assert not any(errors)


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
    foreign = Foreign()
    rows = pl.concat(rows_on_topic(cluster.connection, STATEMENTS, 2, {"WEM": 5}, foreign=foreign))
    assert rows.select("participant", "version", "status", pl.col("net").cast(str)).rows() == [
        ("A", 3, None, "2.00"),
        ("C", 2, "withdrawn", None),
    ]
    (note,) = foreign.notes()
    assert "10 records" in note and "partition 0 offset 7" in note
