"""Which librdkafka properties a user may set. Each is either applied to every client or refused with a reason."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from wem_refunds.errors import RefundsError

AUTO_CREATE = "allow.auto.create.topics"
_ALIASES = {
    "metadata.broker.list": "bootstrap.servers",
    "max.in.flight.requests.per.connection": "max.in.flight",
    "fetch.message.max.bytes": "max.partition.fetch.bytes",
    "queue.buffering.max.ms": "linger.ms",
    "message.send.max.retries": "retries",
    "compression.codec": "compression.type",
    "request.required.acks": "acks",
    "delivery.timeout.ms": "message.timeout.ms",
    "auto.commit.enable": "enable.auto.commit",
    "sasl.mechanisms": "sasl.mechanism",
}
# librdkafka accepts `topic.` as a prefix on any topic property. In these names, `topic.` is part of the name.
_NAMES_STARTING_WITH_TOPIC = ("topic.metadata.", "topic.blacklist")

# Our defaults that a user may override. A user's different value for any other setting of ours is refused.
TUNING = frozenset(
    {
        AUTO_CREATE,
        "compression.type",
        "enable.sparse.connections",
        "fetch.max.bytes",
        "fetch.queue.backoff.ms",
        "fetch.wait.max.ms",
        "heartbeat.interval.ms",
        "linger.ms",
        "max.partition.fetch.bytes",
        "message.timeout.ms",
        "queued.max.messages.kbytes",
        "queued.min.messages",
        "reconnect.backoff.max.ms",
        "retry.backoff.ms",
        "socket.nagle.disable",
        "topic.metadata.refresh.interval.ms",
    }
)
# In each pair the first setting limits the second, so we raise the first to match a user's value of the second.
_CEILINGS = (
    ("fetch.max.bytes", "message.max.bytes"),
    ("fetch.max.bytes", "max.partition.fetch.bytes"),
    ("reconnect.backoff.max.ms", "reconnect.backoff.ms"),
)


class FixedProperty(NamedTuple):
    """Why a user may not set a property."""

    reason: str
    # Values that are accepted, because they are spellings of the value that we use anyway.
    harmless: tuple[str, ...] = ()


_TRUE, _FALSE = ("true", "t", "1"), ("false", "f", "0")
_IN_TRANSACTIONS = FixedProperty("offsets are committed only with their output, in one transaction", _FALSE)
_CLASSIC = "workers share out partitions by the classic protocol, and each agent has its own assignor"
_INTERNAL = FixedProperty("it is for a program to set, and wem-refunds handles its clients' events itself")
FIXED = {
    "bootstrap.servers": FixedProperty("give --broker"),
    "group.id": FixedProperty("groups are named by --prefix"),
    "transactional.id": FixedProperty("transactional ids are named by --prefix"),
    "session.timeout.ms": FixedProperty("give the worker --session-timeout"),
    "transaction.timeout.ms": FixedProperty("give the worker --transaction-timeout"),
    "isolation.level": FixedProperty("aborted messages would count", ("read_committed",)),
    "enable.idempotence": FixedProperty("a retry could repeat or reorder messages", _TRUE),
    "acks": FixedProperty("a message could be lost with one broker", ("all", "-1")),
    "enable.auto.commit": _IN_TRANSACTIONS,
    "enable.auto.offset.store": _IN_TRANSACTIONS,
    "auto.offset.reset": FixedProperty("lost messages could be passed over unnoticed"),
    "enable.partition.eof": FixedProperty("readers must know where a partition ends", _TRUE),
    "partitioner": FixedProperty(
        "a fact's corrections must reach the same partition from any sender", ("murmur2_random",)
    ),
    "partition.assignment.strategy": FixedProperty(_CLASSIC, ("range",)),
    "group.protocol": FixedProperty(_CLASSIC, ("classic",)),
    "group.protocol.type": FixedProperty(_CLASSIC, ("consumer",)),
    "group.remote.assignor": FixedProperty(_CLASSIC),
    AUTO_CREATE: FixedProperty("a topic would get the broker's default retention, and lose data", _FALSE),
    "topic.blacklist": FixedProperty("a hidden topic would be taken for a deleted one"),
    "test.mock.num.brokers": FixedProperty("nothing would reach the cluster"),
    **dict.fromkeys(("delivery.report.only.error", "on_delivery", "on_commit", "default.topic.config"), _INTERNAL),
    **dict.fromkeys(("logger", "log.queue", "enabled_events", "statistics.interval.ms"), _INTERNAL),
}


def by_standard_name(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Replace aliases with one name for each property, and refuse conflicting values.

    librdkafka itself would silently use whichever alias came last.
    """
    named: dict[str, Any] = {}
    for given, value in pairs:
        name = given if given.startswith(_NAMES_STARTING_WITH_TOPIC) else given.removeprefix("topic.")
        name = _ALIASES.get(name, name)
        if named.setdefault(name, value) != value:
            raise RefundsError(f"the Kafka property {name} is given twice, with different values")
    return named


def honoured(properties: Mapping[str, Any], broker: str) -> dict[str, Any]:
    """The user's properties to pass to the clients. Raises an error if one would change a `FIXED` property."""
    kept = {}
    for name, value in by_standard_name(properties.items()).items():
        fixed = FIXED.get(name, _INTERNAL if name.endswith("_cb") and not callable(value) else None)
        if fixed is None:
            kept[name] = value
        elif str(value).lower() not in fixed.harmless and (name, value) != ("bootstrap.servers", broker):
            only = f" to anything but {fixed.harmless[0]}" if fixed.harmless else ""
            raise RefundsError(f"the Kafka property {name} cannot be set{only}: {fixed.reason}")
    return kept


def merged(own: Mapping[str, Any], users: Mapping[str, Any]) -> dict[str, Any]:
    """One client's settings: our settings in `own`, overridden by the user's. `users` must have standard names."""
    ours = by_standard_name(own.items())
    if clashes := [name for name in users.keys() & ours.keys() - TUNING if str(users[name]) != str(ours[name])]:
        raise RefundsError(f"the Kafka property {min(clashes)} cannot be set: wem-refunds relies on its own value")
    for name, floor in _CEILINGS:
        if name in ours and str(users.get(floor)).isdecimal():
            ours[name] = max(ours[name], int(users[floor]))
    return ours | dict(users)
