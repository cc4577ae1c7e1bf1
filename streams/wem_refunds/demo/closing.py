"""Closing a month on the embedded broker."""

import time

from wem_refunds.agents.worker import Worker
from wem_refunds.billing.closing import Request, consider, issue
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import RefundsError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.journal.entries import CLOSED_HERE, encode_facts, partition_of
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.state.books import WorkerBooks
from wem_refunds.topics import JOURNAL


class LoneCloser:
    """It issues the run that `close` would. That command first waits on group offsets, which this broker does not keep.

    So the worker must be up to date, and nobody else may be closing.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._books = worker, WorkerBooks(worker.settings.connection)
        self._writer: TransactionalProducer | None = None

    def close(self, month: int) -> int:
        """Gives the journal's offset after the run, or 0 if nothing has changed since the last."""
        worker, request = self._worker, Request(month, "demo")
        outcome = consider(self._books.of(*worker.markets.versions()[DEFAULT_MARKET]), request)
        if outcome.refused:
            raise RefundsError(f"the demo could not close a month: {'; '.join(outcome.objections)}")
        if not outcome.changed:
            return 0
        batch = Batch(DEFAULT_MARKET, documents=[issue(outcome, request, CLOSED_HERE)])
        partitions = worker.partitions[JOURNAL]
        place = worker.settings.connection.topic(JOURNAL), partition_of(DEFAULT_MARKET, partitions)
        writer = self._writer = self._writer or TransactionalProducer(worker.settings, "close", lambda: worker.stopping)
        writer.send(*place, [DEFAULT_MARKET], list(encode_facts(batch, partitions, int(time.time() * 1000), False)))
        writer.flush()
        writer.commit()
        return writer.ends[place]
