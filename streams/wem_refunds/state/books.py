"""Open a market's `Books` (its settlement runs) from Kafka, with each run's input read from the journal."""

import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

from wem_refunds.billing.books import Books, known_to
from wem_refunds.billing.runs import Run
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.batch import Batch
from wem_refunds.journal.entries import CLOSED_HERE, FactsEntry, ForeignRecordError, decode_in, partition_of
from wem_refunds.kafka.connection import Connection
from wem_refunds.state.journal_check import messages_with_digests
from wem_refunds.state.versions import Versions
from wem_refunds.topics import JOURNAL


def published_books(connection: Connection, code: str, state_dir: Path | None = None) -> tuple[Books, Versions]:
    """The books at the market's last checkpoint. `Versions` says what was skipped, and if the market is set aside."""
    versions = Versions(connection, state_dir)
    market = next(versions.markets(None, code))
    version = versions.given[code]
    return Books(market, version, partial(_input_of, connection, version)), versions


class WorkerBooks:
    """A cache of the `Books` of a running worker's markets. Each is kept until its market has a new version."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock, self._last = connection, threading.Lock(), dict[str, Books]()

    def of(self, market: Market, version: int) -> Books:
        with self._lock:
            last = self._last.get(market.code)
            if last is None or last.market is not market:
                last = Books(market, version, partial(_input_of, self._connection, version), last)
                self._last[market.code] = last
            return last


def _input_of(connection: Connection, latest: int, run: Run) -> Iterator[Batch]:
    """The input of a run. A run restored from a backup has another journal's version, which is no offset here."""
    if run.origin == CLOSED_HERE:
        return _batches(connection, run.market, run.version)
    return iter(known_to(run, _batches(connection, run.market, latest)))


def _batches(connection: Connection, code: str, version: int) -> Iterator[Batch]:
    partitions = connection.partitions().get(connection.topic(JOURNAL), 1)
    partition = partition_of(code, partitions)
    for _, message in messages_with_digests(connection, partition, version + 1):
        if (offset := message.offset() or 0) > version:
            return
        with suppress(ForeignRecordError):
            entry = decode_in(partition, partitions, message.value(), offset)
            if isinstance(entry, FactsEntry) and entry.market == code:
                yield entry.batch()
