"""Repair a journal that lost entries, from its surviving entries, backups, published runs and the feeds.

Nothing is deleted. Workers can start only after the last step, so an interrupted repair can be run again.
"""

import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing

from confluent_kafka import TopicPartition

from wem_refunds.admin.surviving_entries import SurvivingEntries, read_surviving_entries
from wem_refunds.engine.runs import runs_of
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.documents import to_document
from wem_refunds.errors import RefundsError
from wem_refunds.events.internal import SettlementRun
from wem_refunds.journal import entries
from wem_refunds.journal.intake_offsets import IntakeOffsetMetadata
from wem_refunds.journal.market_offsets import MarketOffsetMetadata
from wem_refunds.journal.warning_entries import journal_repaired, warning_entry
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.kafka.groups import INTAKE, MARKET, committed_by, group_observer, has_members
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.kafka.transactions import TransactionalProducer, fence
from wem_refunds.results.checkpoints import read_checkpoints
from wem_refunds.results.published import PublishedResults
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.journal_check import JournalCheck, check_whole_journal, messages_with_digests
from wem_refunds.state.journal_evidence import last_rows
from wem_refunds.state.rules_in_force import in_force
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL, SETTINGS, ensure_topics
from wem_refunds.verify.runs import runs_to_put_back

_STOPPING_SECONDS = 15
_MOST_PADDING, _PADDING_AT_ONCE = 100_000_000, 100_000


def repair_journal(
    settings: WorkerSettings, survey: JournalCheck, backups: Sequence[Batch], say: Callable[[str], None]
) -> None:
    """Refill the damaged partitions, then reset the committed offsets so that the feeds are read again."""
    connection = settings.connection
    if survey.beyond_repair:
        raise LostDataError(survey.problems[0])
    _require_no_workers(connection)
    counts = ensure_topics(connection, SETTINGS, settings.shape)
    # Fence every worker's producer, which ends any transaction that a killed worker left open.
    names = [f"{stage}-{number}" for stage in (INTAKE, MARKET) for number in range(max(counts.values()))]
    writer = fence(settings, ["repair", *names], lambda: False, "zstd")[0]
    survey, partitions = check_whole_journal(connection), counts[JOURNAL]
    checkpoints = [stored.checkpoint for stored in read_checkpoints(connection, counts[CHECKPOINTS])]
    damaged = {
        number: read_surviving_entries(connection, number, partitions, checkpoints, backups)
        for number in range(partitions)
        if number in survey.lost or any(lost >= partitions for lost in survey.lost)
    }
    known = [entry for written in survey.rules.values() for entry in written]
    rules = {
        number: survivors.rules_entry(settings, in_force(survey.rules.get(number, ())), known)
        for number, survivors in damaged.items()
    }
    unused = _first_unused_versions(connection, survey, partitions)
    surviving_runs = {code: runs_of(facts) for survivors in damaged.values() for code, facts in survivors.facts.items()}
    lost_runs = runs_to_put_back(PublishedResults(connection), surviving_runs)

    topic, market_offsets = connection.topic(JOURNAL), []
    starts = partition_offsets(
        connection, partitions_of({connection.topic(name): counts[name] for name in FEEDS}), start=True
    )
    for number in range(partitions):
        if number in damaged:
            _pad(connection, writer, number, unused[number])
            writer.append(topic, number, [rules[number]])
            digests = (found for found, _ in messages_with_digests(connection, number, whole=True) if found)
            digest = deque(digests, maxlen=1)[0]
            market_offsets.append(MarketOffsetMetadata(proof=digest).at(topic, number, digest.offset + 1))
            _refill(writer, topic, damaged[number], partitions, not any(starts.values()), say)
            for code in (market for market in lost_runs if entries.partition_of(market, partitions) == number):
                _restore_runs(writer, topic, code, lost_runs[code], partitions, say)
        else:
            rules_if_given = [entries.RulesEntry(settings.rules.fingerprint, settings.rules)] * settings.rules_chosen
            writer.append(topic, number, [entries.RepairEntry(None), *rules_if_given])

    _rewind_intake(connection, starts)
    _commit(connection, MARKET, market_offsets)
    say("The feeds will be read again from their starts. Start a worker: it publishes once it has read them")


def _require_no_workers(connection: Connection) -> None:
    deadline = time.monotonic() + _STOPPING_SECONDS
    while any(has_members(connection, group) for group in (INTAKE, MARKET)):
        if time.monotonic() > deadline:
            raise RefundsError("a worker is still running. Stop them all before the journal is repaired")
        time.sleep(0.25)


def _first_unused_versions(connection: Connection, survey: JournalCheck, partitions: int) -> Mapping[int, int]:
    """By journal partition, the lowest version that no checkpoint, committed offset or row has used.

    The last rows are checked too, since an unfinished publication's rows have a version that no checkpoint shows.
    """
    unused = Counter({number: evidence.end for number, evidence in survey.evidence.items()})
    if max(unused.values(), default=0) > _MOST_PADDING:
        raise RefundsError("the versions are too high to repair in place. Restore the backup under a new --prefix")
    for row in last_rows(connection, connection.partitions()):
        number = entries.partition_of(row.market, partitions)
        if unused[number] <= row.version < unused[number] + _PADDING_AT_ONCE:
            unused[number] = row.version + 1
    return unused


def _pad(connection: Connection, writer: TransactionalProducer, partition: int, upto: int) -> None:
    """Fill the partition with padding up to offset `upto`. A version is an offset, and must never be used twice."""
    place, padding = (connection.topic(JOURNAL), partition), entries.encode(entries.PaddingEntry())
    for start in range(partition_offsets(connection, [place])[place], upto, _PADDING_AT_ONCE):
        count = min(_PADDING_AT_ONCE, upto - start)
        writer.send(*place, [None] * count, [padding] * count)
        writer.commit()


def _refill(
    writer: TransactionalProducer,
    topic: str,
    survivors: SurvivingEntries,
    partitions: int,
    feeds_are_whole: bool,
    say: Callable[[str], None],
) -> None:
    """Write the backups' events to a damaged partition, then a warning and a republish entry for each market."""
    writer.append(topic, survivors.partition, [entries.RepairEntry(survivors.intact)])
    added, now_ms = Counter[str](), int(time.time() * 1000)
    for batch in survivors.from_backups:
        encoded = list(entries.encode_facts(batch, partitions, now_ms, more=True))
        writer.send(topic, survivors.partition, [batch.market] * len(encoded), encoded)
        writer.commit()
        added[batch.market] += len(batch)
    for market in survivors.markets:
        finding = journal_repaired(survivors.intact, added[market], feeds_are_whole)
        writer.append(
            topic, survivors.partition, [warning_entry(market, partitions, finding), entries.RepublishEntry(market)]
        )
        say(f"{market}: {finding.message}")


def _restore_runs(
    writer: TransactionalProducer,
    topic: str,
    code: str,
    runs: Sequence[SettlementRun],
    partitions: int,
    say: Callable[[str], None],
) -> None:
    """Write lost settlement runs back to the journal.

    No feed holds a run. If a run stayed lost, the next `close` would bill its amounts again.
    """
    for run in runs:
        batch = Batch(code, documents=[to_document(run, entries.CLOSED_HERE)])
        encoded = list(entries.encode_facts(batch, partitions, int(time.time() * 1000), more=False))
        writer.send(topic, entries.partition_of(code, partitions), [code], encoded)
        writer.commit()
        say(f"{code}: run {run.run} of {run.month}, issued at {run.issued_at}, was put back from its rows")


def _rewind_intake(connection: Connection, starts: Mapping[tuple[str, int], int]) -> None:
    """Move intake's committed offsets back to the start of each feed partition.

    An offset that is already below its partition's start stays, so that intake reports that loss.
    """
    committed = committed_by(connection, INTAKE, FEEDS, connection.partitions())
    rewound = [
        IntakeOffsetMetadata(None, {}).at((at.topic, at.partition), min(at.offset, starts[at.topic, at.partition]))
        for at in committed
        if at.offset >= 0
    ]
    _commit(connection, INTAKE, rewound)


def _commit(connection: Connection, group: str, offsets: list[TopicPartition]) -> None:
    if offsets:
        with closing(group_observer(connection, group)) as consumer:
            answers = consumer.commit(offsets=offsets, asynchronous=False)
        if failed := next((answer.error for answer in answers if answer.error), None):
            raise RefundsError(f"the offsets of {connection.topic(group)} could not be set: {failed.str()}")
