"""Check that the journal still holds everything that was written to it. Nothing may write to a journal that fails."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Message

from wem_refunds.journal import entries
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.digests import EMPTY_DIGEST, JournalDigest, digest_of, extend_digest
from wem_refunds.kafka.errors import BrokerAwayError, LostDataError
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.kafka.record_lookup import digests_at
from wem_refunds.state.journal_evidence import JournalEvidence, all_evidence, evidence_of_groups
from wem_refunds.topics import JOURNAL

REPAIR = "Stop the workers, and run `wem-refunds repair` with the latest backup"
REPLACE = (
    "Stop the workers, save what is left with `wem-refunds backup --salvage`, delete the topic, "
    "and run `wem-refunds repair` with the latest backup and then that file"
)


class SnapshotClaim(NamedTuple):
    """What a snapshot says that a journal partition holds, up to the digest `proof`.

    `refute` is called if the journal turns out to differ.
    """

    proof: JournalDigest
    rules: entries.RulesEntry | None
    markets: Collection[str]
    refute: Callable[[], None]


@dataclass
class JournalCheck:
    """The result of checking the journal.

    `beyond_repair` lists the faults that need the topic to be replaced. `lost` says, by partition, what was lost that
    `repair` can make up for. `rules` and `markets` are what the journal was found to hold.
    """

    partitions: int | None
    evidence: dict[int, JournalEvidence]
    beyond_repair: list[str] = field(default_factory=list)
    lost: dict[int, str] = field(default_factory=dict)
    rules: dict[int, list[entries.RulesEntry]] = field(default_factory=dict)
    markets: set[str] = field(default_factory=set)

    @property
    def problems(self) -> list[str]:
        if self.beyond_repair:
            return [f"{fault}. {REPLACE}" for fault in self.beyond_repair]
        return [f"{loss}. {REPAIR}" for loss in dict.fromkeys(self.lost.values())]

    def require_whole(self) -> None:
        if self.problems:
            raise LostDataError(self.problems[0])


def journal_problems(connection: Connection, pause: Callable[[], None] = lambda: None) -> list[str]:
    """A message for each problem with the journal. `pause` is called after each small step."""
    check = check_whole_journal(connection, pause)
    return check.problems or [f"{connection.broker} has no topic {connection.topic(JOURNAL)}"] * (not check.partitions)


def require_whole_journal(connection: Connection) -> None:
    if problems := journal_problems(connection):
        raise LostDataError(problems[0])


def check_whole_journal(
    connection: Connection,
    pause: Callable[[], None] = lambda: None,
    known: Callable[[int, int], SnapshotClaim | None] = lambda partition, partitions: None,
) -> JournalCheck:
    """Check the whole journal. The evidence is read before the journal, so workers may be writing meanwhile.

    Entries that a snapshot covers (`known`) are skipped if a later published chain of digests confirms them. If that
    shows any problem, the whole journal is read after all.
    """
    topic, existing = connection.topic(JOURNAL), connection.partitions()
    check = JournalCheck(existing.get(topic), all_evidence(connection, existing, existing.get(topic, 1)))
    if check.partitions is None:
        if topic in connection.partitions():
            return check_whole_journal(connection, pause)
        said = f"{topic} has been deleted: there is no such topic, though facts were written to it"
        check.lost = {partition: said for partition, evidence in check.evidence.items() if evidence.end}
        return check
    ends = _check_extents(connection, check)
    whole_so_far = [] if check.beyond_repair else range(check.partitions)
    seen, foreign = dict[tuple[int, int], JournalDigest](), dict[int, str]()
    skipped = dict[int, SnapshotClaim]()
    for partition in filter(ends.get, whole_so_far):
        published = check.evidence.get(partition, JournalEvidence()).published
        start = known(partition, check.partitions) if published and published.chain and not check.lost else None
        if start and published and start.proof.offset <= published.offset:
            skipped[partition] = start
        seen |= _scan(connection, check, partition, foreign, pause, skipped.get(partition))
    if len(foreign) == check.partitions and not (
        check.rules or any(each.end for each in check.evidence.values()) or check.markets
    ):
        raise LostDataError(f"{foreign[0]}, and nothing of ours. Delete {topic}, or use another --prefix")
    if not check.beyond_repair:
        _check_digests(connection, check, seen)
    if not (skipped and check.problems):
        return check
    whole = check_whole_journal(connection, pause)
    for partition in skipped.keys() & check.lost.keys() - whole.lost.keys():
        skipped[partition].refute()
    return whole


def check_journal_ends(connection: Connection, partitions: int) -> None:
    """The quick check at a takeover: the journal's start, and the newest entries whose digests were committed."""
    topic, existing = connection.topic(JOURNAL), connection.partitions()
    if existing.get(topic) != partitions:
        check_whole_journal(connection).require_whole()
        raise BrokerAwayError(f"{topic} no longer has {partitions} partitions")
    check = JournalCheck(partitions, evidence_of_groups(connection, existing))
    for evidence in check.evidence.values():
        evidence.taken_in = {digest for digest in evidence.taken_in if digest.offset >= evidence.committed}
        evidence.published = evidence.published and JournalDigest(evidence.published.offset, evidence.published.entry)
    _check_extents(connection, check)
    _check_digests(connection, check, {})
    if check.problems:
        # A second look, since a broker that has just lost the leadership may have answered.
        check_whole_journal(connection).require_whole()
        raise BrokerAwayError(check.problems[0])


def messages_with_digests(
    connection: Connection,
    partition: int,
    at_least: int = 0,
    whole: bool = False,
    pause: Callable[[], None] = lambda: None,
    since: JournalDigest = EMPTY_DIGEST,
) -> Iterator[tuple[JournalDigest | None, Message]]:
    """Each message of a journal partition, with the digest of the partition up to and including that message.

    The digest is None for a message that is plainly not an entry. Reading begins with the entry of `since`, and gives
    nothing if the journal does not hold that entry.
    """
    digest, awaited, starts = since, since != EMPTY_DIGEST, {partition: max(0, since.offset)}
    for messages in connection.read(connection.topic(JOURNAL), [partition], {partition: at_least}, 32, starts, whole):
        for message in messages:
            if awaited:
                if (message.offset(), digest_of(message.value() or b"")) != (since.offset, since.entry):
                    return
                awaited = False
                yield since, message
            elif entries.looks_like_an_entry(value := message.value()):
                digest = extend_digest(digest, message.offset() or 0, value)
                yield digest, message
            else:
                yield None, message
        pause()


def entry_differs(topic: str, partition: int, offset: int) -> str:
    return (
        f"{topic} partition {partition} does not hold what was written up to offset {offset}: "
        "the journal has lost entries, or was deleted and made again"
    )


def _check_extents(connection: Connection, check: JournalCheck) -> dict[int, int]:
    topic = connection.topic(JOURNAL)
    places = partitions_of({topic: check.partitions or 0})
    check.beyond_repair += [
        f"{topic} has lost its start: partition {partition} begins at offset {offset}"
        for (_, partition), offset in partition_offsets(connection, places, start=True).items()
        if offset
    ]
    ends = {partition: end for (_, partition), end in partition_offsets(connection, places).items()}
    for partition, evidence in check.evidence.items():
        if evidence.end > ends.get(partition, 0):
            check.lost[partition] = (
                f"{topic} partition {partition} ends at offset {ends.get(partition, 0)}, but was written up to "
                f"{evidence.end}: the journal has lost its end, or was deleted and made again"
            )
    return ends


def _scan(
    connection: Connection,
    check: JournalCheck,
    partition: int,
    foreign: dict[int, str],
    pause: Callable[[], None],
    known: SnapshotClaim | None,
) -> dict[tuple[int, int], JournalDigest]:
    """Read one partition, and give its digests at the offsets that the evidence names. Few entries are decoded."""
    assert check.partitions is not None
    evidence = check.evidence.get(partition, JournalEvidence())
    wanted, seen, keys = {digest.offset for digest in evidence.proofs}, {}, set()
    at_least = evidence.published.offset + 1 if evidence.published and partition not in check.lost else 0
    if known:
        check.markets.update(known.markets)
        check.rules |= {partition: [known.rules]} if known.rules else {}
    since = known.proof if known else EMPTY_DIGEST
    for digest, message in messages_with_digests(connection, partition, at_least, pause=pause, since=since):
        offset, entry = message.offset() or 0, None
        if message.key() not in keys or entries.is_newer(message.value()):
            try:
                entry = entries.decode_in(partition, check.partitions, message.value(), offset)
            except entries.ForeignRecordError as error:
                foreign.setdefault(partition, str(error))
        if isinstance(entry, entries.RulesEntry):
            check.rules.setdefault(partition, []).append(entry)
        elif isinstance(entry, entries.FactsEntry):
            keys.add(entry.market.encode())
            check.markets.add(entry.market)
            if entry.partitions != check.partitions and not check.beyond_repair:
                check.beyond_repair.append(entries.split_by_widening(entry.partitions, check.partitions))
        if digest and offset in wanted and not isinstance(entry, entries.PaddingEntry):
            seen[partition, offset] = digest
    return seen


def _check_digests(connection: Connection, check: JournalCheck, seen: Mapping[tuple[int, int], JournalDigest]) -> None:
    topic = connection.topic(JOURNAL)
    claims = [(number, claim) for number, evidence in check.evidence.items() for claim in evidence.proofs]
    claims = [(number, claim) for number, claim in claims if number not in check.lost]
    unseen = {
        ((topic, number), each.offset) for number, each in claims if each.entry and (number, each.offset) not in seen
    }
    looked_up = {
        (place[1], at): JournalDigest(at, digest) for (place, at), digest in digests_at(connection, unseen).items()
    }
    for number, claim in claims:
        if not claim.agrees_with(
            seen.get((number, claim.offset)) or looked_up.get((number, claim.offset), EMPTY_DIGEST)
        ):
            check.lost[number] = entry_differs(topic, number, claim.offset)
