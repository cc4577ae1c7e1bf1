"""The topics, their settings, and the checks that the journal can be trusted."""

import logging
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, ResourceType

from wem_refunds.agents.connection import REQUEST_SECONDS, BrokerAwayError, Connection
from wem_refunds.agents.journal import Fold, decode
from wem_refunds.agents.offsets import answer_to
from wem_refunds.agents.offsets import offsets_at as offsets_at
from wem_refunds.engine.events import EVENT_CLASSES
from wem_refunds.engine.tables import TABLES, WARNINGS
from wem_refunds.errors import RefundsError

log = logging.getLogger(__name__)
FEEDS = tuple(dict.fromkeys(event_class.TOPIC for event_class in EVENT_CLASSES.values()))
RESULTS = tuple(table.topic for table in TABLES.values())
JOURNAL, CHECKPOINTS, REJECTED, CODES = "journal", "checkpoints", "rejected", "codes"

_KEEP_FOR_EVER = {"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "-1"}
# A restatement spans several transactions. Until its checkpoint, readers still need the rows that it replaces.
_COMPACTED = {"cleanup.policy": "compact", "min.compaction.lag.ms": str(7 * 24 * 3600 * 1000)}
SETTINGS: dict[str, dict[str, str]] = {
    **{name: {} for name in FEEDS},
    **dict.fromkeys((*RESULTS, WARNINGS.topic), _COMPACTED),
    **dict.fromkeys((JOURNAL, CHECKPOINTS, REJECTED), _KEEP_FOR_EVER),
    CODES: {"cleanup.policy": "compact"},
}

# Trying again cannot cure these, so they end the worker.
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
    """For topics that do not exist yet. With no `replication`, up to three of the cluster's brokers get a copy."""

    partitions: int = 4
    replication: int | None = None
    min_insync_replicas: int | None = None


def ensure_topics(connection: Connection, names: Iterable[str], shape: TopicShape) -> dict[str, int]:
    """Create whichever topics are missing. Gives each one's partition count, by its name without the prefix."""
    admin, names = connection.admin(), list(names)
    existing = connection.partitions(admin)
    if missing := [name for name in names if connection.topic(name) not in existing]:
        replication = shape.replication or min(3, len(admin.list_topics(timeout=REQUEST_SECONDS).brokers))
        durability = {"min.insync.replicas": str(shape.min_insync_replicas or max(1, replication - 1))}
        wanted = [
            NewTopic(
                connection.topic(name),
                num_partitions=1 if name in (REJECTED, CODES) else shape.partitions,
                replication_factor=replication,
                config=SETTINGS[name] | durability,
            )
            for name in missing
        ]
        for topic, created in admin.create_topics(wanted, request_timeout=3 * REQUEST_SECONDS).items():
            try:
                answer_to(created)
            except KafkaException as error:
                if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                    raise RefundsError(f"the topic {topic} cannot be created: {error.args[0].str()}") from None
    deadline = time.monotonic() + REQUEST_SECONDS
    while not all(connection.topic(name) in existing for name in names):
        if time.monotonic() > deadline:
            raise BrokerAwayError(f"the Kafka broker at {connection.broker} does not list the topics that it created")
        time.sleep(0.05)
        existing = connection.partitions(admin)
    return {name: existing[connection.topic(name)] for name in names}


def check_journal(connection: Connection, partitions: int) -> None:
    """The journal is the only state, so refuse one that the broker may drop from, or has."""
    admin, topic = connection.admin(), connection.topic(JOURNAL)
    actual = _settings_of(admin, [topic])[topic]
    for name, wanted in _KEEP_FOR_EVER.items():
        if actual.get(name) != wanted:
            raise RefundsError(f"{topic} has {name}={actual.get(name)}, so facts could be lost. Set it to {wanted}")
    check_journal_start(admin, topic, partitions)
    # Before intake writes anything under the new count. Each partition's first entry says what the count was.
    for (_, partition), end in offsets_at(admin, {topic: partitions}).items():
        polls = connection.read(topic, range(partition, partition + 1), batch=1, whole=False) if end else ()
        if first := next(chain.from_iterable(polls), None):
            Fold(partitions).add(0, decode(first.value(), first.offset() or 0))


def check_journal_start(admin: AdminClient, topic: str, partitions: int) -> None:
    for (_, partition), offset in offsets_at(admin, {topic: partitions}, start=True).items():
        if offset:
            raise RefundsError(f"{topic} has lost its start: partition {partition} begins at offset {offset}")


def warn_of_early_compaction(connection: Connection) -> None:
    """Result topics that someone else created may lack the lag that keeps a checkpoint's rows readable."""
    with suppress(KafkaException, BrokerAwayError):
        for topic, actual in _settings_of(connection.admin(), list(map(connection.topic, RESULTS))).items():
            if "compact" in actual["cleanup.policy"] and int(actual["min.compaction.lag.ms"]) < 3_600_000:
                log.warning("%s may be compacted in mid-restatement: set min.compaction.lag.ms to a day or more", topic)


def raise_if_permanent(error: Exception, who: str) -> None:
    cause = error.args[0]
    if isinstance(cause, KafkaError) and cause.code() in _PERMANENT_ERRORS:
        raise RefundsError(f"Kafka refused {who}: {cause.str()}") from None


def _settings_of(admin: AdminClient, topics: list[str]) -> dict[str, dict[str, str]]:
    described = admin.describe_configs([ConfigResource(ResourceType.TOPIC, topic) for topic in topics])
    return {own.name: {n: entry.value for n, entry in answer_to(answer).items()} for own, answer in described.items()}
