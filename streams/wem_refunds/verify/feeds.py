"""Whether the feeds still hold what intake has yet to read, and where it should go on."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from confluent_kafka import TopicPartition

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.journal.intake_offsets import read_intake_metadata
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.offsets import PartitionKey
from wem_refunds.kafka.record_lookup import digests_at


class LostInput(NamedTuple):
    """`offsets` is how many, if that is known."""

    source: str
    reason: str
    offsets: int = 1

    def rejection(self) -> Rejection:
        return Rejection(self.source, self.reason, "")

    def finding(self, when: str) -> Finding:
        """The time keeps it apart from a like loss that was acknowledged."""
        return Finding(Code.LOST_INPUT, f"{self.reason}. Noticed at {when}", (self.source,), self.offsets)


def resume_points(
    connection: Connection,
    committed: Sequence[TopicPartition],
    starts: Mapping[PartitionKey, int],
    ends: Mapping[PartitionKey, int],
) -> tuple[dict[PartitionKey, int], list[LostInput]]:
    """Reading an event twice changes nothing, so a partition that is in doubt is read from its start."""
    offsets = {(own.topic, own.partition): own.offset for own in committed}
    receipts = {(own.topic, own.partition): read_intake_metadata(own) for own in committed}
    last_read = {
        (place, own.read.offset): own.read.entry
        for place, own in receipts.items()
        if own and own.read and starts[place] <= own.read.offset < ends[place]
    }
    # Compaction may have taken the message, so only another one in its place shows a loss.
    replaced = {spot[0] for spot, digest in digests_at(connection, last_read).items() if digest != last_read[spot]}
    # One worker has partition 0 of every feed, and commits them together. Kafka drops a deleted topic's offsets.
    all_were_committed = any(own for (_, partition), own in receipts.items() if partition == 0)
    points, losses = {}, []
    for place, offset in offsets.items():
        (topic, partition), start = place, starts[place]
        points[place] = start
        if offset < 0 and partition == 0 and all_were_committed:
            losses.append(
                LostInput(topic, "the topic was deleted, with any input that had not been read. Send that again")
            )
        elif offset > ends[place] or place in replaced:
            said = "the partition lost its end, with any input that had not been read. Send that again"
            losses.append(
                LostInput(f"{topic} partition {partition} from about offset {min(offset, ends[place])}", said)
            )
        elif start > max(0, offset):
            first = max(0, offset)
            when = "before they were read" if offset >= 0 else "and Kafka has no record that they were read"
            said = f"these messages expired or were deleted {when}. Send them again"
            losses.append(
                LostInput(f"{topic} partition {partition} offsets {first} to {start - 1}", said, start - first)
            )
        else:
            points[place] = max(0, offset)
    return points, losses
