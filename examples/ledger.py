"""Keeps a SQLite ledger of wem-refunds' results.

    python examples/ledger.py 127.0.0.1:9092 ledger.db [--prefix wem] [--once]

`results` has the current row of every key, as JSON. `postings` has every change to a participant's monthly
net, so its sum is what they are owed. The ledger moves from one checkpoint to the next in one SQLite
transaction, together with its Kafka offsets: it never shows half a restatement, and survives any crash.
"""

import argparse
import json
import sqlite3
from contextlib import closing
from decimal import Decimal

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, Message, TopicPartition

RESULT_TOPICS = ("refund-factors", "intervals", "spare-forecasts", "shortfalls", "statements", "months")
SCHEMA = """
CREATE TABLE IF NOT EXISTS offsets (topic, part, next, PRIMARY KEY (topic, part));
CREATE TABLE IF NOT EXISTS checkpoints (market, version, offsets, PRIMARY KEY (market, version));
CREATE TABLE IF NOT EXISTS waiting (market, version, name, key, row, PRIMARY KEY (market, version, name, key));
CREATE TABLE IF NOT EXISTS results (name, key, version, row, PRIMARY KEY (name, key));
CREATE TABLE IF NOT EXISTS postings (market, month, participant, version, cents);
"""


def store(db: sqlite3.Connection, name: str, message: Message) -> None:
    """Rows wait until a checkpoint vouches for them."""
    text = (message.value() or b"").decode()
    value = json.loads(text)
    if name == "checkpoints":
        db.execute("REPLACE INTO checkpoints VALUES (?, ?, ?)", (value["market"], value["version"], text))
    else:
        key = (message.key() or b"").decode()
        db.execute("REPLACE INTO waiting VALUES (?, ?, ?, ?, ?)", (value["market"], value["version"], name, key, text))


def apply_checkpoints(db: sqlite3.Connection, offsets: dict[tuple[str, int], int]) -> None:
    """A checkpoint applies once every topic has been read up to its offsets."""
    for market, version, text in db.execute("SELECT * FROM checkpoints ORDER BY market, version").fetchall():
        ends = json.loads(text)["offsets"]
        if all(offsets.get((topic, int(part)), 0) >= end for topic in ends for part, end in ends[topic].items()):
            covered = "WHERE market = ? AND version <= ?"
            for row in db.execute(
                f"SELECT version, name, key, row FROM waiting {covered} ORDER BY 1", (market, version)
            ):
                apply_row(db, *row)
            db.execute(f"DELETE FROM waiting {covered}", (market, version))
            db.execute(f"DELETE FROM checkpoints {covered}", (market, version))


def apply_row(db: sqlite3.Connection, version: int, name: str, key: str, text: str) -> None:
    """A row replaces the last one of its key. It never adds to it."""
    known = db.execute("SELECT version, row FROM results WHERE name = ? AND key = ?", (name, key)).fetchone()
    if known and known[0] >= version:
        return
    row = json.loads(text)
    if row.get("status") == "withdrawn":
        db.execute("DELETE FROM results WHERE name = ? AND key = ?", (name, key))
    else:
        db.execute("REPLACE INTO results VALUES (?, ?, ?, ?)", (name, key, version, text))
    if name == "statements":
        change = Decimal(row.get("net", 0)) - Decimal(json.loads(known[1])["net"] if known else 0)
        if change:
            posting = (row["market"], row["month"], row["participant"], version, int(change * 100))
            db.execute("INSERT INTO postings VALUES (?, ?, ?, ?, ?)", posting)


def follow(consumer: Consumer, db: sqlite3.Connection, prefix: str, once: bool) -> None:
    db.executescript(SCHEMA)
    offsets = {(topic, part): offset for topic, part, offset in db.execute("SELECT * FROM offsets")}
    names = {f"{prefix}.{name}": name for name in (*RESULT_TOPICS, "checkpoints")}
    topics = consumer.list_topics(timeout=10).topics
    if missing := names.keys() - topics.keys():
        raise SystemExit(f"the broker has no topic {min(missing)}: has a worker run?")
    unread = {(topic, part) for topic in names for part in topics[topic].partitions}
    consumer.assign([TopicPartition(*place, offsets.get(place, OFFSET_BEGINNING)) for place in unread])
    while unread or not once:
        messages = consumer.consume(10_000, 0.2)
        with db:
            for message in messages:
                place, error = (message.topic() or "", message.partition() or 0), message.error()
                if error and error.code() != KafkaError._PARTITION_EOF:
                    raise KafkaException(error)
                if error:
                    # Transaction markers take up offsets, so only the end of a partition tells how far we are.
                    unread.discard(place)
                else:
                    store(db, names[place[0]], message)
                offsets[place] = (message.offset() or 0) + (0 if error else 1)
            if messages:
                db.executemany("REPLACE INTO offsets VALUES (?, ?, ?)", [(*place, at) for place, at in offsets.items()])
                apply_checkpoints(db, offsets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("broker")
    parser.add_argument("database")
    parser.add_argument("--prefix", default="wem")
    parser.add_argument("--once", action="store_true", help="stop at the present end of the topics")
    options = parser.parse_args()
    settings = {
        "bootstrap.servers": options.broker,
        "group.id": "ledger",
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
    }
    with closing(Consumer(settings)) as consumer, closing(sqlite3.connect(options.database)) as db:
        follow(consumer, db, options.prefix, options.once)


if __name__ == "__main__":
    main()
