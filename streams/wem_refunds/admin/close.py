"""Close a month on Kafka: write its settlement run to the journal exactly once, despite failures and other closers."""

import logging
import random
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime

from confluent_kafka import KafkaException

from wem_refunds.admin.waiting import await_intake, await_published
from wem_refunds.billing.books import Books
from wem_refunds.billing.closing import CloseOutcome, CloseRequest, consider, is_due, issue
from wem_refunds.billing.runs import Run
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.runs import run_in
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.documents import Document
from wem_refunds.errors import RefundsError
from wem_refunds.events.internal import SettlementRun
from wem_refunds.journal.entries import CLOSED_HERE, FactsEntry, encode_facts, partition_of
from wem_refunds.kafka.errors import BrokerAwayError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.results.reader import ResultReader, require_topic
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.at_checkpoint import entry_in
from wem_refunds.state.books import published_books
from wem_refunds.state.journal_check import check_journal_ends, require_whole_journal
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL, REJECTED, SETTINGS, ensure_topics, raise_if_permanent

log = logging.getLogger(__name__)
_MOST_ATTEMPTS = 20
# A closer that is killed in its transaction blocks the journal's readers for this long, plus up to 10 seconds.
_TRANSACTION_SECONDS = 8


class Closer:
    """One `close` command for the market `code`.

    All closers of a journal partition use the same transactional id, so each fences the closer before. After fencing, a
    closer reads the journal to its end, and writes only if no run was added since the results that it used.
    """

    def __init__(self, settings: WorkerSettings, code: str, request: CloseRequest, show: Callable[[str], None]) -> None:
        self._settings, self._connection = settings, settings.connection
        self._code, self._request, self._show = code, request, show
        self._journal = self._connection.topic(JOURNAL)
        self._partitions: Mapping[str, int] = {}
        self._partition = 0
        # The runs that this closer has sent, by journal offset. Their transactions may not have committed.
        self._sent: dict[int, Document] = {}

    def close(self, patience_seconds: float) -> CloseOutcome:
        """Wait for intake to read the feeds, then issue the run if one is due.

        `patience_seconds` is how long intake may make no progress.
        """
        connection = self._connection
        require_topic(connection, CHECKPOINTS)
        self._show("Checking the journal")
        require_whole_journal(connection)
        await_intake(connection, patience_seconds, self._show)
        self._partitions = ensure_topics(connection, SETTINGS.keys() - FEEDS, self._settings.shape)
        self._partition = partition_of(self._code, self._partitions[JOURNAL])
        cause = "other runs, or a republication, kept coming first"
        for attempt in range(_MOST_ATTEMPTS):
            try:
                if outcome := self._attempt():
                    break
            except (KafkaException, BrokerAwayError) as error:
                raise_if_permanent(error, "this user, who closes")
                cause = error.args[0].str() if isinstance(error, KafkaException) else str(error)
                log.info("trying again: %s", cause)
            # A random delay, so that two closers do not go on fencing each other.
            time.sleep(random.uniform(0, 0.1 * (attempt + 1)))
        else:
            state = "may or may not have been issued" if self._sent else "was not issued"
            raise RefundsError(f"the run {state}: {cause}. Closing again is safe")
        return replace(outcome, notes=[*outcome.notes, *self._notes_after(outcome)])

    def _attempt(self) -> CloseOutcome | None:
        """Try once to close the month. Return None if the published results turn out to be behind the journal."""
        place = self._journal, self._partition
        end = partition_offsets(self._connection, [place])[place]
        await_published(self._settings, self._partitions, {self._partition: end}, self._show)
        self._show("Reading the journal")
        books, versions = published_books(self._connection, self._code)
        if why := versions.set_aside.get(self._code):
            raise RefundsError(f"nothing was closed: {why.message}")
        outcome = replace(consider(books, self._request), notes=versions.notes())
        committed = self._committed()
        if ours := [run for run in books.runs if run.event in committed]:
            return replace(outcome, run=ours[0], changed=True, objections=ours[0].forced, refused=False)
        if not is_due(outcome, self._request):
            return None if self._is_behind(books, end) else outcome
        return self._issue(outcome, end)

    def _issue(self, outcome: CloseOutcome, awaited: int) -> CloseOutcome | None:
        """Fence other closers, check the journal to its end, then write the run in one transaction.

        Return None if the results in `outcome` turn out to be behind the journal.
        """
        document, partitions = issue(outcome, self._request, CLOSED_HERE), self._partitions[JOURNAL]
        check_journal_ends(self._connection, partitions)
        quick = replace(self._settings, transaction_seconds=_TRANSACTION_SECONDS)
        writer = TransactionalProducer(quick, f"close-{self._partition}", lambda: False)
        if self._is_behind(outcome.books, awaited):
            return None
        entries = list(
            encode_facts(Batch(self._code, documents=[document]), partitions, int(time.time() * 1000), False)
        )
        try:
            writer.send(self._journal, self._partition, [self._code], entries)
            writer.flush()
            self._sent[writer.ends[self._journal, self._partition] - 1] = document
            writer.commit()
        except BaseException:
            writer.abandon()
            raise
        issued = replace(outcome, run=Run(self._code, run_in(document), origin=CLOSED_HERE))
        try:
            needed = {self._partition: writer.ends[self._journal, self._partition]}
            await_published(self._settings, self._partitions, needed, self._show)
        except (RefundsError, KafkaException) as error:
            said = f"the run is in the journal, and a worker has yet to publish it: {error}"
            return replace(issued, notes=[*issued.notes, said])
        return issued

    def _committed(self) -> list[SettlementRun]:
        """The runs that earlier attempts did commit.

        A commit can succeed and yet report a failure. Only the offset tells our run from another closer's equal run.
        """
        if not self._sent:
            return []
        polls = self._connection.read(self._journal, [self._partition], starts={self._partition: min(self._sent)})
        offsets = {message.offset() for messages in polls for message in messages}
        return [run_in(document) for offset, document in self._sent.items() if offset in offsets]

    def _is_behind(self, books: Books, awaited: int) -> bool:
        """Whether the journal has a run that the books lack, or facts that came before offset `awaited`."""
        starts, foreign = {self._partition: books.version + 1}, ForeignRecords()
        for messages in self._connection.read(self._journal, [self._partition], starts=starts):
            for message in messages:
                entry = entry_in(message, self._partitions[JOURNAL], foreign)
                if isinstance(entry, FactsEntry) and entry.market == self._code:
                    has_run = any(document.type == "settlement_run" for document in entry.documents)
                    if has_run or (message.offset() or 0) < awaited:
                        return True
        return False

    def _notes_after(self, outcome: CloseOutcome) -> Iterator[str]:
        """Yield a note of the events rejected since the month's previous run.

        A rejection names no market or month, so it is only a note, and cannot block a run.
        """
        earlier = [run for run in outcome.books.runs_of(self._request.month) if run.number < outcome.run.number]
        since = datetime.fromisoformat(earlier[-1].issued_at).timestamp() if earlier else 0
        try:
            count = sum(map(len, ResultReader(self._connection, needs=REJECTED).rejections(since)))
        except RefundsError as error:
            yield f"the rejected input could not be counted: {error}"
        else:
            if count:
                when = f" since {earlier[-1].name}" if earlier else ""
                lost = f"{counted(count, 'event')} of any market or month could not be used{when}"
                yield f"{lost}: see `wem-refunds rejected`"
