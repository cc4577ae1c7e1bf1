"""Where the broker is, and the clients that talk to it."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition
from confluent_kafka.admin import AdminClient

from wem_refunds.errors import RefundsError

REQUEST_SECONDS = 10
client_log = logging.getLogger("wem_refunds.kafka")

CONSUMER_SETTINGS = {
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "fetch.wait.max.ms": 100,
    # The default sleeps for a second whenever the local queue fills, which it does all through a backlog.
    "fetch.queue.backoff.ms": 10,
    "max.partition.fetch.bytes": 4 << 20,
}
PRODUCER_SETTINGS = {
    "enable.idempotence": True,
    "compression.type": "lz4",
    "linger.ms": 20,
    # Java's default, so that one key goes to one partition whichever client sends it.
    "partitioner": "murmur2_random",
}
_COMMON_SETTINGS = {
    "socket.nagle.disable": True,
    "reconnect.backoff.max.ms": 1000,
    "retry.backoff.ms": 10,
    # Connecting on demand makes each new transactional producer wait half a second for its coordinator.
    "enable.sparse.connections": False,
}


class BrokerAwayError(RefundsError):
    """The broker did not answer. A command gives up; the worker waits."""


@dataclass(frozen=True)
class Connection:
    """`properties` are librdkafka's own, and apply to every client. They may hold secrets, so they are not shown."""

    broker: str
    prefix: str = "wem"
    properties: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def consumer(self, settings: Mapping[str, Any] | None = None) -> Consumer:
        return Consumer(self._settings({"group.id": self.topic("reader"), **CONSUMER_SETTINGS, **(settings or {})}))

    def producer(self, settings: Mapping[str, Any] | None = None) -> Producer:
        return Producer(self._settings({**PRODUCER_SETTINGS, **(settings or {})}))

    def admin(self) -> AdminClient:
        return AdminClient(self._settings({}))

    def partitions(self, admin: AdminClient | None = None) -> dict[str, int]:
        """The partition count of every topic on the broker."""
        try:
            topics = (admin or self.admin()).list_topics(timeout=REQUEST_SECONDS).topics
        except KafkaException as error:
            raise BrokerAwayError(f"no answer from the Kafka broker at {self.broker}: {error.args[0].str()}") from None
        return {name: len(topic.partitions) for name, topic in topics.items() if not topic.error}

    def read(self, topic: str, partitions: range, at_least: Mapping[int, int] | None = None) -> Iterator[list[Message]]:
        """A topic's committed messages from its start to its present end, and no less than the offsets `at_least`."""
        with closing(self.consumer({"fetch.wait.max.ms": 10, "auto.offset.reset": "earliest"})) as consumer:
            # Offset 0 is fetched at once, where asking for "the beginning" waits half a second for the leader.
            consumer.assign([TopicPartition(topic, partition, 0) for partition in partitions])
            unfinished, last_heard = set(partitions), time.monotonic()
            while unfinished:
                messages = consumer.consume(20_000, 0.02)
                for marker in (message for message in messages if message.error()):
                    error, partition = marker.error(), marker.partition() or 0
                    if error and error.code() != KafkaError._PARTITION_EOF:
                        raise RefundsError(f"{topic} cannot be read: {error.str()}")
                    if (marker.offset() or 0) >= (at_least or {}).get(partition, 0):
                        unfinished.discard(partition)
                if messages:
                    yield [message for message in messages if not message.error()]
                    last_heard = time.monotonic()
                elif time.monotonic() - last_heard > 6 * REQUEST_SECONDS:
                    raise BrokerAwayError(f"the Kafka broker at {self.broker} stopped answering while {topic} was read")

    def _settings(self, own: Mapping[str, Any]) -> dict[str, Any]:
        return {"bootstrap.servers": self.broker, "logger": client_log, **_COMMON_SETTINGS, **self.properties, **own}


def produce_waiting(producer: Producer, send: Callable[[], object]) -> None:
    """Make one `produce` call, waiting while the local queue is full. Messages time out, so this cannot hang."""
    while True:
        try:
            send()
        except BufferError:
            producer.poll(0.05)
        else:
            return
