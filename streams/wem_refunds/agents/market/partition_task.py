"""One journal partition's owner: it restores the markets, and publishes what new entries change."""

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
from wem_refunds.journal.warning_entries import notice_entry, partial_file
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
_DAYS_WORTH_SHEDDING = 200


class PartitionTask:
    """`published` is None until the journal is folded up to the committed offset. It is replaced, never changed.

    `pause` is called during long reads, and may raise to end them. It must be given the journal from `start`, which is
    0 unless it could start from a `replica` or a snapshot.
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
        # One value, so that another thread never sees the markets of one version with the number of another.
        self.committed_state: tuple[dict[str, Market], int] = ({}, -1)
        self.writer, self.aside = writer, SuspendedMarkets()
        self._settings, self._partitions, self._tally, self._pause = settings, partitions[JOURNAL], tally, pause
        self._topic, self._partition = committed.topic, committed.partition
        self._restoration = Restoration(committed, last_checkpoints)
        self._committed, self._progress = self._restoration.upto, self._restoration.progress
        self._offset_is_stale = self._restoration.forgotten and self._committed > 0
        self._outlet = outlet or ResultWriter(settings.connection, partitions, self._partition, writer, self._progress)
        self._snapshots = Snapshots(settings.connection, settings.state_dir)
        if self._restoration.upto > 0:
            self._replica = self._snapshots.for_owner(
                self._partition, self._partitions, replica, self._restoration.can_prove
            )
        else:
            self._replica = self._snapshots.empty(self._partition, self._partitions)
        self._verdict = self._replica.store.verdict
        # As of the last commit, and as of the publication in hand.
        self._committed_replica: Replica | None = None
        self._planned_replica = self._replica
        self.start, self._fold = self._replica.start, self._replica.fold
        self._patience = PublishDelay(self._fold, self._partition)
        self._reached = self._appended_upto = 0
        self._foreign: deque[tuple[int, Rejection]] = deque()
        self._delivery: Delivery | None = None
        self._warned = warned or PublishedWarnings()
        self._awaiting_review: set[str] | None = None
        self._with_later_rows: set[str] = set()
        self._grace = GracePeriods()
        self._sweeper = None
        if (seconds := settings.forget_withdrawn_seconds) is not None:
            self._sweeper = WithdrawnRowCleaner(
                settings.connection, writer, map(self._outlet.places.__getitem__, ROW_TOPICS), seconds
            )
        self._restoration.note(self._replica.read_proof)
        self.reach(self.start)

    @property
    def busy(self) -> bool:
        return self._delivery is not None

    @property
    def reviewed(self) -> bool:
        """Whether what was published before the takeover is known to be whole, with this release's warnings."""
        return self._awaiting_review is not None and self._awaiting_review <= self.aside.owed and self.aside.settled

    @property
    def awaits_intake(self) -> bool:
        """Whether it has read all there is, and publishing waits for input that is not yet journaled."""
        return self._patience.awaits_intake and self._reached >= self.writer.ends[self._topic, self._partition]

    def read(self, offset: int, message: bytes | None) -> None:
        self.reach(offset)
        error = self._replica.read(offset, message, self._patience.add)
        self._restoration.note(self._replica.read_proof)
        if error and offset >= self._committed:
            log.warning("passed over a record in partition %d: %s", self._partition, error)
            source = f"{self._topic} partition {self._partition} offset {offset}"
            self._foreign.append((offset, reject(source, f"{error}. Send events to the feed topics", message)))
        self.reach(offset + 1)

    def leave(self) -> Replica | None:
        """Give up the partition. What this returns is as of the last commit, for a later owner to start from."""
        self.writer.abandon()
        if self._committed_replica:
            self._snapshots.save(self._committed_replica)
        return self._committed_replica if self._replica.sound else None

    def reach(self, offset: int) -> None:
        """Every entry before `offset` has been read."""
        self._reached = max(self._reached, offset)
        if self.published is None and self._reached >= self._restoration.upto:
            self._finish_restoring()
        unfinished = self._progress.unfinished
        if unfinished and self._delivery is None and self._reached >= unfinished.upto:
            self._delivery = self._plan(unfinished)

    def step(
        self,
        consumer: Consumer,
        scale: float,
        more_polled: bool,
        release_now: bool,
        drained: IntakeCaughtUp | None = None,
        intake_busy: bool = False,
    ) -> bool:
        """Commit at most one transaction, and say whether it did."""
        self._verdict.require_sound()
        if self.published is None or (self._progress.unfinished and self._delivery is None):
            return False
        if self._awaiting_review is None and self._review(self.published):
            return True
        if self._delivery is None:
            # What this owner has appended bears on its next step.
            if self._reached < self._appended_upto:
                return False
            if self._append(self._entries_due(drained)):
                return True
            if self._patience.awaits_intake:
                return False
            if self._fold.touched and not self._patience.awaits_backlog(more_polled, intake_busy):
                self._delivery = self._plan(None)
        # The stage goes on polling meanwhile, since what hides the rows may end only with a rebalance.
        if self._delivery and self._delivery.awaits_own_rows:
            time.sleep(0.05)
            return False
        if self._delivery is not None:
            self._publish(self._delivery, consumer, scale)
            return True
        grace_seconds = 0 if release_now else self._settings.grace_seconds
        if not self._fold.touched and (self._append(self._grace.take_due(grace_seconds)) or self._tidy_up(consumer)):
            return True
        if self._patience.quiet:
            self._save_if_due()
        return False

    def _save_if_due(self) -> None:
        if self._committed_replica:
            self._snapshots.save_if_due(self._committed_replica)

    def _publish(self, delivery: Delivery, consumer: Consumer, scale: float) -> None:
        """The commit order: rows, then warnings and runs, then checkpoints, then the offset, in one transaction.

        A long publication commits its rows in several, each with a note of how far it got.
        The checkpoints and the new offset go only with the last.
        """
        publication, sent = delivery.publication, RowsSent()
        finished = delivery.send_rows(scale, sent)
        is_long = not finished or any(len(reach.days) > _DAYS_WORTH_SHEDDING for _, reach in publication.steps.values())
        if is_long:
            self._replica.shed([*publication.markets.values(), *(old for old, _ in publication.steps.values())])
        if finished:
            for code in list(publication.steps) if is_long else ():
                with publication.minding(code):
                    self._replica.check(publication.markets[code])
            publication.conclude()
        while publication.faults:
            self.aside.note_fault(*publication.faults.popitem())
        held, aside = held_in(publication.markets), numbers_of(self.aside.owed, publication.markets)
        if finished:
            rewarned = delivery.send_warnings(self._warned)
            self._outlet.send_runs(publication)
            self._outlet.send_checkpoints(publication)
            checkpointed = publication.version if publication.steps else self._progress.checkpointed
            self._commit(
                consumer, publication.upto, MarketOffsetMetadata(held, None, publication.read, checkpointed, aside)
            )
            self._finish(publication, rewarned)
        else:
            republished = numbers_of(publication.republished, publication.markets)
            unfinished = UnfinishedPublication(
                publication.upto, held, *publication.done, republished, publication.starts
            )
            self._commit(consumer, self._committed, replace(self._progress, unfinished=unfinished, aside=aside))
            release_freed_memory()
        sent.report(publication, finished, self._tally)
        if finished:
            self._save_if_due()

    def _commit(self, consumer: Consumer, offset: int, progress: MarketOffsetMetadata) -> None:
        """With the offset go the news of markets set aside, and of foreign records that it passes."""
        self._verdict.require_sound()
        version = (self._delivery.publication if self._delivery else self._fold).version
        for market, finding in self.aside.take_news().items():
            self._outlet.send(self._warned.added(market, finding), version)
        rejections = []
        while self._foreign and self._foreign[0][0] < offset:
            rejections.append(self._foreign.popleft()[1])
        rejected = self._settings.connection.topic(REJECTED)
        self.writer.send(rejected, 0, [own.source for own in rejections], list(map(orjson.dumps, rejections)))
        self.writer.flush()
        progress = replace(progress, last_rows=self._outlet.last_rows())
        self.writer.commit(consumer, [progress.at(self._topic, self._partition, offset)])
        self._committed, self._progress, self._offset_is_stale = offset, progress, False
        self._tally.rejected += len(rejections)

    def _finish(self, publication: Publication, rewarned: list[Market]) -> None:
        for market in rewarned:
            self._warned.note_published(market)
        self.aside.note_published(publication.steps)
        self._awaiting_review = (self._awaiting_review or set()) - publication.steps.keys()
        self._adopt(publication.markets, publication.version)
        checkpoints = {**self._replica.checkpoints, **dict.fromkeys(publication.steps, publication.journal)}
        self._replica.checkpoints = self._planned_replica.checkpoints = checkpoints
        self._note_committed(self._planned_replica)
        self._delivery = None

    def _plan(self, unfinished: UnfinishedPublication | None) -> Delivery:
        assert self.published is not None
        require_known_formulas(self._fold.rules, self._settings.rules)
        for code in self._fold.touched - self.published.keys() if unfinished else ():
            if unfinished and (loss := self._outlet.loss_of(code, unfinished.starts)):
                self.aside.note_loss(code, loss)
        upto, decided = (unfinished.upto, unfinished.held) if unfinished else (self._reached, None)
        # A market that failed may fail in its earlier state too, so it steps from nothing.
        earlier = {code: market for code, market in self.published.items() if code not in self.aside.faults}
        publication = plan(self._fold, earlier, upto, self.aside.admits, decided, bool(self._settings.grace_seconds))
        publication.journal, publication.read = self._replica.version_proof, self._replica.read_proof
        self._planned_replica = self._replica.copy()
        publication.starts = unfinished.starts if unfinished else self._outlet.ends()
        if unfinished:
            publication.done, publication.resumed = (unfinished.market, unfinished.cursor), True
        return Delivery(publication, self._outlet, self._pause)

    def _finish_restoring(self) -> None:
        fold, restoration = self._fold, self._restoration
        if self.start and not restoration.proven:
            self._verdict.condemn(f"what was kept of {self._topic} partition {self._partition} is not of this journal")
        self._verdict.require_sound()
        markets = restoration.markets(self._replica, self._settings.rules)
        self._verdict.require_sound()
        for code, message in self._warned.set_aside().items():
            if code in markets:
                self.aside.note_earlier_fault(code, message)
        for code, cause in restoration.losses(fold, self._outlet):
            if code not in self.aside.owed:
                self.aside.note_loss(code, cause)
        if restoration.forgotten:
            self._with_later_rows = self._outlet.markets_with_later_rows() - self.aside.owed
        self._progress = replace(
            self._progress, held=held_in(markets), proof=self._replica.read_proof, checkpointed=restoration.checkpointed
        )
        fold.mark()
        fold.ledger.collisions = Collisions()
        self._adopt(markets, fold.version)
        self._replica.markets, self._replica.checkpoints = {}, {**self._replica.checkpoints, **restoration.passed}
        self._note_committed(self._replica.copy())
        if markets:
            fields = {"markets": list(markets), "version": fold.version, "read_from": self.start}
            log.info("restored", extra={"fields": fields})

    def _note_committed(self, replica: Replica) -> None:
        replica.markets, self._committed_replica = self.committed_state[0], replica

    def _adopt(self, markets: dict[str, Market], version: int) -> None:
        sound = {code: market for code, market in markets.items() if code not in self.aside.owed}
        self.published, self.committed_state = markets, (sound, version)
        self._grace.note_published(sound)

    def _review(self, markets: dict[str, Market]) -> bool:
        """Every day is checked here, outside any transaction. A publication then checks only what it changes."""
        awaiting = set()
        for code in sorted(markets.keys() - self.aside.owed):
            try:
                self._replica.check(markets[code])
                if self._warned.change(markets[code]) or self._outlet.unsent.get(code):
                    awaiting.add(code)
            except CALCULATION_ERRORS as error:
                self.aside.note_fault(code, error)
        self._adopt(markets, self.committed_state[1])
        self._awaiting_review = awaiting
        return self._append([entries.ReviewEntry(code) for code in sorted(awaiting)])

    def _entries_due(self, drained: IntakeCaughtUp | None) -> list[entries.Entry]:
        """Whatever changes results goes through the journal, so that it gets a new version."""
        fold, settings = self._fold, self._settings
        if fold.rules is None:
            rules = entries.RulesEntry(settings.rules.fingerprint, settings.rules, not settings.rules_chosen)
            return [rules] * bool(fold.touched)
        for market in self._with_later_rows & fold.last_touched.keys():
            self._with_later_rows.discard(market)
            self.aside.note_loss(market, "Kafka no longer knows how far an unfinished publication got")
        due: list[entries.Entry] = []
        for market, file in self._patience.give_up(drained, self._reached):
            missing = fold.open_files[market, file]
            if (market, file) not in self._patience.read_again:
                due.append(notice_entry(market, self._partitions, partial_file(file, missing)))
            due.append(entries.FileEntry(market, file, missing, missing))
        return [*due, *map(entries.RepublishEntry, self.aside.take_due(lambda code: market_now(fold, code)))]

    def _tidy_up(self, consumer: Consumer) -> bool:
        """Transaction markers take up offsets too. Passing them lets the group's lag reach 0."""
        assert self.published is not None
        if not self._patience.quiet:
            return False
        behind = self._reached != self._committed or self._offset_is_stale or self.aside.has_news
        if not (behind or (self._sweeper and self._sweeper.step(self.committed_state[0]))):
            return False
        aside = numbers_of(self.aside.owed, self.published)
        self._commit(consumer, self._reached, replace(self._progress, proof=self._replica.read_proof, aside=aside))
        self._note_committed(self._replica.copy())
        return True

    def _append(self, due: Sequence[entries.Entry]) -> bool:
        if due:
            self._verdict.require_sound()
            self.writer.append(self._topic, self._partition, due)
            self._appended_upto = self.writer.ends[self._topic, self._partition]
        return bool(due)
