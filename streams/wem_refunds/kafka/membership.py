"""A stage's seat in its consumer group, which says which partitions are its own and fetches none of them."""

import logging
import time
from contextlib import suppress

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from wem_refunds.kafka.connection import ClientSettings
from wem_refunds.kafka.offsets import REQUEST_SECONDS, PartitionKey

log = logging.getLogger(__name__)
RANGE, STICKY = "range", "cooperative-sticky"
_HEARTBEAT_MS = 100
_DRAIN_SECONDS = 0.1
# Under STICKY a newcomer first gets nothing, and its share in a second round, if there is a share for it.
_SECOND_ROUND_SECONDS = 3


class Membership:
    """librdkafka pauses a member's fetching in every rebalance, and drops what was fetched. So another client reads.

    `places` and `news` change only inside `listen`. A rebalance takes every partition away under RANGE, and under
    STICKY only those that move. Either way, nobody else is given one before `listen` has heard that it goes, unless
    the group has given up on this member.
    """

    def __init__(self, settings: ClientSettings, name: str, topics: list[str], assignor: str) -> None:
        self.places: set[PartitionKey] = set()
        self.news = False
        self._revoked: set[PartitionKey] = set()
        self._name, self._sticky = name, assignor == STICKY
        self._rounds, self._known_from = 0, float("inf")
        self._heard = self._kept_out = False
        self.consumer = settings.connection.consumer(
            {
                "group.id": settings.connection.topic(name),
                "partition.assignment.strategy": assignor,
                "session.timeout.ms": int(settings.session_seconds * 1000),
                "heartbeat.interval.ms": _HEARTBEAT_MS,
                "topic.metadata.refresh.interval.ms": 30_000,
                "error_cb": lambda error: log.debug("%s: %s", name, error.str()),
            }
        )
        self.consumer.subscribe(topics, on_assign=self._on_assign, on_revoke=self._on_revoke, on_lost=self._on_lost)

    @property
    def known(self) -> bool:
        """Whether `places` is this member's share, even if that is nothing."""
        return time.monotonic() >= self._known_from

    def listen(self, seconds: float = 0) -> None:
        # An idle client's own thread sleeps through its heartbeats, which are how it learns of a rebalance.
        self.consumer.assignment()
        message = self.consumer.poll(seconds)
        if message is None or (error := message.error()) is None:
            return
        if error.code() != KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            raise KafkaException(error)
        if not self._kept_out:
            log.warning("the %s agent waits until every worker of an earlier release has stopped", self._name)
        self._kept_out = True

    def take_news(self) -> set[PartitionKey]:
        """The partitions that were taken away since the last call, even those that have been given back."""
        revoked, self._revoked, self.news = self._revoked, set(), False
        return revoked

    def leave(self) -> None:
        """A rebalance event that is still queued when the consumer closes deadlocks librdkafka, with the GIL held."""
        with suppress(KafkaException):
            self.consumer.unsubscribe()
            deadline, active = time.monotonic() + REQUEST_SECONDS, True
            while active and time.monotonic() < deadline:
                self._heard = False
                active = bool(self.consumer.consume(100, _DRAIN_SECONDS)) or self._heard
        with suppress(KafkaException):
            self.consumer.close()

    def _on_assign(self, consumer: Consumer, given: list[TopicPartition]) -> None:
        (consumer.incremental_assign if self._sticky else consumer.assign)([])
        self.places |= {(own.topic, own.partition) for own in given}
        self._rounds += 1
        more_to_come = self._sticky and not given and self._rounds == 1
        self._known_from = time.monotonic() + _SECOND_ROUND_SECONDS * more_to_come
        self._heard = True
        self.news |= bool(given)

    def _on_revoke(self, consumer: Consumer, taken: list[TopicPartition]) -> None:
        if not self._sticky:
            self._on_lost(consumer, taken)
            return
        consumer.incremental_unassign([])
        self._give_up({(own.topic, own.partition) for own in taken})

    def _on_lost(self, consumer: Consumer, taken: list[TopicPartition]) -> None:
        if self._sticky:
            consumer.incremental_unassign([])
        self._give_up(self.places)
        self._rounds, self._known_from = 0, float("inf")

    def _give_up(self, places: set[PartitionKey]) -> None:
        self._revoked |= places
        self.places = self.places - places
        self.news = self._heard = True
