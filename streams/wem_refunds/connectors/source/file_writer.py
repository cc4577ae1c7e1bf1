"""A file's messages in one Kafka transaction, marked so that a worker publishes them together."""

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
    """A rejection is of no `market`. With no `partition`, the key gives it."""

    topic: str
    key: str
    value: bytes
    market: str | None = None
    partition: int | None = None

    def partition_among(self, count: int) -> int:
        return murmur2(self.key.encode(), count) if self.partition is None else self.partition


def count_partitions(producer: Producer, topic: str) -> int:
    """Asking also tells the producer of any new partitions."""
    described = producer.list_topics(topic, REQUEST_SECONDS).topics[topic]
    if described.error:
        raise KafkaException(described.error)
    return len(described.partitions)


class FileWriter(TransactionalProducer):
    """After any error, make a new one."""

    def __init__(self, connection: Connection, name: str, stopping: Callable[[], bool]) -> None:
        super().__init__(
            WorkerSettings(connection, _UNUSED_RULES, transaction_seconds=_TRANSACTION_SECONDS), name, stopping
        )

    def write(self, messages: Sequence[Outgoing]) -> None:
        """All of them or none."""
        counts = {topic: count_partitions(self._producer, topic) for topic in {own.topic for own in messages}}
        places = [(own.topic, own.partition_among(counts[own.topic])) for own in messages]
        marks = _marks([own.market for own in messages], places)

        def produce(indices: Iterable[int]) -> None:
            for index in indices:
                topic, key, value, *_ = messages[index]
                send = partial(self._producer.produce, topic, value, key, places[index][1])
                produce_waiting(
                    self._producer, partial(send, headers=marks[index].headers()) if index in marks else send
                )

        # See `priming`. Every file is primed, since a topic may have been made anew since the last.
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
    """By the index of the message that carries each."""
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
