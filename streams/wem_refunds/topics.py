"""The names and configuration of the Kafka topics, and creating the topics that are missing."""

import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from wem_refunds.engine.tables import LATER_TABLES, RUNS, TABLES, WARNINGS
from wem_refunds.errors import RefundsError
from wem_refunds.events import EVENT_CLASSES
from wem_refunds.kafka.connection import REQUEST_SECONDS, BrokerAwayError, Connection
from wem_refunds.kafka.offsets import answer_to
from wem_refunds.kafka.offsets import offsets_at as offsets_at

log = logging.getLogger(__name__)
FEEDS = tuple(dict.fromkeys(event_class.TOPIC for event_class in EVENT_CLASSES.values()))
RESULTS = tuple(table.topic for table in TABLES.values())
# The topics of the tables that were added after the first release.
LATER_RESULTS = tuple(table.topic for table in LATER_TABLES)
# The result topics that a checkpoint lists in `more_offsets`. Warnings and settlement runs are written only in the same
# transaction as the checkpoint.
MORE_RESULTS = (*LATER_RESULTS, WARNINGS.topic, RUNS.topic)
JOURNAL, CHECKPOINTS, REJECTED, CODES = "journal", "checkpoints", "rejected", "codes"

SAFE_COPIES = 3
DAY_MS = 24 * 3600 * 1000

_KEEP_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# Retention goes by a message's timestamp, so the broker's clock must set it and not the sender's.
_FEED = _KEEP_FOR_EVER | {"retention.ms": str(400 * DAY_MS), "message.timestamp.type": "LogAppendTime"}
_COMPACTED = {
    "cleanup.policy": "compact",
    # A restatement spans several transactions. Until its checkpoint, readers still need the rows that it replaces.
    "min.compaction.lag.ms": str(7 * DAY_MS),
    # How long a consumer can be away and still see that a row was removed.
    "delete.retention.ms": str(7 * DAY_MS),
}
SETTINGS: dict[str, dict[str, str]] = {
    **dict.fromkeys(FEEDS, _FEED),
    **dict.fromkeys((*RESULTS, *MORE_RESULTS), _COMPACTED),
    **dict.fromkeys((JOURNAL, CHECKPOINTS, REJECTED), _KEEP_FOR_EVER),
    CODES: {"cleanup.policy": "compact"},
}

# Retrying cannot cure these errors, so they end the worker.
_PERMANENT_ERRORS = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.GROUP_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.INVALID_SESSION_TIMEOUT,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.OFFSET_METADATA_TOO_LARGE,
    KafkaError._AUTO_OFFSET_RESET,
}


@dataclass(frozen=True)
class TopicShape:
    """The partition count and replication of new topics.

    With no `replication`, a topic gets three replicas, or fewer on a smaller cluster.
    """

    partitions: int = 4
    replication: int | None = None
    min_insync_replicas: int | None = None

    def in_sync_of(self, copies: int) -> int:
        """`min.insync.replicas` for a topic with this many replicas."""
        return self.min_insync_replicas or max(1, copies - 1)


def ensure_topics(connection: Connection, names: Iterable[str], shape: TopicShape) -> dict[str, int]:
    """Create whichever topics are missing. Return each topic's partition count, by its name without the prefix."""
    admin, names = connection.admin(), list(names)
    existing = connection.partitions(admin)
    missing = [name for name in names if connection.topic(name) not in existing]
    # A broker that is down is not listed, yet Kafka assigns it replicas. So try the full replication first.
    copies = shape.replication or SAFE_COPIES
    while missing := _create(connection, admin, missing, shape, copies):
        copies -= 1
        _require_no_absent_broker(admin, copies)
    deadline = time.monotonic() + REQUEST_SECONDS
    while not all(connection.topic(name) in existing for name in names):
        if time.monotonic() > deadline:
            raise BrokerAwayError(f"the Kafka broker at {connection.broker} does not list the topics that it created")
        time.sleep(0.05)
        existing = connection.partitions(admin)
    return {name: existing[connection.topic(name)] for name in names}


def _create(connection: Connection, admin: AdminClient, names: list[str], shape: TopicShape, copies: int) -> list[str]:
    """Create topics with `copies` replicas. Return the names to try again with fewer replicas."""
    in_sync = shape.in_sync_of(copies)
    wanted = [
        NewTopic(
            connection.topic(name),
            num_partitions=1 if name in (REJECTED, CODES) else shape.partitions,
            replication_factor=copies,
            config=SETTINGS[name] | {"min.insync.replicas": str(in_sync)},
        )
        for name in names
    ]
    answers = admin.create_topics(wanted, request_timeout=3 * REQUEST_SECONDS) if wanted else {}
    made, too_few_brokers = [], []
    for name in names:
        try:
            answer_to(answers[topic := connection.topic(name)])
        except KafkaException as error:
            code = error.args[0].code()
            if code == KafkaError.INVALID_REPLICATION_FACTOR and copies > 1 and not shape.replication:
                too_few_brokers.append(name)
            elif code != KafkaError.TOPIC_ALREADY_EXISTS:
                raise RefundsError(f"the topic {topic} cannot be created: {error.args[0].str()}") from None
        else:
            made.append(topic)
    if made:
        # One replica means a trial on one broker. Several with min.insync.replicas=1 look safe, and are not.
        level = logging.WARNING if copies > 1 and in_sync == 1 else logging.INFO
        log.log(level, "created %s with replication %d and min.insync.replicas=%d", ", ".join(made), copies, in_sync)
    return too_few_brokers


def _require_no_absent_broker(admin: AdminClient, copies: int) -> None:
    """Refuse to lower the replication to `copies` if some of the cluster's brokers seem not to have started.

    Kafka knows nothing of a broker that has never started, but `offsets.topic.replication.factor` shows how many
    brokers the cluster is meant to have.
    """
    brokers = list(admin.list_topics(timeout=REQUEST_SECONDS).brokers)
    advice = f"Start every broker, or give --replication {len(brokers)} to keep so few copies of each topic"
    try:
        (answer,) = admin.describe_configs([ConfigResource(ResourceType.BROKER, str(brokers[0]))]).values()
        expected = int(answer_to(answer)["offsets.topic.replication.factor"].value)
    except (KafkaException, KeyError):
        # Reading a broker's configuration needs an ACL that we do not require.
        if len(brokers) > 1:
            raise BrokerAwayError(f"only {len(brokers)} brokers have joined the cluster. {advice}") from None
    else:
        if copies < min(SAFE_COPIES, expected):
            raise BrokerAwayError(
                f"the cluster has offsets.topic.replication.factor={expected}, but fewer brokers have joined. {advice}"
            )


def check_journal_start(admin: AdminClient, topic: str, partitions: int) -> None:
    """Raise an error if any journal partition no longer starts at offset 0."""
    for (_, partition), offset in offsets_at(admin, {topic: partitions}, start=True).items():
        if offset:
            raise RefundsError(f"{topic} has lost its start: partition {partition} begins at offset {offset}")


def raise_if_permanent(error: Exception, who: str) -> None:
    """Raise `RefundsError` if retrying cannot cure this Kafka error. `who` names the client in the message."""
    cause = error.args[0]
    if isinstance(cause, KafkaError) and cause.code() in _PERMANENT_ERRORS:
        raise RefundsError(f"Kafka refused {who}: {cause.str()}") from None
