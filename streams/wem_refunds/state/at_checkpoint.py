"""Rebuild one market at a checkpoint, from the journal or a snapshot. The checkpoint's digest must match."""

from collections.abc import Iterator, Sequence

from confluent_kafka import Message

from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import Entry, ForeignRecordError, decode_in
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.messages import Checkpoint
from wem_refunds.results.published import PublishedResults
from wem_refunds.rules.time import parse_interval
from wem_refunds.state.journal_check import REPAIR, REPLACE, messages_with_digests
from wem_refunds.state.journal_state import JournalState
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.topics import JOURNAL

Entries = Iterator[tuple[int, Entry]]


def market_at(published: PublishedResults, checkpoint: Checkpoint, foreign: ForeignRecords) -> Market:
    state = JournalState(published.count(JOURNAL))
    for _, entries in entries_by_checkpoint(published, [checkpoint], foreign):
        for offset, entry in entries:
            state.add(offset, entry)
    return market_of(state, checkpoint)


def market_from_snapshot(published: PublishedResults, checkpoint: Checkpoint, snapshots: Snapshots) -> Market | None:
    """The market at the checkpoint, from a snapshot and the journal entries after it.

    None if the digests do not show that the snapshot leads to the checkpoint. The caller then uses `market_at`, which
    reports any fault in the journal.
    """
    code, version, partitions = checkpoint.market, checkpoint.version, published.count(JOURNAL)
    if not partitions or not (replica := snapshots.load(published.journal_partition(code), partitions)).start:
        return None
    state, since = replica.fold, replica.read_proof
    # Other markets' entries, and rules that changed nothing, may have come since the market's last checkpoint.
    passed = checkpoint.proof.agrees_with(replica.checkpoints.get(code, EMPTY_DIGEST))
    passed &= state.last_touched.get(code, 0) <= version
    if since.offset > version and not passed:
        snapshots.tell(f"the snapshot is later than version {version} of {code}")
        return None
    last, found = max(version, since.offset), False
    for _, message in _messages(published, replica.partition, checkpoint, since):
        offset, found = message.offset() or 0, True
        if since.offset < offset <= last:
            replica.read(offset, message.value())
        if offset >= last:
            break
    if not (found and checkpoint.proof.chain and (passed or checkpoint.proof.agrees_with(replica.read_proof))):
        snapshots.tell(f"the snapshot does not lead to version {version} of {code}")
        return None
    facts = state.ledger.facts().get(code)
    if replica.has_foreign_records:
        snapshots.tell("the journal has records that wem-refunds did not write")
    elif facts and (rules := state.rules_of(facts)):
        return replica.market(code, facts, rules, list(map(parse_interval, checkpoint.held)))
    return None


def market_of(fold: JournalState, checkpoint: Checkpoint, earlier: Market | None = None) -> Market:
    code, held = checkpoint.market, list(map(parse_interval, checkpoint.held))
    # A repair may have found none of the market's facts.
    facts = fold.ledger.facts().get(code) or Facts()
    if fault := fold.ledger.faults.get(code):
        raise RefundsError(f"the journal's facts of {code} cannot be used at version {checkpoint.version}: {fault!r}")
    if (rules := fold.rules_of(facts)) is None:
        raise RefundsError(f"the journal does not say which rules applied at version {checkpoint.version}")
    return earlier.followed_by(facts, rules, held)[0] if earlier else Market(code, facts, rules, held)


def entries_by_checkpoint(
    published: PublishedResults, checkpoints: Sequence[Checkpoint], foreign: ForeignRecords
) -> Iterator[tuple[Checkpoint, Entries]]:
    """For each of one market's checkpoints, the entries since the one before. Exhaust each iterator before the next."""
    code, topic = checkpoints[0].market, published.connection.topic(JOURNAL)
    partition, digest = published.journal_partition(code), EMPTY_DIGEST
    messages = _messages(published, partition, checkpoints[-1])

    def upto(checkpoint: Checkpoint) -> Entries:
        nonlocal digest
        for digest_so_far, message in messages:
            offset, digest = message.offset() or 0, digest_so_far or digest
            entry = entry_in(message, published.count(JOURNAL), foreign)
            if entry and getattr(entry, "market", code) == code:
                yield offset, entry
            if offset >= checkpoint.version:
                break
        if not checkpoint.proof.agrees_with(digest):
            raise LostDataError(
                f"{topic} partition {partition} no longer holds the entries from which version {checkpoint.version} "
                f"of {code} was published. {REPAIR}"
            )

    return ((checkpoint, upto(checkpoint)) for checkpoint in checkpoints)


def entry_in(message: Message, partitions: int, foreign: ForeignRecords) -> Entry | None:
    try:
        return decode_in(message.partition() or 0, partitions, message.value(), message.offset() or 0)
    except ForeignRecordError:
        foreign.add(message)
        return None


def _messages(
    published: PublishedResults, partition: int, last: Checkpoint, since: JournalDigest = EMPTY_DIGEST
) -> Iterator[tuple[JournalDigest | None, Message]]:
    connection, topic = published.connection, published.connection.topic(JOURNAL)
    if not published.count(JOURNAL):
        raise LostDataError(f"{topic} is missing. {REPAIR}")
    if start := partition_offsets(connection, [(topic, partition)], start=True)[topic, partition]:
        raise LostDataError(f"{topic} has lost its start: partition {partition} begins at offset {start}. {REPLACE}")
    if partition_offsets(connection, [(topic, partition)])[topic, partition] <= last.version:
        raise LostDataError(
            f"{topic} ends before version {last.version} of {last.market}, which was published: partition {partition} "
            f"has lost its end, or the topic was deleted or widened. {REPAIR}"
        )
    return messages_with_digests(connection, partition, last.version + 1, since=since)
