"""Events to the feed topics."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import orjson
from confluent_kafka import KafkaError, KafkaException, Message

from wem_refunds.agents.connection import BrokerAwayError, Connection, produce_waiting
from wem_refunds.engine.events import DEFAULT_MARKET, EVENT_CLASSES

_DELIVERY_SECONDS = 60


class Publisher:
    """Sends one event a message. A fact always has the same key, so that its corrections stay in order."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._failure: KafkaError | None = None
        self._producer = connection.producer(
            {
                "message.timeout.ms": _DELIVERY_SECONDS * 1000,
                "delivery.report.only.error": True,
                "on_delivery": self._note_failure,
            }
        )
        self._topics = {name: connection.topic(event_class.TOPIC) for name, event_class in EVENT_CLASSES.items()}

    def send(self, events: Iterable[Mapping[str, Any]]) -> None:
        """The events must be valid, with their codes and times in the standard spelling."""
        for event in events:
            name = event["type"]
            key = "|".join(
                [event.get("market", DEFAULT_MARKET), name, *[str(event[f]) for f in EVENT_CLASSES[name].KEY]]
            )
            try:
                produce_waiting(
                    self._producer, partial(self._producer.produce, self._topics[name], orjson.dumps(event), key)
                )
            except KafkaException as error:
                self._failure = error.args[0]
            self._raise_failure()

    def finish(self) -> None:
        """Return only once the broker has every event."""
        while self._producer.flush(1):
            self._raise_failure()
        self._raise_failure()

    def _note_failure(self, error: KafkaError | None, message: Message) -> None:
        self._failure = self._failure or error

    def _raise_failure(self) -> None:
        if self._failure:
            self._producer.purge()
            raise BrokerAwayError(
                f"the Kafka broker at {self._connection.broker} did not take every event: {self._failure.str()}. "
                "Sending them all again is safe"
            )
