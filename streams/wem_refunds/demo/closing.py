"""Issues the demo's settlement runs, since the `close` command cannot work on the embedded broker."""

import time

from wem_refunds.agents.worker import Worker
from wem_refunds.billing.closing import CloseRequest, consider, issue
from wem_refunds.engine.store.batch import Batch
from wem_refunds.errors import RefundsError
from wem_refunds.events import DEFAULT_MARKET
from wem_refunds.journal.entries import CLOSED_HERE, encode_facts, partition_of
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.state.books import WorkerBooks
from wem_refunds.topics import JOURNAL


class DemoCloser:
    """Issues the run that `close` would, without waiting on group offsets, which the embedded broker does not keep.

    So the worker must be up to date, and nothing else may be closing a month.
    """

    def __init__(self, worker: Worker) -> None:
        self._worker, self._books = worker, WorkerBooks(worker.settings.connection)
        self._writer: TransactionalProducer | None = None

    def close(self, month: int) -> int:
        """Issue the month's next run. Returns the journal's offset after it, or 0 if the month has not changed."""
        worker, request = self._worker, CloseRequest(month, "demo")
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
