"""The checkpoints topic, read back."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import NamedTuple

import msgspec

from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.frames import UNDECODABLE
from wem_refunds.results.messages import Checkpoint
from wem_refunds.topics import CHECKPOINTS

_decode = msgspec.json.Decoder(Checkpoint).decode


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
    """In no order, if the topic was widened. Records that someone else wrote there are passed over."""
    for messages in connection.read(
        connection.topic(CHECKPOINTS), range(partitions), at_least, whole=whole, on_wait=on_wait
    ):
        for message in messages:
            try:
                checkpoint = _decode(message.value() or b"")
            except UNDECODABLE:
                if foreign:
                    foreign.add(message)
                continue
            yield CheckpointInPartition(checkpoint, message.partition() or 0)


def highest(checkpoints: Iterable[CheckpointInPartition]) -> dict[str, CheckpointInPartition]:
    """By market."""
    found: dict[str, CheckpointInPartition] = {}
    for own in checkpoints:
        market = own.checkpoint.market
        if market not in found or own.checkpoint.version >= found[market].checkpoint.version:
            found[market] = own
    return found
