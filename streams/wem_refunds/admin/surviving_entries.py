"""What is left of a journal partition that lost entries, and what backups can add to it."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from wem_refunds.engine.recorded_rules import recorded_rules
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError
from wem_refunds.journal import entries
from wem_refunds.kafka.connection import Connection
from wem_refunds.results.messages import Checkpoint
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_check import proven_messages
from wem_refunds.state.journal_state import JournalState


@dataclass
class SurvivingEntries:
    """`intact` is the last version that the journal still proves. `published_under` has each market's last rules."""

    partition: int
    intact: int
    facts: dict[str, Facts]
    from_backups: list[Batch]
    published_under: dict[str, str]

    @property
    def markets(self) -> list[str]:
        return sorted({*self.facts, *self.published_under})

    def rules_entry(
        self, settings: WorkerSettings, standing: entries.RulesEntry | None, known: Sequence[entries.RulesEntry]
    ) -> entries.RulesEntry:
        """A change of rules may be among what was lost, and a repair must not undo it."""
        own = settings.rules
        if settings.rules_chosen:
            return entries.RulesEntry(own.fingerprint, own)
        kept, fold = standing or entries.RulesEntry(own.fingerprint, own, fallback=True), JournalState(1)
        fold.add(0, kept)
        in_force = {market: fold.rules_of(self.facts.get(market) or Facts()) for market in self.published_under}
        if all(rules and rules.fingerprint == self.published_under[market] for market, rules in in_force.items()):
            return kept
        wanted = set(self.published_under.values())
        for rules in (own, *(entry.rules for entry in known), *filter(None, map(recorded_rules, self.facts.values()))):
            if wanted == {rules.fingerprint}:
                return entries.RulesEntry(rules.fingerprint, rules)
        raise RefundsError(
            f"{', '.join(self.published_under)} was last published under the rules {', '.join(sorted(wanted))}, which "
            "neither the journal nor a backup holds. Give them with --rules, or give `--rules default`"
        )


def read_remains(
    connection: Connection, partition: int, partitions: int, checkpoints: Sequence[Checkpoint], backups: Sequence[Batch]
) -> SurvivingEntries:
    """A backup and the journal's remains are both its start. So a backup adds something only if it is the longer."""

    def is_here(market: str) -> bool:
        return entries.partition_of(market, partitions) == partition

    own = sorted((own for own in checkpoints if is_here(own.market)), key=lambda own: own.version)
    claims, fold, intact, surplus = {c.version: c.proof for c in own}, JournalState(partitions), -1, Counter[str]()
    for proof, message in proven_messages(connection, partition, whole=True):
        with suppress(entries.ForeignRecordError):
            entry = entries.decode_in(partition, partitions, message.value(), message.offset() or 0)
            fold.add(message.offset() or 0, entry)
            if isinstance(entry, entries.FactsEntry):
                surplus[entry.market] -= _events_in(entry.batch())
            if proof and proof.offset in claims and not isinstance(entry, entries.PaddingEntry):
                intact = proof.offset if claims[proof.offset].agrees_with(proof) else intact
    for batch in backups:
        surplus[batch.market] += _events_in(batch)
    from_backups = [batch for batch in backups if is_here(batch.market) and surplus[batch.market] > 0]
    for batch in from_backups:
        fold.ledger.add(batch)
    return SurvivingEntries(partition, intact, fold.ledger.facts(), from_backups, {c.market: c.rules for c in own})


def _events_in(batch: Batch) -> int:
    """A backup's note of the rules is not one of the journal's events."""
    return len(batch) - sum(own.type == "rules" for own in batch.documents)
