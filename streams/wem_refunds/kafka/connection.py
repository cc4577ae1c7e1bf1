"""Create Kafka consumers, producers and admin clients, with this product's default settings."""

import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, Producer, TopicPartition

from wem_refunds.errors import RefundsError
from wem_refunds.kafka.admin_reuse import Admin as Admin
from wem_refunds.kafka.admin_reuse import ReusableAdminClient
from wem_refunds.kafka.client_logs import ClientLog
from wem_refunds.kafka.client_logs import client_log as client_log
from wem_refunds.kafka.errors import BrokerAwayError as BrokerAwayError
from wem_refunds.kafka.errors import RefusedError as RefusedError
from wem_refunds.kafka.offsets import REQUEST_SECONDS as REQUEST_SECONDS
from wem_refunds.kafka.properties import AUTO_CREATE, by_standard_name, honoured, merged
from wem_refunds.kafka.reading import read_topic

Client = TypeVar("Client")
_FIRST_ATTEMPT_SECONDS = 2
_SECRET_NAME = re.compile("password|secret|passphrase|key.pem|oauthbearer.config")

CONSUMER_SETTINGS = {
    # Fencing depends on the classic protocol's assignors, and librdkafka's default is due to change.
    "group.protocol": "classic",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "isolation.level": "read_committed",
    "fetch.wait.max.ms": 100,
    # The default sleeps for a second whenever the local queue fills, which it does all through a backlog.
    "fetch.queue.backoff.ms": 10,
    # These count compressed bytes, and one fetch is unpacked whole: the defaults can come to gigabytes.
    "max.partition.fetch.bytes": 256 << 10,
    "fetch.max.bytes": 1 << 20,
    # A reader that falls behind fills its queue, and a worker has several. The default is 64 MB each.
    "queued.max.messages.kbytes": 16 << 10,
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
    AUTO_CREATE: False,
    # Connecting on demand makes each new transactional producer wait half a second for its coordinator.
    "enable.sparse.connections": False,
}


@dataclass(frozen=True)
class Connection:
    """A cluster's address, the prefix of our topics and groups, and the factory for every Kafka client.

    `properties` are the user's librdkafka properties, and may hold secrets. Each is either applied to every client or
    refused: see `properties.py`.
    """

    broker: str
    prefix: str = "wem"
    properties: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        self._user_properties()

    def topic(self, name: str) -> str:
        """The name with the prefix. Group ids and transactional ids take the same prefix."""
        return f"{self.prefix}.{name}"

    @property
    def secrets(self) -> list[str]:
        return [str(value) for name, value in self.properties.items() if value and _SECRET_NAME.search(name)]

    def consumer(self, settings: Mapping[str, Any] | None = None) -> Consumer:
        return self._client(Consumer, {"group.id": self.topic("reader"), **CONSUMER_SETTINGS, **(settings or {})})

    def producer(self, settings: Mapping[str, Any] | None = None) -> Producer:
        return self._client(Producer, {**PRODUCER_SETTINGS, **(settings or {})})

    def admin(self) -> Admin:
        return self._client(Admin, {})

    def lent_admin(self) -> AbstractContextManager[Admin]:
        """A shared admin client, which may be connected already. Use it for only a request or two."""
        return self._admin_pool.lent(self.admin)

    def partitions(self, admin: Admin | None = None) -> dict[str, int]:
        """The partition count of every topic on the broker."""
        if admin is None:
            with self.lent_admin() as shared:
                return self.partitions(shared)
        deadline = time.monotonic() + REQUEST_SECONDS
        admin.poll(0)
        admin.failures.clear()
        while True:
            try:
                topics = admin.list_topics(timeout=2).topics
            except KafkaException as error:
                admin.poll(0)
                cause = admin.failures[0] if admin.failures else error.args[0]
                if cause.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL):
                    raise RefusedError(
                        f"no secure connection to {self.broker}: {self._redacted(cause.str())}"
                    ) from None
                if time.monotonic() > deadline:
                    raise BrokerAwayError(
                        f"no answer from the Kafka broker at {self.broker}: {self._redacted(cause.str())}"
                    ) from None
            else:
                return {name: len(topic.partitions) for name, topic in topics.items() if not topic.error}

    def read(
        self,
        topic: str,
        partitions: Sequence[int],
        at_least: Mapping[int, int] | None = None,
        batch: int = 20_000,
        starts: Mapping[int, int] | None = None,
        whole: bool = True,
        on_wait: Callable[[], None] = lambda: None,
    ) -> Iterator[list[Message]]:
        """Yield batches of a topic's committed messages, from offset 0 or `starts` to the present end offsets.

        `at_least` has, by partition, the lowest acceptable end offset: a shorter partition raises `ShortTopicError`. If
        an open transaction hides the end, this raises `OpenTransactionError`. With `whole=False`, the read needs only
        to get as far as `at_least`. `on_wait` is called after each empty poll.
        """
        return read_topic(self, topic, partitions, at_least or {}, batch, starts or {}, whole, on_wait)

    @cached_property
    def _admin_pool(self) -> ReusableAdminClient:
        return ReusableAdminClient()

    def _client(self, kind: Callable[[dict[str, Any]], Client], settings: Mapping[str, Any]) -> Client:
        user_properties = self._user_properties()
        log = ClientLog(self._redacted, "debug" in user_properties, settings.get("error_cb"))
        ours = {"bootstrap.servers": self.broker, **_COMMON_SETTINGS, **settings, "logger": log, "error_cb": log.error}
        try:
            return kind(merged(ours, user_properties))
        except KafkaException as error:
            raise RefundsError(f"the Kafka settings cannot be used: {self._redacted(error.args[0].str())}") from None

    def _user_properties(self) -> dict[str, Any]:
        """The user's properties to apply. Raises an error for any property that is refused.

        Only the command line refuses `allow.auto.create.topics`: the demo's broker has no other way to create topics.
        """
        given = by_standard_name(self.properties.items())
        creating = {AUTO_CREATE: given.pop(AUTO_CREATE)} if AUTO_CREATE in given else {}
        return honoured(given, self.broker) | creating

    def _redacted(self, text: str) -> str:
        for secret in self.secrets:
            text = text.replace(secret, "[secret]")
        return text


class ClientSettings(Protocol):
    """The part of `WorkerSettings` that a consumer group member or a transactional producer needs."""

    @property
    def connection(self) -> Connection: ...

    @property
    def session_seconds(self) -> float: ...

    @property
    def transaction_seconds(self) -> float: ...


def produce_waiting(producer: Producer, send: Callable[[], object]) -> None:
    """Make one `produce` call, waiting while the local queue is full. Messages time out, so this cannot hang."""
    while True:
        try:
            send()
        except BufferError:
            producer.poll(0.05)
        else:
            return


def committed_offsets(consumer: Consumer, places: Sequence[tuple[str, int]], seconds: float) -> list[TopicPartition]:
    """The offsets that the consumer's group has committed for these partitions.

    The first attempt is short, so that a missing ACL is reported without waiting for all of `seconds`.
    """
    ask = partial(consumer.committed, [TopicPartition(*place) for place in places])
    try:
        answers = ask(timeout=min(seconds, _FIRST_ATTEMPT_SECONDS)) if places else []
    except KafkaException as error:
        if error.args[0].code() != KafkaError._TIMED_OUT:
            raise
        raise_if_group_is_forbidden(consumer)
        if seconds <= _FIRST_ATTEMPT_SECONDS:
            raise
        answers = ask(timeout=seconds - _FIRST_ATTEMPT_SECONDS)
    if failed := next((answer.error for answer in answers if answer.error), None):
        raise KafkaException(failed)
    return answers


def raise_if_group_is_forbidden(consumer: Consumer) -> None:
    """Raise an error if the ACLs deny access to the consumer's group.

    A denied offset request only times out, and the reason arrives as an error message, so this polls the consumer. A
    consumer that is a group member or has an assignment is not polled, since that would lose input.
    """
    if consumer.memberid() or consumer.assignment():
        return
    for error in filter(None, map(Message.error, consumer.consume(100, 0))):
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            raise RefundsError(
                f"the workers' offsets cannot be read: {error.str().rstrip('.')}. "
                "Allow Describe on the groups that start with the prefix"
            )
