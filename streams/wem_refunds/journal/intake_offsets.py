"""The metadata that the intake agent commits with a feed offset, to detect later losses in the feed or the journal."""

from collections.abc import Iterable

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

from wem_refunds.kafka.digests import JournalDigest
from wem_refunds.kafka.offsets import PartitionKey

# Offset metadata is limited to 4 KB.
MAX_JOURNAL_DIGESTS = 64


class IntakeOffsetMetadata(Struct):
    """Digests of the last records that intake had read and written when it committed an offset.

    `read` is of the last message read from this feed partition. `journal` has, by journal partition, the digest of the
    last entry written.
    """

    read: JournalDigest | None
    journal: dict[int, JournalDigest]

    def at(self, place: PartitionKey, offset: int) -> TopicPartition:
        """The offset to commit, with this metadata attached."""
        return TopicPartition(*place, offset, msgspec.json.encode(self).decode())


def read_intake_metadata(committed: TopicPartition) -> IntakeOffsetMetadata | None:
    """The offset's metadata, or None if the first release committed the offset or someone has reset it."""
    try:
        return msgspec.json.decode(committed.metadata or "", type=IntakeOffsetMetadata)
    except msgspec.DecodeError:
        return None


def journal_digests(committed: Iterable[TopicPartition]) -> set[tuple[int, JournalDigest]]:
    """Every journal partition and entry digest that these offsets' metadata records."""
    return {
        pair for metadata in filter(None, map(read_intake_metadata, committed)) for pair in metadata.journal.items()
    }
