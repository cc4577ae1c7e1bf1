"""Decide which rules apply, and write them to the journal when a worker starts.

The rules in the journal stay in force until a user chooses others.
"""

import logging
from collections.abc import Callable, Iterable, Mapping, Sequence

from msgspec.structs import replace

from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import RulesEntry, encode
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.rules.parameters import Rules
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_state import JournalState
from wem_refunds.topics import JOURNAL

log = logging.getLogger(__name__)


def in_force(written: Iterable[RulesEntry]) -> RulesEntry | None:
    """The rules that apply after these entries of one journal partition."""
    state = JournalState(1)
    for entry in written:
        state.add(0, entry)
    return RulesEntry(state.rules.fingerprint, state.rules, not state.rules_chosen) if state.rules else None


def require_known_formulas(journals: Rules | None, own: Rules) -> None:
    if journals and journals.formulas > own.formulas:
        raise RefundsError(
            f"the results were published with formulas {journals.formulas}, and this release has {own.formulas}. "
            "Upgrade wem-refunds"
        )


def entries_due(
    written: Mapping[int, Sequence[RulesEntry]], partitions: int, own: Rules, chosen: bool
) -> dict[int, RulesEntry]:
    """By partition, the rules entry to write. `own` is this worker's rules, and `chosen` says that a user chose them.

    A partition with no rules yet gets the other partitions' rules, so that a new market is calculated like the rest.
    """
    standing = {number: entry for number in range(partitions) if (entry := in_force(written.get(number, ())))}
    for entry in standing.values():
        require_known_formulas(entry.rules, own)
    given = RulesEntry(own.fingerprint, own, fallback=not chosen)
    if chosen:
        return dict.fromkeys(range(partitions), given)
    shared = min(standing.values(), key=lambda entry: entry.fallback, default=given)
    due = {}
    for number in range(partitions):
        kept = standing.get(number, shared)
        rules = replace(kept.rules, formulas=own.formulas)
        if number not in standing or rules != kept.rules:
            due[number] = RulesEntry(rules.fingerprint, rules, kept.fallback)
    return due


def settle_rules(
    settings: WorkerSettings, written: Mapping[int, Sequence[RulesEntry]], partitions: int, stopping: Callable[[], bool]
) -> None:
    """Write the rules entries that are due in one transaction, so that every market changes or none does."""
    rules, due = settings.rules, entries_due(written, partitions, settings.rules, settings.rules_chosen)
    others = {entry.fingerprint for entry in map(in_force, written.values()) if entry and entry.rules != rules}
    if due:
        writer = TransactionalProducer(settings, "rules", stopping)
        try:
            for partition, entry in due.items():
                writer.send(settings.connection.topic(JOURNAL), partition, [None], [encode(entry)])
            writer.commit()
        finally:
            writer.abandon()
    for fingerprint in sorted(others):
        if settings.rules_chosen:
            log.warning("the rules changed from %s to %s: restating", fingerprint, rules.fingerprint)
        else:
            log.info("the journal's rules, %s, stand. `--rules default` gives this release's defaults", fingerprint)
