"""Detect input that a feed topic lost before intake read it, and choose the offsets at which intake resumes."""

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
    """Input that a feed topic has lost. `offsets` is the number of offsets lost, or 1 if that is unknown."""

    source: str
    reason: str
    offsets: int = 1

    def rejection(self) -> Rejection:
        return Rejection(self.source, self.reason, "")

    def finding(self, when: str) -> Finding:
        """The message has the time, so that acknowledging an earlier, similar loss does not cover this one."""
        return Finding(Code.LOST_INPUT, f"{self.reason}. Noticed at {when}", (self.source,), self.offsets)


def resume_points(
    connection: Connection,
    committed: Sequence[TopicPartition],
    starts: Mapping[PartitionKey, int],
    ends: Mapping[PartitionKey, int],
) -> tuple[dict[PartitionKey, int], list[LostInput]]:
    """The offset at which to resume each partition, and the losses found.

    Reading an event twice changes nothing, so a partition that may have lost records is read from its start.
    """
    offsets = {(at.topic, at.partition): at.offset for at in committed}
    metadata = {(at.topic, at.partition): read_intake_metadata(at) for at in committed}
    last_read = {
        (place, stored.read.offset): stored.read.entry
        for place, stored in metadata.items()
        if stored and stored.read and starts[place] <= stored.read.offset < ends[place]
    }
    # Compaction may have removed the message, so only a different message at its offset shows a loss.
    replaced = {
        position[0] for position, digest in digests_at(connection, last_read).items() if digest != last_read[position]
    }
    # One worker has partition 0 of every feed, and commits them together. Kafka drops a deleted topic's offsets.
    all_were_committed = any(stored for (_, partition), stored in metadata.items() if partition == 0)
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
