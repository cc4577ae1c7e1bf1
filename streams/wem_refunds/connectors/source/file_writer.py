"""Send a file's messages in one Kafka transaction, with headers that make a worker publish them together."""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from confluent_kafka import KafkaException, Producer, murmur2

from wem_refunds.journal.file_marks import FileMark
from wem_refunds.kafka.connection import REQUEST_SECONDS, Connection, produce_waiting
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.rules.parameters import Rules
from wem_refunds.settings import WorkerSettings

# A killed sender's open transaction holds up the feed for this long, and up to 10 seconds more.
_TRANSACTION_SECONDS = 15
_UNUSED_RULES = Rules(0, (), ())


class Outgoing(NamedTuple):
    """A message to send. A rejection has no `market`. With no `partition`, the key's hash chooses the partition."""

    topic: str
    key: str
    value: bytes
    market: str | None = None
    partition: int | None = None

    def partition_among(self, count: int) -> int:
        return murmur2(self.key.encode(), count) if self.partition is None else self.partition


def count_partitions(producer: Producer, topic: str) -> int:
    """The topic's partition count. Asking also refreshes the producer's metadata, so that it sees new partitions."""
    described = producer.list_topics(topic, REQUEST_SECONDS).topics[topic]
    if described.error:
        raise KafkaException(described.error)
    return len(described.partitions)


class FileWriter(TransactionalProducer):
    """A transactional producer that sends one file in each transaction. After any error, create a new writer."""

    def __init__(self, connection: Connection, name: str, stopping: Callable[[], bool]) -> None:
        super().__init__(
            WorkerSettings(connection, _UNUSED_RULES, transaction_seconds=_TRANSACTION_SECONDS), name, stopping
        )

    def write(self, messages: Sequence[Outgoing]) -> None:
        """Send all of the messages, or none."""
        counts = {topic: count_partitions(self._producer, topic) for topic in {each.topic for each in messages}}
        places = [(each.topic, each.partition_among(counts[each.topic])) for each in messages]
        marks = _marks([each.market for each in messages], places)

        def produce(indices: Iterable[int]) -> None:
            for index in indices:
                topic, key, value, *_ = messages[index]
                send = partial(self._producer.produce, topic, value, key, places[index][1])
                produce_waiting(
                    self._producer, partial(send, headers=marks[index].headers()) if index in marks else send
                )

        # Send each partition's first message alone: `kafka.first_message` says why. Do so for every file, since a
        # topic may have been recreated since the last file.
        firsts = {*{place: index for index, place in reversed(list(enumerate(places)))}.values()}
        try:
            self._begin()
            produce(firsts)
            self.flush()
            produce(index for index in range(len(messages)) if index not in firsts)
            self.flush()
            self.commit()
        except BaseException:
            self.abandon()
            raise


def _marks(markets: Sequence[str | None], places: Sequence[tuple[str, int]]) -> dict[int, FileMark]:
    """The marks for each market's first and last message in each partition, by the message's index."""
    firsts, lasts = dict[tuple[str, tuple[str, int]], int](), dict[tuple[str, tuple[str, int]], int]()
    for index, (market, place) in enumerate(zip(markets, places, strict=True)):
        if market is not None:
            firsts.setdefault((market, place), index)
            lasts[market, place] = index
    file, parts = uuid.uuid4().hex, Counter(market for market, _ in firsts)
    return {
        index: FileMark(market, file, parts[market], closes)
        for closes, edges in ((False, firsts), (True, lasts))
        for (market, _), index in edges.items()
    }
