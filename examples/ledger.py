"""Keeps a SQLite ledger of wem-refunds' results.

    python examples/ledger.py 127.0.0.1:9092 ledger.db [--prefix wem] [--once] [--resume]

`results` has the current row of every key, as JSON. `postings` has every change to a participant's monthly
net, so its sum is what they are owed. The ledger moves from one checkpoint to the next in one SQLite
transaction, together with its Kafka offsets: it never shows half a restatement, and survives any crash.

If Kafka has lost something that the ledger needs, it stops. Run `wem-refunds republish`, and then the ledger
once with --resume: it reads the topics afresh, and posts only what differs from the rows that it had.
"""

import argparse
import json
import sqlite3
import sys
import time
from contextlib import closing, suppress
from decimal import Decimal
from typing import Any, NoReturn

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec

Offsets = dict[tuple[str, int], int]
KEYS = {
    "refund-factors": ("market", "interval", "facility"),
    "intervals": ("market", "interval"),
    "spare-forecasts": ("market", "interval"),
    "shortfalls": ("market", "interval", "participant"),
    "statements": ("market", "month", "participant"),
    "months": ("market", "month"),
    "checkpoints": ("market",),
}
SCHEMA = """
CREATE TABLE IF NOT EXISTS topics (topic PRIMARY KEY, id);
CREATE TABLE IF NOT EXISTS offsets (topic, part, next, PRIMARY KEY (topic, part));
CREATE TABLE IF NOT EXISTS checkpoints (market, version, offsets, PRIMARY KEY (market, version));
CREATE TABLE IF NOT EXISTS applied (market PRIMARY KEY, version, checkpoint);
CREATE TABLE IF NOT EXISTS waiting (market, version, name, key, row, PRIMARY KEY (market, version, name, key));
CREATE TABLE IF NOT EXISTS results (name, key, version, row, PRIMARY KEY (name, key));
CREATE TABLE IF NOT EXISTS postings (market, month, participant, version, cents);
"""
SURVEY_SECONDS, CONNECT_SECONDS = 5, 30
# The version of a row from before --resume, until the topics confirm it.
IN_DOUBT = -1


def lost(what: str) -> NoReturn:
    raise SystemExit(f"{what}. Run `wem-refunds republish`, and then this once with --resume")


def places(checkpoint: dict[str, Any], field: str) -> Offsets:
    return {(topic, int(part)): int(at) for topic, own in checkpoint.get(field, {}).items() for part, at in own.items()}


def parsed(name: str, message: Message) -> dict[str, Any] | None:
    """Nothing, if someone else wrote the message."""
    with suppress(ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError):
        value: dict[str, Any] = json.loads((message.value() or b"").decode())
        keyed = "|".join(value[field] for field in KEYS[name]).encode() == message.key()
        if name == "checkpoints":
            sound = bool(places(value, "offsets")) and "time" in value
        else:
            sound = name != "statements" or value.get("status") == "withdrawn" or Decimal(value["net"]).is_finite()
        if keyed and sound and type(value["version"]) is int and 0 <= value["version"] < 2**63:
            return value
    return None


def store(db: sqlite3.Connection, name: str, message: Message) -> None:
    """Rows wait until a checkpoint vouches for them."""
    key = (message.key() or b"").decode(errors="replace")
    if value := parsed(name, message):
        about, text = (value["market"], value["version"]), (message.value() or b"").decode()
        if name == "checkpoints":
            db.execute("INSERT OR IGNORE INTO checkpoints VALUES (?, ?, ?)", (*about, text))
        else:
            db.execute("INSERT OR IGNORE INTO waiting VALUES (?, ?, ?, ?, ?)", (*about, name, key, text))
    elif message.value() is not None:
        print(f"passed over a foreign record at offset {message.offset()} of {message.topic()}", file=sys.stderr)
    elif db.execute(
        "SELECT 1 FROM results WHERE name = ?1 AND key = ?2 AND version >= 0 "
        "AND NOT EXISTS (SELECT 1 FROM waiting WHERE name = ?1 AND key = ?2)",
        (name, key),
    ).fetchone():
        # A tombstone normally follows a withdrawal, which has done its work.
        print(f"{name} {key} is kept, though a tombstone deleted it: republish, then use --resume", file=sys.stderr)


def apply_checkpoints(db: sqlite3.Connection, offsets: Offsets) -> None:
    """A checkpoint applies once every topic has been read up to its offsets, and its market's earlier ones have."""
    held_up = set()
    for market, version, text in db.execute("SELECT * FROM checkpoints ORDER BY market, version").fetchall():
        checkpoint = json.loads(text)
        last = db.execute("SELECT version, checkpoint FROM applied WHERE market = ?", (market,)).fetchone()
        if last and last[0] < version:
            check_follows(json.loads(last[1]), checkpoint)
        if market in held_up or any(offsets.get(own, 0) < end for own, end in places(checkpoint, "offsets").items()):
            held_up.add(market)
            continue
        covered = "WHERE market = ? AND version <= ?"
        latest_rows = f"SELECT max(version), name, key, row FROM waiting {covered} GROUP BY name, key"
        for row in db.execute(latest_rows, (market, version)):
            apply_row(db, *row)
        db.execute(f"DELETE FROM waiting {covered}", (market, version))
        db.execute(f"DELETE FROM checkpoints {covered}", (market, version))
        if not last:
            withdraw_unconfirmed(db, market, version)
        if not last or last[0] < version:
            db.execute("REPLACE INTO applied VALUES (?, ?, ?)", (market, version, text))


def check_follows(earlier: dict[str, Any], later: dict[str, Any]) -> None:
    """If a topic lost its end and has grown again, our offset in it is past rows that we never read."""
    starts, old_starts, ends = places(later, "starts"), places(earlier, "starts"), places(later, "offsets")
    for place, end in places(earlier, "offsets").items():
        republished_from = starts[place] if starts.get(place) not in (None, old_starts.get(place)) else end
        if min(ends.get(place, end), republished_from) < end:
            lost(f"{place[0]} lost its end, and was written again")


def apply_row(db: sqlite3.Connection, version: int, name: str, key: str, text: str) -> None:
    """A row replaces the last one of its key. It never adds to it."""
    known = db.execute("SELECT version, row FROM results WHERE name = ? AND key = ?", (name, key)).fetchone()
    if known and known[0] >= version:
        return
    row = json.loads(text)
    if withdrawn := row.get("status") == "withdrawn":
        db.execute("DELETE FROM results WHERE name = ? AND key = ?", (name, key))
    else:
        db.execute("REPLACE INTO results VALUES (?, ?, ?, ?)", (name, key, version, text))
    if name == "statements":
        change = Decimal(0 if withdrawn else row["net"]) - Decimal(json.loads(known[1])["net"] if known else 0)
        if change:
            posting = (row["market"], row["month"], row["participant"], version, int(change * 100))
            db.execute("INSERT INTO postings VALUES (?, ?, ?, ?, ?)", posting)


def withdraw_unconfirmed(db: sqlite3.Connection, market: str, version: int) -> None:
    query = "SELECT name, key, row FROM results WHERE version = ? AND json_extract(row, '$.market') = ?"
    for name, key, text in db.execute(query, (IN_DOUBT, market)).fetchall():
        apply_row(db, version, name, key, json.dumps(json.loads(text) | {"status": "withdrawn"}))


class Ledger:
    def __init__(self, consumer: Consumer, broker: str, db: sqlite3.Connection, prefix: str, patience: float) -> None:
        db.executescript(SCHEMA)
        self.consumer, self.broker, self.db = consumer, broker, db
        self.names = {f"{prefix}.{name}": name for name in KEYS}
        self.offsets: Offsets = {(topic, part): at for topic, part, at in db.execute("SELECT * FROM offsets")}
        self.assigned: set[tuple[str, int]] = set()
        self.answered: set[tuple[str, int]] = set()
        self.patience, self.last_heard = patience, time.monotonic()

    def extents(self) -> tuple[Offsets, Offsets]:
        """Where every partition starts and truly ends, open transactions included."""
        # A new client each time, since one never learns that a partition's leader has changed.
        admin, asked = AdminClient({"bootstrap.servers": self.broker, "log_level": 3}), []
        for topic, answer in admin.describe_topics(TopicCollection(list(self.names)), request_timeout=30).items():
            try:
                described = answer.result()
            except KafkaException as error:
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise
                lost(f"the broker has no topic {topic}: no worker has run, or else it was deleted")
            self.db.execute("INSERT OR IGNORE INTO topics VALUES (?, ?)", known := (topic, str(described.topic_id)))
            if not self.db.execute("SELECT 1 FROM topics WHERE topic = ? AND id = ?", known).fetchone():
                lost(f"{topic} was deleted and made again")
            asked += [TopicPartition(topic, partition.id) for partition in described.partitions]
        specs = OffsetSpec.earliest(), OffsetSpec.latest()  # type: ignore[no-untyped-call]
        options = {"isolation_level": IsolationLevel.READ_UNCOMMITTED, "request_timeout": 30}
        answers = (admin.list_offsets(dict.fromkeys(asked, spec), **options) for spec in specs)
        starts, ends = ({(p.topic, p.partition): at.result().offset for p, at in own.items()} for own in answers)
        return starts, ends

    def survey(self) -> Offsets:
        """Fail if a topic has lost what we need, and take up any new partition. Gives the ends."""
        starts, ends = self.extents()
        awaited = [
            places(json.loads(text), "offsets") for (text,) in self.db.execute("SELECT offsets FROM checkpoints")
        ]
        for (topic, part), at in (own for needed in (self.offsets, *awaited) for own in needed.items()):
            if ends.get((topic, part), 0) < at:
                lost(f"{topic} partition {part} has lost its end, or was deleted: it no longer reaches offset {at}")
        for (topic, part), start in starts.items():
            if start > self.offsets.get((topic, part), 0):
                lost(f"{topic} partition {part} has lost its start: it begins at offset {start}")
        if new := ends.keys() - self.assigned:
            self.consumer.incremental_assign([TopicPartition(*place, self.offsets.get(place, 0)) for place in new])
            self.assigned |= new
        return ends

    def read(self) -> None:
        messages = self.consumer.consume(10_000, 0.2)
        for message in messages:
            place, error = (message.topic() or "", message.partition() or 0), message.error()
            if error and error.code() in (KafkaError._AUTO_OFFSET_RESET, KafkaError.UNKNOWN_TOPIC_OR_PART):
                lost(f"{place[0]} has lost messages, or was deleted: {error.str()}")
            if error and error.code() != KafkaError._PARTITION_EOF:
                raise KafkaException(error)
            if not error:
                store(self.db, self.names[place[0]], message)
            self.answered.add(place)
            # Transaction markers take up offsets, so only the end of a partition tells how far we are.
            self.offsets[place] = (message.offset() or 0) + (0 if error else 1)
        if messages:
            self.db.executemany("REPLACE INTO offsets VALUES (?, ?, ?)", [(*p, at) for p, at in self.offsets.items()])
            self.last_heard = time.monotonic()

    def unread(self, ends: Offsets) -> list[tuple[str, int]]:
        return [place for place, end in ends.items() if self.offsets.get(place, 0) < end]

    def follow(self, once: bool, resume: bool) -> None:
        with self.db:
            if resume:
                self.start_afresh()
            goal = self.survey()
        surveyed = time.monotonic()
        while True:
            with self.db:
                self.read()
                if time.monotonic() - surveyed > SURVEY_SECONDS:
                    # The consumer waits for a broker that is away, so this can too.
                    with suppress(KafkaException):
                        self.survey()
                    surveyed = time.monotonic()
                # If the checkpoints' topic was widened, an earlier one may yet come from another partition.
                if not any(self.names[topic] == "checkpoints" for topic, _ in self.unread(goal)):
                    apply_checkpoints(self.db, self.offsets)
            if once and not self.unread(goal) and not self.db.execute("SELECT 1 FROM checkpoints").fetchone():
                break
            if once:
                self.give_up_if_stalled(goal)
        if self.db.execute("SELECT 1 FROM waiting").fetchone() and not any(
            end for (topic, _), end in goal.items() if self.names[topic] == "checkpoints"
        ):
            lost("there are rows but no checkpoint: the first publication is under way, or else they are lost")

    def start_afresh(self) -> None:
        """Go on from each market's latest checkpoint, if the topics hold all that it needs."""
        for table in ("topics", "offsets", "checkpoints", "applied", "waiting"):
            self.db.execute(f"DELETE FROM {table}")
        starts, _ = self.extents()
        self.offsets = dict(starts)
        goal = {place: end for place, end in self.survey().items() if self.names[place[0]] == "checkpoints"}
        while self.unread(goal):
            self.read()
            self.give_up_if_stalled(goal)
        self.db.execute(
            "DELETE FROM checkpoints WHERE (market, version) NOT IN "
            "(SELECT market, max(version) FROM checkpoints GROUP BY market)"
        )
        latest = {market: json.loads(text) for market, _, text in self.db.execute("SELECT * FROM checkpoints")}
        for market, checkpoint in latest.items():
            for place, end in places(checkpoint, "offsets").items():
                if places(checkpoint, "starts").get(place, 0) < min(starts.get(place, 0), end):
                    lost(f"{place[0]} has lost its start, and {market} has not been republished since")
        for (market,) in self.db.execute("SELECT DISTINCT json_extract(row, '$.market') FROM results").fetchall():
            if market not in latest:
                lost(f"{market} no longer has a checkpoint")
        self.db.execute("UPDATE results SET version = ?", (IN_DOUBT,))

    def give_up_if_stalled(self, goal: Offsets) -> None:
        connecting = not self.answered.issuperset(self.unread(goal))
        if time.monotonic() - self.last_heard < self.patience + CONNECT_SECONDS * connecting:
            return
        self.survey()
        where = "".join(f" of {topic} partition {part}" for topic, part in self.unread(goal)[:1])
        raise SystemExit(
            f"the end{where} was not reached: a transaction left open hides it, or Kafka is away. "
            "`wem-refunds verify` says which, and what to do"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("broker")
    parser.add_argument("database")
    parser.add_argument("--prefix", default="wem")
    parser.add_argument("--once", action="store_true", help="stop at the present end of the topics, or fail")
    parser.add_argument("--resume", action="store_true", help="go on after a loss, once the rows are republished")
    parser.add_argument("--patience", type=float, default=20, help="seconds to wait for an end that is hidden")
    options = parser.parse_args()
    settings = {
        "bootstrap.servers": options.broker,
        "group.id": "ledger",
        "isolation.level": "read_committed",
        "enable.auto.commit": False,
        "enable.partition.eof": True,
        # The default would skip whatever was lost, in silence.
        "auto.offset.reset": "error",
    }
    with closing(Consumer(settings)) as consumer, closing(sqlite3.connect(options.database)) as db:
        try:
            Ledger(consumer, options.broker, db, options.prefix, options.patience).follow(options.once, options.resume)
        except KafkaException as error:
            raise SystemExit(f"Kafka cannot be read: {error.args[0].str()}") from None


if __name__ == "__main__":
    main()
