"""What intake commits with a feed offset, so that a loss on either side of it can be noticed."""

from collections.abc import Iterable

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

from wem_refunds.kafka.digests import Proof
from wem_refunds.kafka.offsets import Place

# Offset metadata is limited to 4 KB.
MOST_JOURNAL_PROOFS = 64


class Receipt(Struct):
    """`read` is the last message taken from this feed partition. `journal` has the last entry written to each."""

    read: Proof | None
    journal: dict[int, Proof]

    def at(self, place: Place, offset: int) -> TopicPartition:
        return TopicPartition(*place, offset, msgspec.json.encode(self).decode())


def read_receipt(committed: TopicPartition) -> Receipt | None:
    """There is none from the first release, or after someone has reset the offset."""
    try:
        return msgspec.json.decode(committed.metadata or "", type=Receipt)
    except msgspec.DecodeError:
        return None


def journal_proofs(committed: Iterable[TopicPartition]) -> set[tuple[int, Proof]]:
    return {own for receipt in filter(None, map(read_receipt, committed)) for own in receipt.journal.items()}
