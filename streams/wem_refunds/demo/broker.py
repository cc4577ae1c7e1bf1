"""The demo's embedded broker, and the client that sends events to it and reads the results back."""

import time
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec
import polars as pl
from confluent_kafka import OFFSET_BEGINNING, Producer, TopicPartition

from wem_refunds.agents.worker import Worker
from wem_refunds.connectors.source.publisher import Publisher
from wem_refunds.demo.closing import DemoCloser
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.tables import ALL_TABLES, RUNS, TABLES, Frames, Table
from wem_refunds.errors import RefundsError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.kafka.connection import Connection, client_log
from wem_refunds.outputs.folder import table_folder
from wem_refunds.results.latest_rows import LatestRows
from wem_refunds.results.messages import Checkpoint, decode_rows
from wem_refunds.state import journal_state
from wem_refunds.topics import CHECKPOINTS, JOURNAL

_TIMEOUT_SECONDS = 60
_TABLES = (*ALL_TABLES.values(), RUNS)
_TOPICS = (*(table.topic for table in _TABLES), CHECKPOINTS)


class EmbeddedBroker:
    """librdkafka's in-process cluster, on 127.0.0.1. It lives as long as this object does."""

    def __init__(self) -> None:
        self._host = Producer({"test.mock.num.brokers": 1, "logger": client_log, "log_level": 4})
        (broker,) = self._host.list_topics(timeout=10).brokers.values()
        self.connection = Connection(f"{broker.host}:{broker.port}", properties={"allow.auto.create.topics": True})


class StoppedError(Exception):
    """The worker was stopped before the demo had finished."""


class DemoClient:
    """Sends events to the demo's worker, and reads back the result rows.

    The embedded broker keeps only a few MB a partition, so each step's rows are read before the next step is sent.
    """

    def __init__(self, worker: Worker, scratch: Path) -> None:
        self._worker, connection = worker, worker.settings.connection
        self._publisher, self._closer = Publisher(connection), DemoCloser(worker)
        self._partition = journal_state.partition_of(DEFAULT_MARKET, worker.partitions[JOURNAL])
        self._consumer = connection.consumer({"enable.partition.eof": False, "fetch.wait.max.ms": 5})
        topics = map(connection.topic, _TOPICS)
        self._consumer.assign([TopicPartition(topic, self._partition, OFFSET_BEGINNING) for topic in topics])
        self._latest_rows = {table: LatestRows(table, scratch) for table in _TABLES}
        self._next_offsets: dict[str, int] = {}
        self._checkpoint: Checkpoint | None = None
        self._sent = self._last_run_end = 0

    def feed(self, events: Iterable[Mapping[str, Any]], keep: bool = True) -> Frames:
        """Send events, and give the rows that came out, with their versions. `keep` saves them for the tables."""
        events = list(events)
        self._publisher.send(events)
        self._publisher.finish()
        self._sent += len(events)
        return self._new_rows(keep)

    def close_month(self, month: int) -> Frames:
        """Issue the month's next run, if it has changed, and give the rows that came out."""
        self._last_run_end = self._closer.close(month)
        return self._new_rows(keep=True)

    def rows(self, table: Table) -> pl.DataFrame:
        """The table's current rows, out of all that were kept."""
        return pl.concat([table.empty(), *self._latest(table)])

    def write_tables(self, out: Path) -> None:
        with table_folder(out) as folder:
            for table in _TABLES:
                for frame in self._latest(table):
                    folder.write({table: frame})
            markets = self._worker.markets.published()
            folder.write_warnings({code: findings_of(market) for code, market in markets.items()})

    def close(self) -> None:
        self._consumer.close()

    def _latest(self, table: Table) -> Iterator[pl.DataFrame]:
        return self._latest_rows[table].latest({DEFAULT_MARKET: self._checkpoint.version} if self._checkpoint else {})

    def _new_rows(self, keep: bool) -> Frames:
        topic = self._worker.settings.connection.topic
        values: dict[str, list[bytes]] = {topic(name): [] for name in _TOPICS}
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while not self._is_up_to_date():
            if self._worker.stopping:
                raise StoppedError
            if time.monotonic() > deadline:
                raise RefundsError("the demo's worker stopped publishing")
            for message in self._consumer.consume(20_000, 0.005):
                values[message.topic() or ""].append(message.value() or b"")
                self._next_offsets[message.topic() or ""] = (message.offset() or 0) + 1
            if checkpoints := values[topic(CHECKPOINTS)]:
                self._checkpoint = msgspec.json.decode(checkpoints[-1], type=Checkpoint)
        frames = {table: decode_rows(table, values[topic(table.topic)]) for table in _TABLES}
        for table, frame in frames.items() if keep else ():
            self._latest_rows[table].add(frame)
        return {table: frame.unique(table.key, keep="last").sort(table.key) for table, frame in frames.items()}

    def _is_up_to_date(self) -> bool:
        worker, checkpoint = self._worker, self._checkpoint
        if worker.tally.accepted + worker.tally.rejected < self._sent or checkpoint is None or checkpoint.held:
            return False
        # This broker shows rows before they are committed, and so before the worker has updated its state.
        if not any(version >= checkpoint.version for _, version in worker.markets.versions().values()):
            return False
        later = (worker.settings.connection.topic(table.topic) for table in _TABLES if table.name not in TABLES)
        offsets = checkpoint.offsets | {topic: checkpoint.more_offsets[topic] for topic in later}
        journal_end = max(worker.intake.journal_end(self._partition), self._last_run_end)
        return checkpoint.version + 1 >= journal_end and all(
            self._next_offsets.get(topic, 0) >= ends[self._partition] for topic, ends in offsets.items()
        )
