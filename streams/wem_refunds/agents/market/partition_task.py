"""The task for one journal partition: restore its markets, then publish the rows that new entries change.

Start at `PartitionTask.step`. `PartitionTask._publish` has the market agent's commit order.
"""

import logging
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence

import orjson
from confluent_kafka import Consumer, TopicPartition
from msgspec.structs import replace

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.market.delivery import Delivery
from wem_refunds.agents.market.grace_periods import GracePeriods
from wem_refunds.agents.market.next_publication import market_now, plan
from wem_refunds.agents.market.publication import Publication, RowsSent
from wem_refunds.agents.market.publish_delay import IntakeCaughtUp, PublishDelay
from wem_refunds.agents.market.restoration import Restoration
from wem_refunds.agents.market.result_writer import ROW_TOPICS, ResultWriter
from wem_refunds.agents.market.withdrawn_rows import WithdrawnRowCleaner
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.series import Collisions
from wem_refunds.feeds.rejection import Rejection, reject
from wem_refunds.journal import entries
from wem_refunds.journal.market_offsets import MarketOffsetMetadata, UnfinishedPublication, held_in, numbers_of
from wem_refunds.journal.warning_entries import partial_file, warning_entry
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published_warnings import PublishedWarnings
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.memory import release_freed_memory
from wem_refunds.state.rules_in_force import require_known_formulas
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.state.snapshots.replica import Replica
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS, SuspendedMarkets
from wem_refunds.topics import JOURNAL, REJECTED

log = logging.getLogger(__name__)
# A publication that affects more days than this moves old days out of memory afterwards.
_LONG_PUBLICATION_DAYS = 200


class PartitionTask:
    """The state and the transactional producer of one assigned journal partition, like a Kafka Streams task.

    The stage passes every record from offset `start` to `read`, and calls `step` after each batch. `start` is 0 unless
    a standby `replica` or a snapshot can be used. Records before the committed offset only restore the state.

    `published` has the markets as last committed, and is None until the restore is done. The dictionary is replaced,
    never changed in place. `aside` tracks the suspended markets. `pause` is called during long reads, and may raise an
    exception to end them.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        partitions: Mapping[str, int],
        committed: TopicPartition,
        writer: TransactionalProducer,
        tally: WorkerCounters,
        last_checkpoints: Sequence[Checkpoint] = (),
        warned: PublishedWarnings | None = None,
        outlet: ResultWriter | None = None,
        pause: Callable[[], None] = lambda: None,
        replica: Replica | None = None,
    ) -> None:
        self.published: dict[str, Market] | None = None
        # The markets that are not suspended, and their version. One value, so that another thread never sees the
        # markets of one version with the number of another.
        self.committed_state: tuple[dict[str, Market], int] = ({}, -1)
        self.writer, self.aside = writer, SuspendedMarkets()
        self._settings, self._partitions, self._counters, self._pause = settings, partitions[JOURNAL], tally, pause
        self._topic, self._partition = committed.topic, committed.partition
        self._restoration = Restoration(committed, last_checkpoints)
        self._committed, self._metadata = self._restoration.upto, self._restoration.progress
        self._offset_is_stale = self._restoration.forgotten and self._committed > 0
        self._result_writer = outlet or ResultWriter(
            settings.connection, partitions, self._partition, writer, self._metadata
        )
        self._snapshots = Snapshots(settings.connection, settings.state_dir)
        if self._restoration.upto > 0:
            self._replica = self._snapshots.for_owner(
                self._partition, self._partitions, replica, self._restoration.can_prove
            )
        else:
            self._replica = self._snapshots.empty(self._partition, self._partitions)
        self._validity = self._replica.store.verdict
        # Copies of the replica: as at the last commit, and as at the publication in progress.
        self._committed_replica: Replica | None = None
        self._planned_replica = self._replica
        self.start, self._state = self._replica.start, self._replica.fold
        self._delay = PublishDelay(self._state, self._partition)
        # The next offset to read, and the offset after the last entry that this task wrote to the journal.
        self._position = self._appended_upto = 0
        # Records that another program wrote to the journal, by offset. Each is rejected when a commit passes it.
        self._foreign: deque[tuple[int, Rejection]] = deque()
        self._delivery: Delivery | None = None
        self._published_warnings = warned or PublishedWarnings()
        self._awaiting_review: set[str] | None = None
        self._with_later_rows: set[str] = set()
        self._grace = GracePeriods()
        self._cleaner = None
        if (seconds := settings.forget_withdrawn_seconds) is not None:
            self._cleaner = WithdrawnRowCleaner(
                settings.connection, writer, map(self._result_writer.places.__getitem__, ROW_TOPICS), seconds
            )
        self._restoration.note(self._replica.read_proof)
        self.reach(self.start)

    @property
    def busy(self) -> bool:
        return self._delivery is not None

    @property
    def reviewed(self) -> bool:
        """Whether the results published before the takeover are known to be complete, with up-to-date warnings."""
        return self._awaiting_review is not None and self._awaiting_review <= self.aside.owed and self.aside.settled

    @property
    def awaits_intake(self) -> bool:
        """Whether the task has read the whole partition, and publishing waits for input that intake has not written."""
        return self._delay.awaits_intake and self._position >= self.writer.ends[self._topic, self._partition]

    def read(self, offset: int, message: bytes | None) -> None:
        """Apply one journal record to the state. Nothing is published until `step`."""
        self.reach(offset)
        error = self._replica.read(offset, message, self._delay.add)
        self._restoration.note(self._replica.read_proof)
        if error and offset >= self._committed:
            log.warning("passed over a record in partition %d: %s", self._partition, error)
            source = f"{self._topic} partition {self._partition} offset {offset}"
            self._foreign.append((offset, reject(source, f"{error}. Send events to the feed topics", message)))
        self.reach(offset + 1)

    def leave(self) -> Replica | None:
        """Close the task and save a snapshot. Return the state as at the last commit, if usable, for the standby."""
        self.writer.abandon()
        if self._committed_replica:
            self._snapshots.save(self._committed_replica)
        return self._committed_replica if self._replica.sound else None

    def reach(self, offset: int) -> None:
        """Note that every record before `offset` is read. This may end the restore, or resume a publication."""
        self._position = max(self._position, offset)
        if self.published is None and self._position >= self._restoration.upto:
            self._finish_restoring()
        unfinished = self._metadata.unfinished
        if unfinished and self._delivery is None and self._position >= unfinished.upto:
            self._delivery = self._plan_delivery(unfinished)

    def step(
        self,
        consumer: Consumer,
        scale: float,
        more_polled: bool,
        release_now: bool,
        drained: IntakeCaughtUp | None = None,
        intake_busy: bool = False,
    ) -> bool:
        """Do the next piece of work: commit at most one transaction, and return whether one was committed."""
        self._validity.require_sound()
        # Still restoring, or still reading up to where an unfinished publication was planned.
        if self.published is None or (self._metadata.unfinished and self._delivery is None):
            return False
        if self._awaiting_review is None and self._review(self.published):
            return True
        if self._delivery is None:
            # Entries that this task wrote affect what it does next, so it waits to read them back.
            if self._position < self._appended_upto:
                return False
            if self._append_to_journal(self._entries_due(drained)):
                return True
            if self._delay.awaits_intake:
                return False
            if self._state.touched and not self._delay.awaits_backlog(more_polled, intake_busy):
                self._delivery = self._plan_delivery(None)
        # Return, so that the stage keeps polling: the transaction that hides the rows may end only with a rebalance.
        if self._delivery and self._delivery.awaits_own_rows:
            time.sleep(0.05)
            return False
        if self._delivery is not None:
            self._publish(self._delivery, consumer, scale)
            return True
        # Nothing to publish: end the grace periods that are due, and do housekeeping.
        grace_seconds = 0 if release_now else self._settings.grace_seconds
        if not self._state.touched and (
            self._append_to_journal(self._grace.take_due(grace_seconds)) or self._commit_when_idle(consumer)
        ):
            return True
        if self._delay.quiet:
            self._snapshot_if_due()
        return False

    def _snapshot_if_due(self) -> None:
        if self._committed_replica:
            self._snapshots.save_if_due(self._committed_replica)

    def _publish(self, delivery: Delivery, consumer: Consumer, scale: float) -> None:
        """The market agent's commit order: rows, warnings and runs, checkpoints, then the offset.

        Each call is one transaction. A long publication takes several calls, and only the last has the checkpoints and
        the new offset. Readers that go by checkpoints therefore never see half a publication.
        """
        publication, sent = delivery.publication, RowsSent()
        # 1. Send the result rows that changed, or as many as one transaction has time for.
        finished = delivery.send_rows(scale, sent)
        self._check_markets(publication, finished)
        held, suspended = held_in(publication.markets), numbers_of(self.aside.owed, publication.markets)
        if finished:
            # 2. Send the warnings and settlement runs.
            rewarned = delivery.send_warnings(self._published_warnings)
            self._result_writer.send_runs(publication)
            # 3. Send the checkpoints, which record the offsets where the output of steps 1 and 2 ends.
            self._result_writer.send_checkpoints(publication)
            # 4. Commit all of that with the new journal offset.
            checkpointed = publication.version if publication.steps else self._metadata.checkpointed
            metadata = MarketOffsetMetadata(held, None, publication.read, checkpointed, suspended)
            self._commit(consumer, publication.upto, metadata)
            # 5. Only now let this process serve the new version.
            self._note_published(publication, rewarned)
        else:
            # Rows remain. Commit with the old offset, and with a cursor in its metadata for any later task.
            republished = numbers_of(publication.republished, publication.markets)
            unfinished = UnfinishedPublication(
                publication.upto, held, *publication.done, republished, publication.starts
            )
            self._commit(consumer, self._committed, replace(self._metadata, unfinished=unfinished, aside=suspended))
            release_freed_memory()
        sent.report(publication, finished, self._counters)
        if finished:
            self._snapshot_if_due()

    def _check_markets(self, publication: Publication, finished: bool) -> None:
        """After sending rows: free memory, find the warnings if all rows are sent, and suspend markets that failed."""
        steps = publication.steps
        is_long = not finished or any(len(affected.days) > _LONG_PUBLICATION_DAYS for _, affected in steps.values())
        if is_long:
            self._replica.shed([*publication.markets.values(), *(old for old, _ in steps.values())])
        if finished:
            for code in list(steps) if is_long else ():
                with publication.minding(code):
                    self._replica.check(publication.markets[code])
            publication.conclude()
        while publication.faults:
            self.aside.note_fault(*publication.faults.popitem())

    def _commit(self, consumer: Consumer, offset: int, metadata: MarketOffsetMetadata) -> None:
        """Commit the open transaction with a journal offset and its metadata.

        The transaction also gets a warning for each newly suspended market, and a rejection for each foreign record
        before the offset.
        """
        self._validity.require_sound()
        version = (self._delivery.publication if self._delivery else self._state).version
        for market, finding in self.aside.take_news().items():
            self._result_writer.send(self._published_warnings.added(market, finding), version)
        rejections = []
        while self._foreign and self._foreign[0][0] < offset:
            rejections.append(self._foreign.popleft()[1])
        rejected = self._settings.connection.topic(REJECTED)
        self.writer.send(rejected, 0, [r.source for r in rejections], list(map(orjson.dumps, rejections)))
        self.writer.flush()
        metadata = replace(metadata, last_rows=self._result_writer.last_rows())
        self.writer.commit(consumer, [metadata.at(self._topic, self._partition, offset)])
        self._committed, self._metadata, self._offset_is_stale = offset, metadata, False
        self._counters.rejected += len(rejections)

    def _note_published(self, publication: Publication, rewarned: list[Market]) -> None:
        """Update the task's state after a publication's last commit. `rewarned` had changes to their warnings."""
        for market in rewarned:
            self._published_warnings.note_published(market)
        self.aside.note_published(publication.steps)
        self._awaiting_review = (self._awaiting_review or set()) - publication.steps.keys()
        self._adopt(publication.markets, publication.version)
        checkpoints = {**self._replica.checkpoints, **dict.fromkeys(publication.steps, publication.journal)}
        self._replica.checkpoints = self._planned_replica.checkpoints = checkpoints
        self._note_committed(self._planned_replica)
        self._delivery = None

    def _plan_delivery(self, unfinished: UnfinishedPublication | None) -> Delivery:
        """Plan a new publication, or plan an `unfinished` publication again in order to resume at its cursor."""
        assert self.published is not None
        require_known_formulas(self._state.rules, self._settings.rules)
        for code in self._state.touched - self.published.keys() if unfinished else ():
            if unfinished and (loss := self._result_writer.loss_of(code, unfinished.starts)):
                self.aside.note_loss(code, loss)
        upto, decided = (unfinished.upto, unfinished.held) if unfinished else (self._position, None)
        # A market that failed may fail in its earlier state too, so it is compared with an empty market instead.
        earlier = {code: market for code, market in self.published.items() if code not in self.aside.faults}
        publication = plan(self._state, earlier, upto, self.aside.admits, decided, bool(self._settings.grace_seconds))
        publication.journal, publication.read = self._replica.version_proof, self._replica.read_proof
        self._planned_replica = self._replica.copy()
        publication.starts = unfinished.starts if unfinished else self._result_writer.ends()
        if unfinished:
            publication.done, publication.resumed = (unfinished.market, unfinished.cursor), True
        return Delivery(publication, self._result_writer, self._pause)

    def _finish_restoring(self) -> None:
        """Verify the restored state, rebuild the published markets, and suspend any that failed or lost rows."""
        state, restoration = self._state, self._restoration
        if self.start and not restoration.proven:
            self._validity.condemn(f"what was kept of {self._topic} partition {self._partition} is not of this journal")
        self._validity.require_sound()
        markets = restoration.markets(self._replica, self._settings.rules)
        self._validity.require_sound()
        for code, message in self._published_warnings.set_aside().items():
            if code in markets:
                self.aside.note_earlier_fault(code, message)
        for code, cause in restoration.losses(state, self._result_writer):
            if code not in self.aside.owed:
                self.aside.note_loss(code, cause)
        if restoration.forgotten:
            self._with_later_rows = self._result_writer.markets_with_later_rows() - self.aside.owed
        self._metadata = replace(
            self._metadata, held=held_in(markets), proof=self._replica.read_proof, checkpointed=restoration.checkpointed
        )
        state.mark()
        state.ledger.collisions = Collisions()
        self._adopt(markets, state.version)
        self._replica.markets, self._replica.checkpoints = {}, {**self._replica.checkpoints, **restoration.passed}
        self._note_committed(self._replica.copy())
        if markets:
            fields = {"markets": list(markets), "version": state.version, "read_from": self.start}
            log.info("restored", extra={"fields": fields})

    def _note_committed(self, replica: Replica) -> None:
        replica.markets, self._committed_replica = self.committed_state[0], replica

    def _adopt(self, markets: dict[str, Market], version: int) -> None:
        """Make these the published markets. Other threads see only the markets that are not suspended."""
        active = {code: market for code, market in markets.items() if code not in self.aside.owed}
        self.published, self.committed_state = markets, (active, version)
        self._grace.note_published(active)

    def _review(self, markets: dict[str, Market]) -> bool:
        """After the restore, write a `ReviewEntry` for each market whose published warnings or tables are outdated.

        Every day is checked here, outside any transaction, so that a publication need check only the days that it
        changes. Return whether any entry was written.
        """
        awaiting = set()
        for code in sorted(markets.keys() - self.aside.owed):
            try:
                self._replica.check(markets[code])
                if self._published_warnings.change(markets[code]) or self._result_writer.unsent.get(code):
                    awaiting.add(code)
            except CALCULATION_ERRORS as error:
                self.aside.note_fault(code, error)
        self._adopt(markets, self.committed_state[1])
        self._awaiting_review = awaiting
        return self._append_to_journal([entries.ReviewEntry(code) for code in sorted(awaiting)])

    def _entries_due(self, drained: IntakeCaughtUp | None) -> list[entries.Entry]:
        """The entries to write before publishing: missing rules, incomplete files, and markets to republish.

        Whatever changes results goes through the journal, so that the change gets a new version.
        """
        state, settings = self._state, self._settings
        if state.rules is None:
            rules = entries.RulesEntry(settings.rules.fingerprint, settings.rules, not settings.rules_chosen)
            return [rules] * bool(state.touched)
        for market in self._with_later_rows & state.last_touched.keys():
            self._with_later_rows.discard(market)
            self.aside.note_loss(market, "Kafka no longer knows how far an unfinished publication got")
        due: list[entries.Entry] = []
        for market, file in self._delay.give_up(drained, self._position):
            missing = state.open_files[market, file]
            if (market, file) not in self._delay.read_again:
                due.append(warning_entry(market, self._partitions, partial_file(file, missing)))
            due.append(entries.FileEntry(market, file, missing, missing))
        return [*due, *map(entries.RepublishEntry, self.aside.take_due(lambda code: market_now(state, code)))]

    def _commit_when_idle(self, consumer: Consumer) -> bool:
        """With nothing to publish, commit the offset and any tombstones or warnings. Return whether it committed.

        Transaction markers take up offsets too. Committing past them lets the group's lag fall to 0.
        """
        assert self.published is not None
        if not self._delay.quiet:
            return False
        behind = self._position != self._committed or self._offset_is_stale or self.aside.has_news
        if not (behind or (self._cleaner and self._cleaner.step(self.committed_state[0]))):
            return False
        suspended = numbers_of(self.aside.owed, self.published)
        self._commit(consumer, self._position, replace(self._metadata, proof=self._replica.read_proof, aside=suspended))
        self._note_committed(self._replica.copy())
        return True

    def _append_to_journal(self, due: Sequence[entries.Entry]) -> bool:
        """Write entries to this partition in their own transaction. Return whether there were any."""
        if due:
            self._validity.require_sound()
            self.writer.append(self._topic, self._partition, due)
            self._appended_upto = self.writer.ends[self._topic, self._partition]
        return bool(due)
