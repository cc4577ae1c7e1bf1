"""Check that the topics' settings and replication will keep what is written, and repair them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, PartitionMetadata, ResourceType

from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.offsets import REQUEST_SECONDS, answer_to
from wem_refunds.topics import CHECKPOINTS, CODES, DAY_MS, FEEDS, JOURNAL, REJECTED, SAFE_COPIES, SETTINGS, TopicShape

_LEAST_COMPACTION_LAG_MS = 3_600_000
_LEAST_FEED_RETENTION_MS = 30 * DAY_MS
_ANY_SHAPE = TopicShape()


class Problem(NamedTuple):
    """A problem with one topic. `text` gives the cause and the fix. If it `loses_data`, workers refuse to start."""

    topic: str
    text: str
    loses_data: bool


class _Fault(NamedTuple):
    """A bad setting. `cure` has the settings that fix it."""

    cause: str
    cure: Mapping[str, str]
    loses_data: bool = False


@dataclass(frozen=True)
class _Topic:
    """`settings` is None if Kafka does not let us read them."""

    name: str
    full_name: str
    partitions: list[PartitionMetadata]
    settings: Mapping[str, str] | None

    @property
    def copies(self) -> int:
        return min(len(partition.replicas) for partition in self.partitions)


def setting_problems(connection: Connection, shape: TopicShape = _ANY_SHAPE) -> list[Problem]:
    """The problems of the product's topics that exist. A value that `shape` asks for explicitly is not a problem."""
    topics, brokers = _describe_cluster(connection)
    problems = []
    for topic in topics:
        if topic.settings is None:
            text = f"{topic.full_name} cannot be checked, as Kafka does not show its settings: allow DescribeConfigs"
            problems.append(Problem(topic.full_name, text, loses_data=topic.name == JOURNAL))
        for fault in _faults(topic, shape):
            text = f"{topic.full_name} {fault.cause}. `wem-refunds repair` sets {_listed(fault.cure)}"
            problems.append(Problem(topic.full_name, text, fault.loses_data))
        for cause in _copy_problems(topic, _wanted_copies(brokers, shape)):
            problems.append(Problem(topic.full_name, f"{topic.full_name} {cause}", loses_data=False))
    return problems


def mend_settings(connection: Connection, shape: TopicShape) -> list[str]:
    """Alter each bad setting, and say what was done. Adding replicas needs a `reassignment` instead."""
    cures = {
        topic.full_name: cure
        for topic in _describe_cluster(connection)[0]
        if (cure := {name: value for fault in _faults(topic, shape) for name, value in fault.cure.items()})
    }
    changes = [
        ConfigResource(
            ResourceType.TOPIC,
            topic,
            incremental_configs=[
                ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET) for setting in cure.items()
            ],
        )
        for topic, cure in cures.items()
    ]
    admin, done = connection.admin(), []
    for resource, answer in admin.incremental_alter_configs(changes).items() if changes else ():
        change = f"{_listed(cures[resource.name])} on {resource.name}"
        try:
            answer_to(answer)
        except KafkaException as error:
            done.append(f"could not set {change}, so set it with kafka-configs.sh: {error.args[0].str()}")
        else:
            done.append(f"set {change}")
    return done


def reassignment(connection: Connection, shape: TopicShape) -> dict[str, Any] | None:
    """The plan that kafka-reassign-partitions.sh needs to add missing replicas. No existing replica moves."""
    topics, brokers = _describe_cluster(connection)
    wanted = _wanted_copies(brokers, shape)
    load = {broker: sum(broker in own.replicas for topic in topics for own in topic.partitions) for broker in brokers}
    moves = []
    for topic in topics:
        for partition in topic.partitions:
            spare = sorted(brokers.difference(partition.replicas), key=lambda broker: (load[broker], broker))
            if added := spare[: max(0, wanted - len(partition.replicas))]:
                load |= {broker: load[broker] + 1 for broker in added}
                moves.append(
                    {"topic": topic.full_name, "partition": partition.id, "replicas": partition.replicas + added}
                )
    return {"version": 1, "partitions": moves} if moves else None


def _describe_cluster(connection: Connection) -> tuple[list[_Topic], set[int]]:
    """Our topics, and the brokers: those that are up, and those that are down but hold a copy of something."""
    admin = connection.admin()
    # If the cluster cannot be reached, this says why.
    existing = connection.partitions(admin)
    cluster = admin.list_topics(timeout=REQUEST_SECONDS)
    brokers = set(cluster.brokers).union(
        *(partition.replicas for topic in cluster.topics.values() for partition in topic.partitions.values())
    )
    names = {connection.topic(name): name for name in SETTINGS if connection.topic(name) in existing}
    asked = [ConfigResource(ResourceType.TOPIC, own) for own in names if own in cluster.topics]
    topics = []
    for resource, answer in admin.describe_configs(asked, request_timeout=REQUEST_SECONDS).items() if asked else ():
        try:
            settings = {name: entry.value for name, entry in answer_to(answer).items()}
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                continue
            if error.args[0].code() != KafkaError.TOPIC_AUTHORIZATION_FAILED:
                raise
            settings = None
        if partitions := [own for _, own in sorted(cluster.topics[resource.name].partitions.items())]:
            topics.append(_Topic(names[resource.name], resource.name, partitions, settings))
    return topics, brokers


def _faults(topic: _Topic, shape: TopicShape) -> Iterator[_Fault]:
    if (actual := topic.settings) is None:
        return
    wanted = SETTINGS[topic.name]
    if topic.name in FEEDS:
        yield from _feed_faults(actual, wanted)
    elif topic.name in (JOURNAL, CHECKPOINTS, REJECTED, CODES):
        for name, value in wanted.items():
            if actual[name] != value:
                cause = f"has {name}={actual[name]}, so what it holds could be lost"
                yield _Fault(cause, {name: value}, loses_data=topic.name in (JOURNAL, CHECKPOINTS))
    else:
        yield from _result_faults(actual, wanted)
    yield from _durability_faults(actual, topic.copies, shape)


def _feed_faults(actual: Mapping[str, str], wanted: Mapping[str, str]) -> Iterator[_Fault]:
    def fault(name: str, effect: str) -> _Fault:
        return _Fault(f"has {name}={actual[name]}, so {effect}", {name: wanted[name]})

    if actual["message.timestamp.type"] != wanted["message.timestamp.type"]:
        yield fault("message.timestamp.type", "input with an old timestamp can expire before it is read")
    if "compact" in actual["cleanup.policy"]:
        yield fault("cleanup.policy", "input can be dropped for later input with the same key")
    if 0 <= int(actual["retention.ms"]) < _LEAST_FEED_RETENTION_MS:
        yield fault("retention.ms", "input can expire unread, or before a repair reads it again")
    if int(actual["retention.bytes"]) >= 0:
        yield fault("retention.bytes", "input can expire unread, or before a repair reads it again")


def _result_faults(actual: Mapping[str, str], wanted: Mapping[str, str]) -> Iterator[_Fault]:
    policy = actual["cleanup.policy"]
    limits = {name: actual[name] for name in ("retention.ms", "retention.bytes") if int(actual[name]) >= 0}
    if "delete" in policy and limits:
        yield _Fault(f"has cleanup.policy={policy} and {_listed(limits)}, so rows expire", wanted, loses_data=True)
    elif "compact" not in policy:
        yield _Fault(f"has cleanup.policy={policy}, so replaced rows are kept for ever", wanted)
    elif int(lag := actual["min.compaction.lag.ms"]) < _LEAST_COMPACTION_LAG_MS:
        cause = f"may be compacted in mid-restatement, as it has min.compaction.lag.ms={lag}"
        yield _Fault(cause, {"min.compaction.lag.ms": wanted["min.compaction.lag.ms"]})


def _durability_faults(actual: Mapping[str, str], copies: int, shape: TopicShape) -> Iterator[_Fault]:
    # Some hosted clusters fix these two, and do not show them.
    if actual.get(unclean := "unclean.leader.election.enable") == "true":
        yield _Fault(f"has {unclean}=true, so a copy that is behind can take over and lose the end", {unclean: "false"})
    if (name := "min.insync.replicas") not in actual:
        return
    in_sync, wanted = int(actual[name]), min(copies, shape.in_sync_of(shape.replication or SAFE_COPIES))
    if in_sync > copies:
        yield _Fault(f"has {name}={in_sync}, which is more than its copies ({copies})", {name: str(wanted)})
    elif in_sync == 1 < wanted:
        yield _Fault(f"has {name}=1, so a write that only one broker holds counts as safe", {name: str(wanted)})


def _copy_problems(topic: _Topic, wanted: int) -> Iterator[str]:
    if topic.copies < wanted:
        yield (
            f"has {topic.copies} of the {wanted} copies that it should have. "
            "`wem-refunds repair --reassignment FILE` writes the plan that kafka-reassign-partitions.sh needs "
            f"to add the rest; or accept it with --replication {topic.copies}"
        )
    for state, partitions in (
        ("no leader", [partition for partition in topic.partitions if partition.leader < 0]),
        (
            "copies out of sync",
            [partition for partition in topic.partitions if partition.leader >= 0 and _behind(partition)],
        ),
    ):
        if partitions:
            numbers = ", ".join(str(partition.id) for partition in partitions)
            away = ", ".join(
                map(
                    str,
                    sorted({broker for partition in partitions for broker in _behind(partition) or partition.replicas}),
                )
            )
            yield f"has {state} in partition {numbers}: start broker {away}, or let it catch up"


def _behind(partition: PartitionMetadata) -> set[int]:
    return set(partition.replicas).difference(partition.isrs)


def _wanted_copies(brokers: set[int], shape: TopicShape) -> int:
    return shape.replication or min(SAFE_COPIES, len(brokers))


def _listed(settings: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())
