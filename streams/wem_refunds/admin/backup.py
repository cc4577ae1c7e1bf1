"""Back up the journal as plain events, which `publish` and `replay` can read."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import msgspec
from confluent_kafka import Message

from wem_refunds.engine.recorded_rules import as_event, recorded_rules, rules_statement
from wem_refunds.engine.runs import run_in
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.errors import RefundsError
from wem_refunds.events.internal import SettlementRun
from wem_refunds.feeds.formats.backup_length import with_length
from wem_refunds.journal.entries import CLOSED_HERE, Entry, FactsEntry, ForeignRecordError, RulesEntry, decode_in
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import LostDataError, OpenTransactionError
from wem_refunds.rules.parameters import Rules
from wem_refunds.state.journal_check import journal_problems, require_whole_journal
from wem_refunds.state.journal_state import JournalState
from wem_refunds.topics import JOURNAL, check_journal_start

log = logging.getLogger(__name__)
_HIGHEST_REVISION = 2**63 - 1


def journal_events(connection: Connection) -> Iterator[dict[str, Any]]:
    """Every accepted event, with the statements of each fact in their order."""
    partitions = _partition_count(connection)
    check_journal_start(connection.admin(), connection.topic(JOURNAL), partitions)
    for partition in range(partitions):
        for message in _messages(connection, partition):
            try:
                entry = decode_in(partition, partitions, message.value(), message.offset() or 0)
            except ForeignRecordError as error:
                log.warning("passed over a record of partition %d: %s", partition, error)
            else:
                yield from entry.batch().events() if isinstance(entry, FactsEntry) else ()


@dataclass
class _PartitionScan:
    """The part of one journal partition that goes into the backup."""

    end: int = 0
    passed_over: set[int] = field(default_factory=set)
    runs: dict[str, list[SettlementRun]] = field(default_factory=dict)

    def note_runs(self, entry: FactsEntry) -> None:
        for document in entry.documents:
            if document.type == "settlement_run" and document.origin == CLOSED_HERE:
                self.runs.setdefault(entry.market, []).append(run_in(document))

    def marked(self, entry: FactsEntry, offset: int) -> FactsEntry:
        """The entry with `before_run` set to the first settlement run that included the entry's events.

        A restore keeps neither offsets nor the order of different facts, so each event must say which runs knew it.
        """
        serials = [run.serial for run in self.runs.get(entry.market, ()) if offset <= run.version]
        return msgspec.structs.replace(entry, before_run=min(filter(None, (entry.before_run, *serials)), default=0))


class Backup:
    """A backup of the journal, made in two passes.

    The constructor reads the journal for the rules and the number of events, which go first in the file. `lines` reads
    the journal again for the events. With the rules first, a worker that is running during a restore never publishes
    under other rules.

    A damaged or incomplete journal is refused. With `salvage`, what can be read is backed up, and `problems` lists the
    faults.
    """

    def __init__(self, connection: Connection, salvage: bool = False) -> None:
        self.events = 0
        self.rules: dict[str, Rules] = {}
        self.without_rules: list[str] = []
        self.problems: list[str] = []
        self.passed_over: list[str] = []
        self._connection, self._salvage = connection, salvage
        self._revisions: dict[str, int] = {}
        if salvage:
            try:
                self.problems += journal_problems(connection)
            except (LostDataError, OpenTransactionError) as error:
                self.problems.append(str(error))
        else:
            require_whole_journal(connection)
        self._partitions = _partition_count(connection)
        self._scans = [self._scan_partition(partition) for partition in range(self._partitions)]

    def lines(self) -> Iterator[Mapping[str, Any]]:
        return with_length(self._events(), len(self.rules) + self.events)

    def _events(self) -> Iterator[Mapping[str, Any]]:
        for market, rules in self.rules.items():
            yield from to_batches([as_event(rules, market, self._revisions[market])])[0].events()
        count = 0
        for partition, scan in enumerate(self._scans):
            for message in _messages(self._connection, partition, scan.end) if scan.end else ():
                if message.offset() not in scan.passed_over:
                    offset = message.offset() or 0
                    entry = decode_in(partition, self._partitions, message.value(), offset)
                    events = _events_of(scan.marked(entry, offset), message) if isinstance(entry, FactsEntry) else []
                    count += len(events)
                    yield from events
        if count != self.events:
            raise LostDataError(
                f"the journal held {self.events:,} events, and a moment later {count:,}: it is losing data. "
                "Run `wem-refunds verify`"
            )

    def _scan_partition(self, partition: int) -> _PartitionScan:
        scan, state, written_seconds = _PartitionScan(), JournalState(self._partitions), 0
        try:
            for message in _messages(self._connection, partition):
                offset = message.offset() or 0
                scan.end = offset + 1
                try:
                    entry = decode_in(partition, self._partitions, message.value(), offset)
                    self._scan_entry(entry, message, state)
                    if isinstance(entry, FactsEntry):
                        scan.note_runs(entry)
                except ForeignRecordError as error:
                    scan.passed_over.add(offset)
                    self.passed_over.append(f"partition {partition}: {error}")
                except _DamagedEntryError as error:
                    if not self._salvage:
                        raise
                    scan.passed_over.add(offset)
                    self.problems.append(str(error))
                else:
                    written_seconds = max(written_seconds, message.timestamp()[1] // 1000)
        except OpenTransactionError as error:
            if not self._salvage:
                raise
            self.problems += [str(error)] * (str(error) not in self.problems)
        self._note_rules(state, written_seconds)
        return scan

    def _scan_entry(self, entry: Entry, message: Message, state: JournalState) -> None:
        """Count the entry's events, and add to `state` only what decides the markets' rules."""
        if isinstance(entry, FactsEntry):
            rules = [document for document in entry.documents if document.type == "rules"]
            with _unpacking(message):
                # Unpacking every event is slow, but finds in advance the entries that must be left out.
                self.events += len(_events_of(entry, message)) if self._salvage else len(entry.batch()) - len(rules)
            if rules or entry.market not in state.last_touched:
                state.add(message.offset() or 0, FactsEntry(entry.market, self._partitions, 0, False, [], {}, rules))
        elif isinstance(entry, RulesEntry):
            state.add(message.offset() or 0, entry)

    def _note_rules(self, state: JournalState, written_seconds: int) -> None:
        """Record each market's rules. Their revision is a time, so that the later of two backups' rules wins."""
        for market, facts in state.ledger.facts().items():
            if rules := state.rules_of(facts) or recorded_rules(facts):
                above_earlier = earlier.revision + 1 if (earlier := rules_statement(facts)) else 0
                self.rules[market] = rules
                self._revisions[market] = min(max(written_seconds, above_earlier), _HIGHEST_REVISION)
            else:
                self.without_rules.append(market)


class _DamagedEntryError(RefundsError):
    """The record is a journal entry, but its facts cannot be read."""


@contextmanager
def _unpacking(message: Message) -> Iterator[None]:
    try:
        yield
    except (LookupError, ValueError, TypeError, OverflowError) as error:
        raise _DamagedEntryError(
            f"the facts at offset {message.offset()} of journal partition {message.partition()} cannot be read "
            f"({error!r}). `wem-refunds backup --salvage` leaves them out"
        ) from None


def _events_of(entry: FactsEntry, message: Message) -> list[dict[str, Any]]:
    """The entry's events, without any `rules` event: the backup writes the current rules instead."""
    with _unpacking(message):
        return [event for event in entry.batch().events() if event["type"] != "rules"]


def _partition_count(connection: Connection) -> int:
    topic = connection.topic(JOURNAL)
    if (partitions := connection.partitions().get(topic)) is None:
        raise RefundsError(f"{connection.broker} has no topic {topic}")
    return partitions


def _messages(connection: Connection, partition: int, end: int | None = None) -> Iterator[Message]:
    """A journal partition's messages before offset `end`, or all of them."""
    for messages in connection.read(connection.topic(JOURNAL), [partition], {partition: end or 0}, whole=end is None):
        for message in messages:
            if end is not None and (message.offset() or 0) >= end:
                return
            yield message
