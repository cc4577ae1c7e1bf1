"""Collect what the journal must hold, according to the checkpoints, the result topics and the committed offsets."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec

from wem_refunds.journal.entries import partition_of
from wem_refunds.journal.intake_offsets import journal_digests
from wem_refunds.journal.market_offsets import read_market_metadata
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.digests import JournalDigest
from wem_refunds.kafka.groups import INTAKE, MARKET, existing_partitions
from wem_refunds.kafka.offsets import partitions_of
from wem_refunds.kafka.open_transactions import visible_commits
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.results.checkpoints import highest, read_checkpoints
from wem_refunds.topics import CHECKPOINTS, FEEDS, JOURNAL, RESULTS

_LAST_ROWS = 100


class VersionedRow(msgspec.Struct):
    market: str
    version: int


@dataclass
class JournalEvidence:
    """What one journal partition is known to have held.

    `committed` is the market stage's committed offset. `published` is the digest of everything up to the last published
    entry. `taken_in` has the digests that intake committed, each of a single entry.
    """

    committed: int = 0
    published: JournalDigest | None = None
    taken_in: set[JournalDigest] = field(default_factory=set)
    markets: set[str] = field(default_factory=set)

    @property
    def proofs(self) -> list[JournalDigest]:
        return [*filter(None, [self.published]), *self.taken_in]

    @property
    def end(self) -> int:
        return max([self.committed, *(digest.offset + 1 for digest in self.proofs)])

    def note_published(self, proof: JournalDigest) -> None:
        """Keep only the newest digest. It covers the earlier entries, or else a repair has accepted their loss."""
        if self.published is None or proof.offset > self.published.offset:
            self.published = proof


def evidence_of_groups(connection: Connection, existing: Mapping[str, int]) -> dict[int, JournalEvidence]:
    """By partition, the evidence in the committed offsets. A user who may not describe the groups gets none."""
    found: dict[int, JournalEvidence] = defaultdict(JournalEvidence)
    for committed in visible_commits(connection, MARKET, existing_partitions(connection, [JOURNAL], existing)):
        found[committed.partition].committed = max(0, committed.offset)
        found[committed.partition].published = read_market_metadata(committed).proof
    for partition, digest in journal_digests(
        visible_commits(connection, INTAKE, existing_partitions(connection, FEEDS, existing))
    ):
        found[partition].taken_in.add(digest)
    return found


def all_evidence(connection: Connection, existing: Mapping[str, int], partitions: int) -> dict[int, JournalEvidence]:
    found = evidence_of_groups(connection, existing)
    checkpoints = highest(read_checkpoints(connection, existing.get(connection.topic(CHECKPOINTS), 0), whole=False))
    published = [(market, placed.checkpoint.proof) for market, placed in checkpoints.items()]
    if not published and not any(evidence.published for evidence in found.values()):
        published = [(row.market, JournalDigest(row.version)) for row in last_rows(connection, existing)]
    for market, digest in published:
        found[partition_of(market, partitions)].note_published(digest)
        found[partition_of(market, partitions)].markets.add(market)
    return found


def last_rows(connection: Connection, existing: Mapping[str, int]) -> Iterator[VersionedRow]:
    """When the checkpoints are gone too, the rows still show which versions were used."""
    counts = {topic: existing.get(topic, 0) for topic in map(connection.topic, RESULTS)}
    ends = partition_offsets(connection, partitions_of(counts))
    for topic, count in counts.items():
        starts = {number: max(0, ends[topic, number] - _LAST_ROWS) for number in range(count) if ends[topic, number]}
        for messages in connection.read(topic, list(starts), starts=starts, whole=False) if starts else ():
            for message in messages:
                with suppress(msgspec.DecodeError, UnicodeDecodeError):
                    yield msgspec.json.decode(message.value() or b"", type=VersionedRow)
