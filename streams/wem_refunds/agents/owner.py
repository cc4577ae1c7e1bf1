"""One journal partition's owner: it restores the markets, and publishes what new entries change."""

import logging
import time
from collections.abc import Mapping, Sequence
from datetime import datetime

import msgspec
from confluent_kafka import Consumer, TopicPartition

from wem_refunds.agents import journal
from wem_refunds.agents.memory import release_freed_memory
from wem_refunds.agents.progress import MAX_HELD, Held, Progress, Unfinished, held_by, held_in, read_progress
from wem_refunds.agents.publication import Publication, Sent
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.tally import Tally
from wem_refunds.agents.topics import CHECKPOINTS, JOURNAL, RESULTS
from wem_refunds.agents.transactions import Writer
from wem_refunds.agents.warned import Warned
from wem_refunds.agents.wire import Checkpoint, encode_rows
from wem_refunds.engine.facts import Facts
from wem_refunds.engine.holding import intervals_to_hold
from wem_refunds.engine.market import MAX_GRID_CELLS, Market
from wem_refunds.engine.series import Collisions
from wem_refunds.engine.tables import WARNINGS
from wem_refunds.rules.time import WA_TIME, parse_interval, stamp

log = logging.getLogger(__name__)

# While a backlog is coming in, publishing waits: rows worked out from half of it would only be restated.
_BACKLOG_SILENCE_SECONDS = 1
_BACKLOG_PATIENCE_SECONDS = 30
_TRANSACTION_WORK_SECONDS = 2
_QUIET_SECONDS = 0.25
_ROWS_ENCODED_AT_ONCE = 20_000


class Owner:
    """`published` is None until the journal is folded up to the committed offset. It is replaced, never changed.

    `last_checkpoints` stand in for a committed offset that the broker has let expire.
    """

    def __init__(
        self,
        settings: WorkerSettings,
        partitions: Mapping[str, int],
        committed: TopicPartition,
        writer: Writer,
        tally: Tally,
        last_checkpoints: Sequence[Checkpoint] = (),
        warned: Warned | None = None,
    ) -> None:
        self.published: dict[str, Market] | None = None
        # One value, so that another thread never sees the markets of one version with the number of another.
        self.committed_state: tuple[dict[str, Market], int] = ({}, -1)
        self.writer = writer
        self._settings, self._partitions, self._tally = settings, partitions, tally
        self._topic, self._partition = committed.topic, committed.partition
        self._committed, self._progress = max(0, committed.offset), read_progress(committed)
        self._recovered = {checkpoint.market: checkpoint for checkpoint in last_checkpoints}
        self._restore_to = max([self._committed, *(checkpoint.version + 1 for checkpoint in last_checkpoints)])
        self._fold = journal.Fold(partitions[JOURNAL])
        self._reached = 0
        self._publication: Publication | None = None
        self._rules_sent = False
        self._warned = warned or Warned()
        self._awaiting_review: set[str] | None = None
        self._held_since: dict[tuple[str, int], float] = {}
        self._last_entry = self._waiting_since = time.monotonic()
        self.reach(0)

    @property
    def busy(self) -> bool:
        return self._publication is not None

    @property
    def reviewed(self) -> bool:
        """Whether the warnings that were published before the takeover are known to be this release's."""
        return self._awaiting_review == set()

    def read(self, offset: int, message: bytes | None) -> None:
        self.reach(offset)
        self._last_entry = time.monotonic()
        if not self._fold.touched:
            self._waiting_since = self._last_entry
        entry = journal.decode(message, offset)
        self._rules_sent &= not isinstance(entry, journal.RulesEntry)
        self._fold.add(offset, entry)
        self.reach(offset + 1)

    def reach(self, offset: int) -> None:
        """Every entry before `offset` has been read."""
        self._reached = max(self._reached, offset)
        if self.published is None and self._reached >= self._restore_to:
            self._finish_restoring()
        unfinished = self._progress.unfinished
        if unfinished and self._publication is None and self._reached >= unfinished.upto:
            self._publication = self._plan(unfinished.upto, unfinished.held)
            self._publication.done, self._publication.resumed = (unfinished.market, unfinished.cursor), True

    def step(self, consumer: Consumer, scale: float, more_polled: bool, release_now: bool) -> bool:
        """Commit at most one transaction, and say whether it did."""
        if self.published is None or (self._progress.unfinished and self._publication is None):
            return False
        if self._awaiting_review is None and self._review(self.published):
            return True
        if self._publication is None:
            if self._fold.rules != self._settings.rules and (self._fold.touched or self.published):
                return self._journal_rules()
            if self._fold.touched and not self._awaits_backlog(more_polled):
                self._publication = self._plan(self._reached, None)
        if self._publication is not None:
            self._publish(self._publication, consumer, scale)
            return True
        return not self._fold.touched and (self._release(release_now) or self._pass_markers(consumer))

    def _publish(self, publication: Publication, consumer: Consumer, scale: float) -> None:
        """The commit order: rows, then warnings, then checkpoints, then the offset, in one transaction.

        A long publication commits its rows in several, each with a note of how far it got.
        The checkpoints and the new offset go only with the last.
        """
        deadline = time.monotonic() + _TRANSACTION_WORK_SECONDS * scale
        sent, held = Sent(), held_in(publication.markets)
        for piece in publication.pieces(int(MAX_GRID_CELLS * scale)):
            for change in piece:
                for part in change.slices(_ROWS_ENCODED_AT_ONCE):
                    self.writer.send(*self._place(change.table.topic), *encode_rows(part, publication.version))
                sent.count(change)
            if time.monotonic() > deadline:
                unfinished = Unfinished(publication.upto, held, *publication.done)
                self._commit(consumer, self._committed, Progress(self._progress.held, unfinished))
                release_freed_memory()
                break
        else:
            rewarned = self._send_warnings(publication)
            self.writer.flush()
            self._send_checkpoints(publication)
            self._commit(consumer, publication.upto, Progress(held))
            for market in rewarned:
                self._warned.note_published(market)
            self._awaiting_review = (self._awaiting_review or set()) - publication.steps.keys()
            self._adopt(publication.markets, publication.version)
            self._publication = None
        self._report(publication, sent)

    def _report(self, publication: Publication, sent: Sent) -> None:
        sent.add_to(self._tally)
        finished = self._publication is None
        if finished:
            self._tally.collisions += publication.collisions
            if publication.first_received_ms:
                self._tally.note_latency(max(0, time.time() - publication.first_received_ms / 1000))
        counts = {"rows": sent.rows.total(), "restated": sent.restated, "withdrawn": sent.withdrawn}
        fields = {"markets": list(publication.steps), "version": publication.version, **counts}
        log.info("published" if finished else "published in part", extra={"fields": fields})

    def _send_warnings(self, publication: Publication) -> list[Market]:
        """Gives the markets whose warnings changed."""
        changes = [
            (market, self._warned.change(market)) for market in map(publication.markets.__getitem__, publication.steps)
        ]
        for change in filter(None, (change for _, change in changes)):
            self.writer.send(*self._place(WARNINGS.topic), *encode_rows(change, publication.version))
        return [market for market, change in changes if change]

    def _send_checkpoints(self, publication: Publication) -> None:
        offsets, more = (
            {topic: {partition: self.writer.ends[topic, partition]} for topic, partition in map(self._place, names)}
            for names in (RESULTS, [WARNINGS.topic])
        )
        now = datetime.now(WA_TIME).isoformat(timespec="milliseconds")
        for code in publication.steps:
            market = publication.markets[code]
            held = list(map(stamp, sorted(market.held)))
            checkpoint = Checkpoint(
                code,
                publication.version,
                offsets,
                now,
                market.rules.fingerprint,
                held,
                publication.restatement(code),
                more,
            )
            self.writer.send(*self._place(CHECKPOINTS), [code], [msgspec.json.encode(checkpoint)])

    def _commit(self, consumer: Consumer, offset: int, progress: Progress) -> None:
        self.writer.commit(consumer, [progress.at(self._topic, self._partition, offset)])
        self._committed, self._progress = offset, progress

    def _plan(self, upto: int, decided: Held | None) -> Publication:
        """`decided` is what an unfinished publication had already chosen to hold back."""
        fold, rules = self._fold, self._fold.rules
        assert rules is not None and self.published is not None
        markets, steps = dict(self.published), {}
        for number, (code, facts) in enumerate(fold.ledger.facts().items()):
            if code in fold.touched:
                old = self.published.get(code) or Market(code, Facts(), rules)
                room = MAX_HELD - sum(len(other.held) for other in markets.values() if other is not old)
                if decided is not None:
                    held = held_by(decided, number)
                else:
                    held = intervals_to_hold(
                        old, facts, fold.released[code], room if self._settings.grace_seconds else 0
                    )
                markets[code], reach = old.followed_by(facts, rules, held)
                steps[code] = (old, reach)
        collisions, fold.ledger.collisions = fold.ledger.collisions, Collisions()
        publication = Publication(upto, fold.version, markets, steps, collisions, fold.first_received_ms)
        fold.mark()
        return publication

    def _finish_restoring(self) -> None:
        fold, markets = self._fold, {}
        for number, (code, facts) in enumerate(fold.ledger.facts().items()):
            recovered = map(parse_interval, self._recovered[code].held if code in self._recovered else ())
            held = [*held_by(self._progress.held, number), *recovered]
            markets[code] = Market(code, facts, fold.rules or self._settings.rules, held)
        if self._recovered:
            self._committed, self._progress = self._restore_to, Progress(held_in(markets))
        fold.mark()
        fold.ledger.collisions = Collisions()
        self._adopt(markets, fold.version)
        if markets:
            log.info("restored", extra={"fields": {"markets": list(markets), "version": fold.version}})

    def _adopt(self, markets: dict[str, Market], version: int) -> None:
        self.published, self.committed_state = markets, (markets, version)
        held = [(code, interval) for code, market in markets.items() for interval in market.held]
        self._held_since = {key: self._held_since.get(key, time.monotonic()) for key in held}

    def _awaits_backlog(self, more_polled: bool) -> bool:
        now = time.monotonic()
        coming = more_polled or (self._fold.more_coming and now - self._last_entry < _BACKLOG_SILENCE_SECONDS)
        return coming and now - self._waiting_since < _BACKLOG_PATIENCE_SECONDS

    def _review(self, markets: Mapping[str, Market]) -> bool:
        """Every day is checked here, outside any transaction. A publication then checks only what it changes."""
        self._awaiting_review = {code for code, market in markets.items() if self._warned.change(market)}
        if self._awaiting_review:
            self._append([journal.ReviewEntry(code) for code in sorted(self._awaiting_review)])
        return bool(self._awaiting_review)

    def _journal_rules(self) -> bool:
        """Rules take effect through the journal, so that what they change gets a new version."""
        if self._rules_sent:
            return False
        rules = self._settings.rules
        if self._fold.rules is not None:
            log.warning("the rules changed from %s to %s: restating", self._fold.rules.fingerprint, rules.fingerprint)
        self._append([journal.RulesEntry(rules.fingerprint, rules)])
        self._rules_sent = True
        return True

    def _release(self, at_once: bool) -> bool:
        """Held intervals are released through the journal too."""
        cutoff = time.monotonic() - (0 if at_once else self._settings.grace_seconds)
        due: dict[str, list[int]] = {}
        for (code, interval), since in self._held_since.items():
            if since <= cutoff:
                due.setdefault(code, []).append(interval)
                self._held_since[code, interval] = float("inf")
        if due:
            self._append([journal.ReleaseEntry(code, sorted(intervals)) for code, intervals in due.items()])
        return bool(due)

    def _pass_markers(self, consumer: Consumer) -> bool:
        """Transaction markers take up offsets too. Passing them lets the group's lag reach 0."""
        if self._reached == self._committed or time.monotonic() - self._last_entry < _QUIET_SECONDS:
            return False
        self._commit(consumer, self._reached, self._progress)
        return True

    def _append(self, entries: list[journal.Entry]) -> None:
        keys = [getattr(entry, "market", None) for entry in entries]
        self.writer.send(self._topic, self._partition, keys, list(map(journal.encode, entries)))
        self.writer.commit()

    def _place(self, name: str) -> tuple[str, int]:
        """A market's rows all go to one partition of each topic, which keeps them in order."""
        return self._settings.connection.topic(name), self._partition % self._partitions[name]
