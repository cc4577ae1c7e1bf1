"""Read the checkpoints topic, and find each market's latest checkpoint."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

import msgspec

from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.frames import decode_or_skip
from wem_refunds.results.messages import Checkpoint
from wem_refunds.topics import CHECKPOINTS

decode_checkpoint = partial(decode_or_skip, msgspec.json.Decoder(Checkpoint).decode)


class CheckpointInPartition(NamedTuple):
    checkpoint: Checkpoint
    partition: int


def read_checkpoints(
    connection: Connection,
    partitions: int,
    whole: bool = True,
    at_least: Mapping[int, int] | None = None,
    foreign: ForeignRecords | None = None,
    on_wait: Callable[[], None] = lambda: None,
) -> Iterator[CheckpointInPartition]:
    """Every checkpoint on the topic, skipping records that another program wrote.

    They may be out of order if partitions were added to the topic.
    """
    for messages in connection.read(
        connection.topic(CHECKPOINTS), range(partitions), at_least, whole=whole, on_wait=on_wait
    ):
        for message in messages:
            if checkpoint := decode_checkpoint(message, foreign):
                yield CheckpointInPartition(checkpoint, message.partition() or 0)


def replaces(checkpoint: Checkpoint, read_earlier: Checkpoint) -> bool:
    """Whether `checkpoint` is now its market's latest. The version decides, and in a tie the one read later wins."""
    return checkpoint.version >= read_earlier.version


def highest(checkpoints: Iterable[CheckpointInPartition]) -> dict[str, CheckpointInPartition]:
    """Each market's latest checkpoint."""
    found: dict[str, CheckpointInPartition] = {}
    for placed in checkpoints:
        market = placed.checkpoint.market
        if market not in found or replaces(placed.checkpoint, found[market].checkpoint):
            found[market] = placed
    return found
