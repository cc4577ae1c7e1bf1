"""Consumer group membership. It tracks the partition assignment; a separate consumer fetches the records."""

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
# Under STICKY a new member is first assigned nothing. Any partitions for it come in a second rebalance.
_SECOND_ROUND_SECONDS = 3


class Membership:
    """A member of a consumer group that receives an assignment but fetches no records.

    librdkafka pauses a member's fetching in every rebalance and drops what was fetched, so another client fetches.

    `places` is the current assignment, and `news` says that the assignment changed since `take_news`. Both change only
    inside `listen`. A rebalance revokes every partition under RANGE, and only the partitions that move under STICKY.
    Either way, no other member is assigned a partition before `listen` has handled its revocation, unless the group has
    evicted this member.
    """

    def __init__(self, settings: ClientSettings, name: str, topics: list[str], assignor: str) -> None:
        self.places: set[PartitionKey] = set()
        self.news = False
        self._revoked: set[PartitionKey] = set()
        self._name, self._sticky = name, assignor == STICKY
        self._rounds, self._known_from = 0, float("inf")
        self._callback_ran = self._warned_of_old_workers = False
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
        """Whether the group has decided this member's assignment, which may be empty."""
        return time.monotonic() >= self._known_from

    def listen(self, seconds: float = 0) -> None:
        """Poll the consumer, so that the rebalance callbacks run."""
        # This call wakes the client's thread. An idle thread sleeps through the heartbeats that announce a rebalance.
        self.consumer.assignment()
        message = self.consumer.poll(seconds)
        if message is None or (error := message.error()) is None:
            return
        if error.code() != KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            raise KafkaException(error)
        if not self._warned_of_old_workers:
            log.warning("the %s agent waits until every worker of an earlier release has stopped", self._name)
        self._warned_of_old_workers = True

    def take_news(self) -> set[PartitionKey]:
        """Clear `news`, and return the partitions revoked since the last call, even if they were assigned again."""
        revoked, self._revoked, self.news = self._revoked, set(), False
        return revoked

    def leave(self) -> None:
        """Leave the group, and close the consumer once its rebalance events are drained.

        A rebalance event that is still queued when the consumer closes deadlocks librdkafka, with the GIL held.
        """
        with suppress(KafkaException):
            self.consumer.unsubscribe()
            deadline, active = time.monotonic() + REQUEST_SECONDS, True
            while active and time.monotonic() < deadline:
                self._callback_ran = False
                active = bool(self.consumer.consume(100, _DRAIN_SECONDS)) or self._callback_ran
        with suppress(KafkaException):
            self.consumer.close()

    def _on_assign(self, consumer: Consumer, assigned: list[TopicPartition]) -> None:
        # The empty list keeps this consumer from fetching.
        (consumer.incremental_assign if self._sticky else consumer.assign)([])
        self.places |= {(place.topic, place.partition) for place in assigned}
        self._rounds += 1
        more_to_come = self._sticky and not assigned and self._rounds == 1
        self._known_from = time.monotonic() + _SECOND_ROUND_SECONDS * more_to_come
        self._callback_ran = True
        self.news |= bool(assigned)

    def _on_revoke(self, consumer: Consumer, revoked: list[TopicPartition]) -> None:
        if not self._sticky:
            self._on_lost(consumer, revoked)
            return
        consumer.incremental_unassign([])
        self._note_revoked({(place.topic, place.partition) for place in revoked})

    def _on_lost(self, consumer: Consumer, lost: list[TopicPartition]) -> None:
        if self._sticky:
            consumer.incremental_unassign([])
        self._note_revoked(self.places)
        self._rounds, self._known_from = 0, float("inf")

    def _note_revoked(self, places: set[PartitionKey]) -> None:
        self._revoked |= places
        self.places = self.places - places
        self.news = self._callback_ran = True
