"""The state that results from applying a journal partition's entries in order: facts, rules and open files."""

from collections import defaultdict
from copy import copy
from typing import NamedTuple

from wem_refunds.engine.fact_store import FactStore
from wem_refunds.engine.recorded_rules import recorded_rules
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import (
    FORMAT_VERSION,
    Entry,
    FactsEntry,
    FileEntry,
    ReleaseEntry,
    RepairEntry,
    RepublishEntry,
    ReviewEntry,
    RulesEntry,
    decode,
    encode,
    encode_facts,
    partition_of,
    split_by_widening,
)
from wem_refunds.rules.parameters import Rules

__all__ = [
    "FORMAT_VERSION",
    "Entry",
    "FactsEntry",
    "JournalState",
    "ReleaseEntry",
    "ReviewEntry",
    "RulesEntry",
    "decode",
    "encode",
    "encode_facts",
    "partition_of",
]


class JournalStateWithoutFacts(NamedTuple):
    """The fields of a `JournalState` that outlast a publication, except the facts. A snapshot stores these."""

    rules: Rules | None
    rules_chosen: bool
    version: int
    more_coming: bool
    last_touched: dict[str, int]
    open_files: dict[tuple[str, str], int]
    lost_versions: list[tuple[int, int]]
    whole_files: set[tuple[str, str]]


class JournalState:
    """The state of one journal partition after the entries read so far. `version` is the last entry's offset.

    `ledger` holds every market's facts. `last_touched` has, for each market in order of first appearance, the offset of
    the last entry that called for a checkpoint.
    """

    def __init__(self, partitions: int) -> None:
        self.ledger = FactStore(keeps_faults=True)
        self.rules: Rules | None = None
        self.rules_chosen = False
        self.version = -1
        self.more_coming = False
        self.first_received_ms: int | None = None
        self.touched: set[str] = set()
        self.last_touched: dict[str, int] = {}
        self.released: dict[str, set[int]] = defaultdict(set)
        self.to_republish: set[str] = set()
        self.open_files: dict[tuple[str, str], int] = {}
        self.lost_versions: list[tuple[int, int]] = []
        self.repaired = False
        self.whole_files: set[tuple[str, str]] = set()
        self._partitions = partitions

    def add(self, offset: int, entry: Entry) -> None:
        self.version = offset
        match entry:
            case FactsEntry():
                self._add_facts(entry)
            case ReleaseEntry():
                self.released[entry.market].update(entry.intervals)
                self._touch(entry.market)
            case ReviewEntry():
                self._touch(entry.market)
            case RepublishEntry():
                self.to_republish.add(entry.market)
                self._touch(entry.market)
            case RulesEntry():
                self._add_rules(entry)
            case FileEntry():
                self._add_file(entry)
            case RepairEntry():
                self.lost_versions += [(entry.intact + 1, offset)] if entry.intact is not None else []
                self.repaired = True
                self.open_files.clear()

    def rules_of(self, facts: Facts) -> Rules | None:
        """A market's rules: those a user chose, or else those of the backup it came from, or else the fallback."""
        if self.rules is None or self.rules_chosen:
            return self.rules
        return recorded_rules(facts, self.rules.formulas) or self.rules

    def mark(self) -> None:
        """Reset the fields that track what has happened since the last publication."""
        self.first_received_ms, self.touched, self.to_republish, self.repaired = None, set(), set(), False
        self.released = defaultdict(set)

    def standing(self) -> JournalStateWithoutFacts:
        return JournalStateWithoutFacts(*(getattr(self, name) for name in JournalStateWithoutFacts._fields))

    def resume(self, standing: JournalStateWithoutFacts, facts: dict[str, Facts]) -> None:
        """Continue from a saved state, as in a snapshot."""
        vars(self).update(standing._asdict())
        self.ledger.resume(facts)

    def copy(self) -> "JournalState":
        """A copy that later entries do not change."""
        twin = copy(self)
        # The fact store and every container have a `copy`, and the rest is never changed in place.
        vars(twin).update({name: value.copy() for name, value in vars(self).items() if hasattr(value, "copy")})
        twin.released = defaultdict(set, {market: held.copy() for market, held in self.released.items()})
        return twin

    def _add_facts(self, entry: FactsEntry) -> None:
        if entry.partitions != self._partitions:
            raise RefundsError(split_by_widening(entry.partitions, self._partitions))
        self._touch(entry.market)
        self.ledger.add(entry.batch())
        self.more_coming = entry.more
        self.first_received_ms = self.first_received_ms or entry.received_ms

    def _add_file(self, entry: FileEntry) -> None:
        # A feed partition that is read again repeats only its part of a file, which must not reopen the file.
        if (file := (entry.market, entry.file)) in self.whole_files:
            return
        if (awaited := self.open_files.pop(file, entry.parts) - entry.finished) > 0:
            self.open_files[file] = awaited
        else:
            self.whole_files.add(file)

    def _add_rules(self, entry: RulesEntry) -> None:
        # Two workers may start at once. A release with new formulas writes the same fallback again, with its number.
        if entry.fallback and self.rules and (self.rules_chosen or entry.rules.formulas <= self.rules.formulas):
            return
        changed, newly_chosen = entry.rules != self.rules, not (self.rules_chosen or entry.fallback)
        self.rules, self.rules_chosen = entry.rules, not entry.fallback
        for market in self.last_touched if changed or newly_chosen else ():
            self._touch(market)

    def _touch(self, market: str) -> None:
        self.touched.add(market)
        self.last_touched[market] = self.version
