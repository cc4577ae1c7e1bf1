"""Whether the journal still holds all that was written to it. Nothing writes to one that does not."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from confluent_kafka import Message

from wem_refunds.journal import entries
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.digests import NOTHING, JournalDigest, digest_of, followed_by
from wem_refunds.kafka.errors import BrokerAwayError, LostDataError
from wem_refunds.kafka.offsets import places_of
from wem_refunds.kafka.reading import extents
from wem_refunds.kafka.record_lookup import digests_at
from wem_refunds.state.journal_evidence import JournalEvidence, all_evidence, evidence_of_groups
from wem_refunds.topics import JOURNAL

REPAIR = "Stop the workers, and run `wem-refunds repair` with the latest backup"
REPLACE = (
    "Stop the workers, save what is left with `wem-refunds backup --salvage`, delete the topic, "
    "and run `wem-refunds repair` with the latest backup and then that file"
)


class SnapshotClaim(NamedTuple):
    """What a snapshot says of a partition up to `proof`. `refute` is called if the journal says otherwise."""

    proof: JournalDigest
    rules: entries.RulesEntry | None
    markets: Collection[str]
    refute: Callable[[], None]


@dataclass
class JournalCheck:
    """`beyond_repair` are faults of the topic itself. `lost` has, by partition, what a repair must make up for."""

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
    """`pause` is called after each small step."""
    survey = survey_journal(connection, pause)
    return survey.problems or [f"{connection.broker} has no topic {connection.topic(JOURNAL)}"] * (
        not survey.partitions
    )


def require_whole_journal(connection: Connection) -> None:
    if problems := journal_problems(connection):
        raise LostDataError(problems[0])


def survey_journal(
    connection: Connection,
    pause: Callable[[], None] = lambda: None,
    known: Callable[[int, int], SnapshotClaim | None] = lambda partition, partitions: None,
) -> JournalCheck:
    """Read the journal, after the evidence, so that workers may be writing meanwhile.

    What is `known` of a partition is not read, if a later chain of digests vouches for it. At any doubt, all is.
    """
    topic, existing = connection.topic(JOURNAL), connection.partitions()
    survey = JournalCheck(existing.get(topic), all_evidence(connection, existing, existing.get(topic, 1)))
    if survey.partitions is None:
        if topic in connection.partitions():
            return survey_journal(connection, pause)
        said = f"{topic} has been deleted: there is no such topic, though facts were written to it"
        survey.lost = {partition: said for partition, own in survey.evidence.items() if own.end}
        return survey
    ends = _check_extents(connection, survey)
    whole_so_far = [] if survey.beyond_repair else range(survey.partitions)
    seen, strangers = dict[tuple[int, int], JournalDigest](), dict[int, str]()
    skipped = dict[int, SnapshotClaim]()
    for partition in filter(ends.get, whole_so_far):
        published = survey.evidence.get(partition, JournalEvidence()).published
        start = known(partition, survey.partitions) if published and published.chain and not survey.lost else None
        if start and published and start.proof.offset <= published.offset:
            skipped[partition] = start
        seen |= _scan(connection, survey, partition, strangers, pause, skipped.get(partition))
    if len(strangers) == survey.partitions and not (
        survey.rules or any(own.end for own in survey.evidence.values()) or survey.markets
    ):
        raise LostDataError(f"{strangers[0]}, and nothing of ours. Delete {topic}, or use another --prefix")
    if not survey.beyond_repair:
        _check_proofs(connection, survey, seen)
    if not (skipped and survey.problems):
        return survey
    whole = survey_journal(connection, pause)
    for partition in skipped.keys() & survey.lost.keys() - whole.lost.keys():
        skipped[partition].refute()
    return whole


def check_journal_ends(connection: Connection, partitions: int) -> None:
    """The quick check of a takeover: the journal's start, and the newest entries that the groups vouch for."""
    topic, existing = connection.topic(JOURNAL), connection.partitions()
    if existing.get(topic) != partitions:
        survey_journal(connection).require_whole()
        raise BrokerAwayError(f"{topic} no longer has {partitions} partitions")
    survey = JournalCheck(partitions, evidence_of_groups(connection, existing))
    for own in survey.evidence.values():
        own.taken_in = {proof for proof in own.taken_in if proof.offset >= own.committed}
        own.published = own.published and JournalDigest(own.published.offset, own.published.entry)
    _check_extents(connection, survey)
    _check_proofs(connection, survey, {})
    if survey.problems:
        # A second look, since a broker that has just lost the leadership may have answered.
        survey_journal(connection).require_whole()
        raise BrokerAwayError(survey.problems[0])


def proven_messages(
    connection: Connection,
    partition: int,
    at_least: int = 0,
    whole: bool = False,
    pause: Callable[[], None] = lambda: None,
    since: JournalDigest = NOTHING,
) -> Iterator[tuple[JournalDigest | None, Message]]:
    """Each message of a partition, with the proof of all up to it. One that is plainly no entry has none.

    They begin with the entry of `since`. If the journal does not hold that, there are none.
    """
    proof, awaited, starts = since, since != NOTHING, {partition: max(0, since.offset)}
    for messages in connection.read(connection.topic(JOURNAL), [partition], {partition: at_least}, 32, starts, whole):
        for message in messages:
            if awaited:
                if (message.offset(), digest_of(message.value() or b"")) != (since.offset, since.entry):
                    return
                awaited = False
                yield since, message
            elif entries.looks_like_an_entry(value := message.value()):
                proof = followed_by(proof, message.offset() or 0, value)
                yield proof, message
            else:
                yield None, message
        pause()


def entry_differs(topic: str, partition: int, offset: int) -> str:
    return (
        f"{topic} partition {partition} does not hold what was written up to offset {offset}: "
        "the journal has lost entries, or was deleted and made again"
    )


def _check_extents(connection: Connection, survey: JournalCheck) -> dict[int, int]:
    topic = connection.topic(JOURNAL)
    places = places_of({topic: survey.partitions or 0})
    survey.beyond_repair += [
        f"{topic} has lost its start: partition {partition} begins at offset {offset}"
        for (_, partition), offset in extents(connection, places, start=True).items()
        if offset
    ]
    ends = {partition: end for (_, partition), end in extents(connection, places).items()}
    for partition, own in survey.evidence.items():
        if own.end > ends.get(partition, 0):
            survey.lost[partition] = (
                f"{topic} partition {partition} ends at offset {ends.get(partition, 0)}, but was written up to "
                f"{own.end}: the journal has lost its end, or was deleted and made again"
            )
    return ends


def _scan(
    connection: Connection,
    survey: JournalCheck,
    partition: int,
    strangers: dict[int, str],
    pause: Callable[[], None],
    known: SnapshotClaim | None,
) -> dict[tuple[int, int], JournalDigest]:
    """Gives the proofs at the offsets that the evidence names, and decodes few entries."""
    assert survey.partitions is not None
    evidence = survey.evidence.get(partition, JournalEvidence())
    wanted, seen, keys = {proof.offset for proof in evidence.proofs}, {}, set()
    at_least = evidence.published.offset + 1 if evidence.published and partition not in survey.lost else 0
    if known:
        survey.markets.update(known.markets)
        survey.rules |= {partition: [known.rules]} if known.rules else {}
    since = known.proof if known else NOTHING
    for proof, message in proven_messages(connection, partition, at_least, pause=pause, since=since):
        offset, entry = message.offset() or 0, None
        if message.key() not in keys or entries.is_newer(message.value()):
            try:
                entry = entries.decode_in(partition, survey.partitions, message.value(), offset)
            except entries.ForeignRecordError as error:
                strangers.setdefault(partition, str(error))
        if isinstance(entry, entries.RulesEntry):
            survey.rules.setdefault(partition, []).append(entry)
        elif isinstance(entry, entries.FactsEntry):
            keys.add(entry.market.encode())
            survey.markets.add(entry.market)
            if entry.partitions != survey.partitions and not survey.beyond_repair:
                survey.beyond_repair.append(entries.split_by_widening(entry.partitions, survey.partitions))
        if proof and offset in wanted and not isinstance(entry, entries.PaddingEntry):
            seen[partition, offset] = proof
    return seen


def _check_proofs(connection: Connection, survey: JournalCheck, seen: Mapping[tuple[int, int], JournalDigest]) -> None:
    topic = connection.topic(JOURNAL)
    claims = [(number, proof) for number, own in survey.evidence.items() for proof in own.proofs]
    claims = [(number, proof) for number, proof in claims if number not in survey.lost]
    unseen = {((topic, number), own.offset) for number, own in claims if own.entry and (number, own.offset) not in seen}
    looked_up = {
        (place[1], at): JournalDigest(at, digest) for (place, at), digest in digests_at(connection, unseen).items()
    }
    for number, proof in claims:
        if not proof.agrees_with(seen.get((number, proof.offset)) or looked_up.get((number, proof.offset), NOTHING)):
            survey.lost[number] = entry_differs(topic, number, proof.offset)
