"""What intake commits with a feed offset, so that a loss on either side of it can be noticed."""

from collections.abc import Iterable

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

from wem_refunds.kafka.digests import JournalDigest
from wem_refunds.kafka.offsets import PartitionKey

# Offset metadata is limited to 4 KB.
MOST_JOURNAL_PROOFS = 64


class IntakeOffsetMetadata(Struct):
    """`read` is the last message taken from this feed partition. `journal` has the last entry written to each."""

    read: JournalDigest | None
    journal: dict[int, JournalDigest]

    def at(self, place: PartitionKey, offset: int) -> TopicPartition:
        return TopicPartition(*place, offset, msgspec.json.encode(self).decode())


def read_intake_metadata(committed: TopicPartition) -> IntakeOffsetMetadata | None:
    """There is none from the first release, or after someone has reset the offset."""
    try:
        return msgspec.json.decode(committed.metadata or "", type=IntakeOffsetMetadata)
    except msgspec.DecodeError:
        return None


def journal_proofs(committed: Iterable[TopicPartition]) -> set[tuple[int, JournalDigest]]:
    return {own for receipt in filter(None, map(read_intake_metadata, committed)) for own in receipt.journal.items()}
