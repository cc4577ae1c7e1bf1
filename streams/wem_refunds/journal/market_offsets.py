"""What is committed with a journal offset, so that the next owner can carry on from exactly there."""

from collections.abc import Collection, Mapping

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

from wem_refunds.engine.market import Market
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.digests import JournalDigest

# Offset metadata is limited to 4 KB, so markets go by their order of first appearance, and few intervals are held.
Held = list[tuple[int, int]]
MAX_HELD = 48


class UnfinishedPublication(Struct, array_like=True):
    """A publication that has committed some of its rows. It covers the journal before offset `upto`.

    Its rows begin at the offsets in `starts`, and it sends every row of the markets in `republished`.
    """

    upto: int
    held: Held
    market: int
    cursor: tuple[int, int]
    republished: list[int] = []
    starts: dict[str, int] = {}


class MarketOffsetMetadata(Struct, omit_defaults=True):
    """Everything before the committed offset is published, but for the intervals in `held` and the markets `aside`.

    `proof` is of the journal up to that offset. `checkpointed` is the version of the partition's last checkpoint.
    `last_rows` has the partition and the last message that was written to each result topic.
    """

    held: Held = []
    unfinished: UnfinishedPublication | None = None
    proof: JournalDigest | None = None
    checkpointed: int = -1
    aside: list[int] = []
    last_rows: dict[str, tuple[int, JournalDigest]] = {}

    def at(self, topic: str, partition: int, offset: int) -> TopicPartition:
        return TopicPartition(topic, partition, offset, msgspec.json.encode(self).decode())


def read_market_metadata(committed: TopicPartition) -> MarketOffsetMetadata:
    try:
        return (
            msgspec.json.decode(committed.metadata, type=MarketOffsetMetadata)
            if committed.metadata
            else MarketOffsetMetadata()
        )
    except msgspec.DecodeError:
        raise RefundsError(
            f"the offset committed for {committed.topic} partition {committed.partition} was not written by wem-refunds"
        ) from None


def held_in(markets: Mapping[str, Market]) -> Held:
    return [(number, interval) for number, market in enumerate(markets.values()) for interval in sorted(market.held)]


def held_by(held: Held, market_number: int) -> list[int]:
    return [interval for number, interval in held if number == market_number]


def numbers_of(codes: Collection[str], markets: Mapping[str, Market]) -> list[int]:
    return [number for number, code in enumerate(markets) if code in codes]
