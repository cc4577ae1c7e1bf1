"""A publication: one update of a journal partition's results, from the published version to the next."""

import logging
import time
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field

from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.audit.restatements import Restatement, describe_restatement, revises_settlement
from wem_refunds.engine.affected_intervals import AffectedIntervals
from wem_refunds.engine.checks.result_rows import StalePositions
from wem_refunds.engine.market import Market
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.restate import START, Change, Cursor, changes
from wem_refunds.engine.runs import runs_of, runs_since
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.series import Collisions
from wem_refunds.engine.tables import Table
from wem_refunds.events.internal import SettlementRun
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest
from wem_refunds.state.suspended_markets import CALCULATION_ERRORS

log = logging.getLogger(__name__)


@dataclass
class RowsSent:
    """Counts of the rows sent in one transaction."""

    rows: Counter[str] = field(default_factory=Counter)
    restated: int = 0
    withdrawn: int = 0
    stale: StalePositions = field(default_factory=StalePositions)

    def count(self, change: Change) -> None:
        self.rows[change.table.name] += change.rows.height
        self.restated += change.restated
        self.withdrawn += change.withdrawn.height
        self.stale.look_at(change.table, change.rows)

    def add_to(self, tally: WorkerCounters) -> None:
        tally.rows.update(self.rows)
        tally.restated += self.restated
        tally.withdrawn += self.withdrawn
        tally.stale_positions += self.stale.count

    def report(self, publication: "Publication", finished: bool, tally: WorkerCounters) -> None:
        """Update the worker's counters and log the publication. Call this only after the commit."""
        self.add_to(tally)
        if finished:
            tally.collisions += publication.collisions
            tally.republications += len(publication.republished)
            if publication.first_received_ms:
                tally.note_latency(max(0, time.time() - publication.first_received_ms / 1000))
        counts = {"rows": self.rows.total(), "restated": self.restated, "withdrawn": self.withdrawn}
        fields = {"markets": list(publication.steps), "version": publication.version, **counts}
        if publication.steps:
            log.info("published" if finished else "published in part", extra={"fields": fields})


@dataclass
class Publication:
    """The markets before and after an update, and how much of the difference has been sent.

    - `markets` reflect the journal before offset `upto`, and `version` is the offset of the last entry.
    - `steps` has, for each market that changes, its earlier state and the affected intervals.
    - A market that cannot be calculated moves from `steps` to `faults`.
    - The markets in `republished` send their unchanged rows too. The markets in `revised` change earlier results.
    - `done` is the market number and cursor up to which rows are sent. `resumed` says that an earlier task sent some.
    - `starts` has the offset at which the publication's rows begin in each result topic.
    - `journal` is the journal's digest at `version`, and `read` is its digest over everything before `upto`.
    """

    upto: int
    version: int
    markets: dict[str, Market]
    steps: dict[str, tuple[Market, AffectedIntervals]]
    collisions: Collisions
    first_received_ms: int | None
    done: tuple[int, Cursor] = (0, START)
    resumed: bool = False
    revised: set[str] = field(default_factory=set)
    journal: JournalDigest = EMPTY_DIGEST
    read: JournalDigest = EMPTY_DIGEST
    lost_versions: list[tuple[int, int]] = field(default_factory=list)
    republished: set[str] = field(default_factory=set)
    starts: dict[str, int] = field(default_factory=dict)
    faults: dict[str, BaseException] = field(default_factory=dict)
    restatements: dict[str, Restatement | None] = field(default_factory=dict)

    def pieces(self, max_cells: int, unsent: Mapping[str, Collection[Table]] | None = None) -> Iterator[list[Change]]:
        """Yield the changed rows that are left to send. `done` moves past each piece as it is yielded.

        `unsent` has, by market, the tables to send in full.
        """
        for number, (code, market) in enumerate(self.markets.items()):
            if code in self.steps and number >= self.done[0]:
                old, affected = self.steps[code]
                resume = self.done[1] if number == self.done[0] else START
                resend, whole = code in self.republished, (unsent or {}).get(code, ())
                with self.minding(code):
                    for cursor, piece in changes(old, market, affected, resume, max_cells, resend, whole):
                        self.done = (number, cursor)
                        if any(change.revises_results for change in piece):
                            self.revised.add(code)
                        yield piece

    def conclude(self) -> None:
        """Calculate the warnings and the descriptions of restatements, which are sent with the checkpoints."""
        for code in list(self.steps):
            with self.minding(code):
                findings_of(self.markets[code])
                self.restatements[code] = self.restatement(code)

    @contextmanager
    def minding(self, code: str) -> Iterator[None]:
        """Catch a calculation error and drop only this market from the publication, so that the others go on."""
        try:
            yield
        except CALCULATION_ERRORS as error:
            self.faults[code] = error
            self.steps.pop(code, None)
            self.republished.discard(code)
            self.markets[code] = Market(code, Facts(), self.markets[code].rules)

    def runs_to_send(self, code: str) -> list[SettlementRun]:
        facts = self.markets[code].facts
        return runs_of(facts) if code in self.republished else runs_since(self.steps[code][0].facts, facts)

    def restatement(self, code: str) -> Restatement | None:
        """Describe what the publication restates in a market, or return None if it restates nothing.

        A `resumed` publication does not know whether its earlier pieces revised results, so it goes by whether any
        cause of a restatement is found.
        """
        old, affected = self.steps[code]
        new = self.markets[code]
        if revises_settlement(old, new):
            self.revised.add(code)
        if code not in self.revised and not (self.resumed and old.facts.metered_days):
            return None
        described = describe_restatement(old, new, affected)
        return described if (code in self.revised and code not in self.republished) or described.causes else None
