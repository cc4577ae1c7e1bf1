"""For `repair`: what is left of a journal partition that lost entries, and what backups can add to it."""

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
from wem_refunds.state.journal_check import messages_with_digests
from wem_refunds.state.journal_state import JournalState


@dataclass
class SurvivingEntries:
    """What can be recovered of one damaged journal partition.

    `intact` is the last version at which the journal still matches a checkpoint's digest. `facts` come from the
    surviving entries and `from_backups`. `published_under` has the fingerprint of the rules in each market's last
    checkpoint.
    """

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
        """The rules to write to the repaired partition: the user's choice, or else the rules last published under.

        The lost entries may include a change of rules, which a repair must not undo. `standing` is the surviving rules
        entry in force, and `known` has the rules entries of every partition.
        """
        given = settings.rules
        if settings.rules_chosen:
            return entries.RulesEntry(given.fingerprint, given)
        kept, state = standing or entries.RulesEntry(given.fingerprint, given, fallback=True), JournalState(1)
        state.add(0, kept)
        in_force = {market: state.rules_of(self.facts.get(market) or Facts()) for market in self.published_under}
        if all(rules and rules.fingerprint == self.published_under[market] for market, rules in in_force.items()):
            return kept
        wanted = set(self.published_under.values())
        for rules in (
            given,
            *(entry.rules for entry in known),
            *filter(None, map(recorded_rules, self.facts.values())),
        ):
            if wanted == {rules.fingerprint}:
                return entries.RulesEntry(rules.fingerprint, rules)
        raise RefundsError(
            f"{', '.join(self.published_under)} was last published under the rules {', '.join(sorted(wanted))}, which "
            "neither the journal nor a backup holds. Give them with --rules, or give `--rules default`"
        )


def read_surviving_entries(
    connection: Connection, partition: int, partitions: int, checkpoints: Sequence[Checkpoint], backups: Sequence[Batch]
) -> SurvivingEntries:
    """Read a damaged partition's surviving entries, and choose the backups that add to them.

    A backup and the surviving entries are both prefixes of the original journal. So a market's backups add something
    only if they have more events than survive.
    """

    def is_here(market: str) -> bool:
        return entries.partition_of(market, partitions) == partition

    in_partition = sorted((c for c in checkpoints if is_here(c.market)), key=lambda c: c.version)
    expected, state, intact, surplus = (
        {c.version: c.proof for c in in_partition},
        JournalState(partitions),
        -1,
        Counter[str](),
    )
    for digest, message in messages_with_digests(connection, partition, whole=True):
        with suppress(entries.ForeignRecordError):
            entry = entries.decode_in(partition, partitions, message.value(), message.offset() or 0)
            state.add(message.offset() or 0, entry)
            if isinstance(entry, entries.FactsEntry):
                surplus[entry.market] -= _events_in(entry.batch())
            if digest and digest.offset in expected and not isinstance(entry, entries.PaddingEntry):
                intact = digest.offset if expected[digest.offset].agrees_with(digest) else intact
    for batch in backups:
        surplus[batch.market] += _events_in(batch)
    from_backups = [batch for batch in backups if is_here(batch.market) and surplus[batch.market] > 0]
    for batch in from_backups:
        state.ledger.add(batch)
    return SurvivingEntries(
        partition, intact, state.ledger.facts(), from_backups, {c.market: c.rules for c in in_partition}
    )


def _events_in(batch: Batch) -> int:
    """The number of events, without the `rules` event that a backup adds."""
    return len(batch) - sum(document.type == "rules" for document in batch.documents)
