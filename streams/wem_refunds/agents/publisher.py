"""Events to the feed topics."""

import logging
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import orjson
from confluent_kafka import KafkaError, KafkaException, Message, murmur2

from wem_refunds.agents.connection import REQUEST_SECONDS, BrokerAwayError, Connection, produce_waiting
from wem_refunds.agents.priming import Primed
from wem_refunds.agents.topics import FEEDS, REJECTED, TopicShape, ensure_topics
from wem_refunds.engine.events import DEFAULT_MARKET, EVENT_CLASSES
from wem_refunds.feeds.decoder import Decoded

log = logging.getLogger(__name__)
_DELIVERY_SECONDS = 60


def prepare_feeds(connection: Connection, shape: TopicShape) -> None:
    ensure_topics(connection, (*FEEDS, REJECTED), shape)


class Publisher:
    """Sends one event a message. A fact always has the same key, so that its corrections stay in order."""

    def __init__(self, connection: Connection, stopping: Callable[[], bool] = lambda: False) -> None:
        self._connection, self._stopping = connection, stopping
        self._failure: str | None = None
        self._producer = connection.producer(
            {
                "message.timeout.ms": _DELIVERY_SECONDS * 1000,
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
            }
        )
        self._primed, self._partitions = Primed(), dict[str, int]()
        self._topics = {name: connection.topic(event_class.TOPIC) for name, event_class in EVENT_CLASSES.items()}

    def send_decoded(self, decoded: Decoded) -> None:
        """Rejections go to their topic too, so that one list has everything that was not used."""
        self.send(event for batch in decoded.batches for event in batch.events())
        for rejection in decoded.rejections:
            self._produce(self._connection.topic(REJECTED), orjson.dumps(rejection), rejection.source)

    def send(self, events: Iterable[Mapping[str, Any]]) -> None:
        """The events must be valid, with their codes and times in the standard spelling."""
        for event in events:
            name = event["type"]
            key = [event.get("market", DEFAULT_MARKET), name, *[str(event[field]) for field in EVENT_CLASSES[name].KEY]]
            self._produce(self._topics[name], orjson.dumps(event), "|".join(key))

    def finish(self) -> None:
        """Return only once the broker has every event."""
        while waiting := self._producer.flush(3):
            log.warning("waiting for the Kafka broker to take %d events", waiting)
            self._failure = self._failure or ("stopped while waiting" if self._stopping() else None)
            self._raise_failure()
        self._raise_failure()

    def _produce(self, topic: str, value: bytes, key: str) -> None:
        try:
            primed, count = self._primed.of(topic), self._partitions.get(topic) or self._count_partitions(topic)
            partition = murmur2(key.encode(), count)
            produce_waiting(self._producer, partial(self._producer.produce, topic, value, key, partition))
            if partition not in primed:
                self.finish()
                primed.add(partition)
        except KafkaException as error:
            self._failure = error.args[0].str()
        self._raise_failure()

    def _count_partitions(self, topic: str) -> int:
        described = self._producer.list_topics(topic, REQUEST_SECONDS).topics[topic]
        if described.error:
            raise KafkaException(described.error)
        self._partitions[topic] = len(described.partitions)
        return self._partitions[topic]

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or (error.str() if error else None)

    def _raise_failure(self) -> None:
        if self._failure:
            self._producer.purge()
            raise BrokerAwayError(
                f"the Kafka broker at {self._connection.broker} did not take every event: {self._failure}. "
                "Sending them all again is safe"
            )
