"""The metadata that the market agent commits with a journal offset, so that the next task resumes exactly there."""

from collections.abc import Collection, Mapping

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

from wem_refunds.engine.market import Market
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.digests import JournalDigest

# The intervals held back for their grace period, each as (market number, interval). Offset metadata is limited to 4 KB,
# so few intervals are held, and a market is stored as its number in order of first appearance in the partition.
Held = list[tuple[int, int]]
MAX_HELD = 48


class UnfinishedPublication(Struct, array_like=True):
    """The progress of a publication that has committed only some of its rows.

    The publication covers the journal before offset `upto`, except for the intervals in `held`. Its rows are sent as
    far as `cursor` in the market numbered `market`. It sends every row of the markets in `republished`. `starts` has
    the offset at which its rows begin in each result topic.
    """

    upto: int
    held: Held
    market: int
    cursor: tuple[int, int]
    republished: list[int] = []
    starts: dict[str, int] = {}


class MarketOffsetMetadata(Struct, omit_defaults=True):
    """The state of publishing at a committed journal offset.

    Everything before the offset is published, except the intervals in `held` and the suspended markets in `aside`.
    `proof` is the journal's digest up to the offset. `checkpointed` is the version of the partition's last checkpoint.
    `last_rows` has, for each result topic, the partition and digest of the last message written.
    """

    held: Held = []
    unfinished: UnfinishedPublication | None = None
    proof: JournalDigest | None = None
    checkpointed: int = -1
    aside: list[int] = []
    last_rows: dict[str, tuple[int, JournalDigest]] = {}

    def at(self, topic: str, partition: int, offset: int) -> TopicPartition:
        """The offset to commit, with this metadata attached."""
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
    """The market numbers of these codes. `markets` must be in order of first appearance."""
    return [number for number, code in enumerate(markets) if code in codes]
