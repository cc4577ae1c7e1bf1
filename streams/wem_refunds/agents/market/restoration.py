"""Work out how far a newly assigned journal partition was published, and rebuild its markets as at that offset."""

from collections.abc import Iterator, Sequence

from confluent_kafka import TopicPartition

from wem_refunds.agents.market.result_writer import ResultWriter
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.journal.market_offsets import MarketOffsetMetadata, held_by, read_market_metadata
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.results.messages import Checkpoint
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import parse_interval
from wem_refunds.state.journal_check import REPAIR, entry_differs
from wem_refunds.state.journal_state import JournalState
from wem_refunds.state.snapshots.replica import Replica


class Restoration:
    """The offset that a task must restore to, and the check that the journal before that offset is unchanged.

    `upto` is the offset to restore to, normally the committed offset, and `progress` is that offset's metadata. Kafka
    expires the offsets of a group that has been empty for a week, and people reset offsets. Then `forgotten` is true,
    and the checkpoints say how far publishing got.
    """

    def __init__(self, committed: TopicPartition, checkpoints: Sequence[Checkpoint]) -> None:
        self._place, self._checkpoints = (committed.topic, committed.partition), {c.market: c for c in checkpoints}
        newest = max(
            (checkpoint.proof for checkpoint in checkpoints), key=lambda digest: digest.offset, default=EMPTY_DIGEST
        )
        self.upto = max(committed.offset, newest.offset + 1)
        self.forgotten = committed.offset < self.upto or not committed.metadata
        self.progress = MarketOffsetMetadata() if self.forgotten else read_market_metadata(committed)
        self.checkpointed = max(self.progress.checkpointed, newest.offset)
        self._expected_digest = self.progress.proof or newest
        self._versions = {checkpoint.version for checkpoint in checkpoints}
        # By market, the digest in its last checkpoint, once the journal has been seen to match that digest.
        self.passed: dict[str, JournalDigest] = {}

    def can_prove(self, replica: Replica) -> bool:
        """Whether the replica can be verified: reading on from it must lead to a stored digest chain."""
        return bool(self._expected_digest.chain) and replica.read_proof.offset <= self._expected_digest.offset

    @property
    def proven(self) -> bool:
        """Whether the journal read so far has matched the digest stored with the offset or the last checkpoint."""
        return self._expected_digest == EMPTY_DIGEST

    def note(self, proof: JournalDigest) -> None:
        """Compare the digest of the journal read so far with the stored digests."""
        if self._expected_digest.agrees_with(proof):
            self._expected_digest = EMPTY_DIGEST
        if proof.offset in self._versions:
            self.passed |= {code: proof for code, c in self._checkpoints.items() if c.proof.agrees_with(proof)}

    def markets(self, replica: Replica, fallback: Rules) -> dict[str, Market]:
        """The markets as last published, in order of first appearance. Fails if the journal did not match."""
        if not self.proven:
            raise LostDataError(f"{entry_differs(*self._place, self._expected_digest.offset)}. {REPAIR}")
        state = replica.fold
        markets, all_facts = {}, state.ledger.facts()
        for number, code in enumerate(state.last_touched):
            facts, held = all_facts.get(code), held_by(self.progress.held, number)
            if self.forgotten and code in self._checkpoints:
                held = list(map(parse_interval, self._checkpoints[code].held))
            markets[code] = replica.market(code, facts, state.rules_of(facts or Facts()) or fallback, held)
        return markets

    def losses(self, fold: JournalState, outlet: ResultWriter) -> Iterator[tuple[str, str]]:
        """Yield each market whose rows on the result topics do not match its restored state, with the reason."""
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
