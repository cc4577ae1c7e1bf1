"""How far a journal partition was published before a takeover, and the markets as they then stood."""

from collections.abc import Iterator, Sequence

from confluent_kafka import TopicPartition

from wem_refunds.agents.market.result_writer import ResultWriter
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.journal.market_offsets import MarketOffsetMetadata, held_by, read_market_metadata
from wem_refunds.kafka.digests import NOTHING, JournalDigest
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.results.messages import Checkpoint
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import parse_interval
from wem_refunds.state.journal_check import REPAIR, entry_differs
from wem_refunds.state.journal_state import JournalState
from wem_refunds.state.snapshots.replica import Replica


class Restoration:
    """Kafka forgets the offsets of a group that has been empty for a week, and people reset them.

    Then the checkpoints tell where publishing was.
    """

    def __init__(self, committed: TopicPartition, checkpoints: Sequence[Checkpoint]) -> None:
        self._place, self._checkpoints = (committed.topic, committed.partition), {c.market: c for c in checkpoints}
        newest = max((own.proof for own in checkpoints), key=lambda proof: proof.offset, default=NOTHING)
        self.upto = max(committed.offset, newest.offset + 1)
        self.forgotten = committed.offset < self.upto or not committed.metadata
        self.progress = MarketOffsetMetadata() if self.forgotten else read_market_metadata(committed)
        self.checkpointed = max(self.progress.checkpointed, newest.offset)
        self._awaited = self.progress.proof or newest
        self._versions = {own.version for own in checkpoints}
        # By market, the proof of its last checkpoint, if the journal has been seen to lead there.
        self.passed: dict[str, JournalDigest] = {}

    def can_prove(self, replica: Replica) -> bool:
        """Whether reading on from the replica leads to a chain of digests that covers it."""
        return bool(self._awaited.chain) and replica.read_proof.offset <= self._awaited.offset

    @property
    def proven(self) -> bool:
        return self._awaited == NOTHING

    def note(self, proof: JournalDigest) -> None:
        if self._awaited.agrees_with(proof):
            self._awaited = NOTHING
        if proof.offset in self._versions:
            self.passed |= {code: proof for code, own in self._checkpoints.items() if own.proof.agrees_with(proof)}

    def markets(self, replica: Replica, fallback: Rules) -> dict[str, Market]:
        """In order of first appearance."""
        if not self.proven:
            raise LostDataError(f"{entry_differs(*self._place, self._awaited.offset)}. {REPAIR}")
        fold = replica.fold
        markets, all_facts = {}, fold.ledger.facts()
        for number, code in enumerate(fold.last_touched):
            facts, held = all_facts.get(code), held_by(self.progress.held, number)
            if self.forgotten and code in self._checkpoints:
                held = list(map(parse_interval, self._checkpoints[code].held))
            markets[code] = replica.market(code, facts, fold.rules_of(facts or Facts()) or fallback, held)
        return markets

    def losses(self, fold: JournalState, outlet: ResultWriter) -> Iterator[tuple[str, str]]:
        """Each market whose rows on the topics are not those of `markets`, and why."""
        unfinished = self.progress.unfinished
        for number, (code, last_entry) in enumerate(fold.last_touched.items()):
            republished_from = unfinished.starts if unfinished and number in unfinished.republished else None
            checkpointed = code in self._checkpoints and self._checkpoints[code].version >= last_entry
            if loss := outlet.loss_of(code, republished_from):
                yield code, loss
            elif number in self.progress.aside:
                yield code, "an earlier worker left it out"
            elif republished_from is None and not checkpointed:
                yield code, "its last checkpoint is missing"
