"""A broker's topics and committed offsets as a file, and that file put back on a broker."""

import base64
import gzip
import json
from collections import defaultdict

from confluent_kafka import TopicPartition

from tests.support import wait_for
from wem_refunds.topics import TopicShape, ensure_topics, offsets_at

# Those of 6dc8eeb. Any later topic is left for today's code to do without, or to create.
FEEDS = ("standing", "metering", "outages", "forecasts", "positions")
RESULTS = ("refund-factors", "intervals", "spare-forecasts", "shortfalls", "statements", "months")
TOPICS = (*FEEDS, *RESULTS, "journal", "checkpoints", "rejected", "codes")
GROUPS = {"intake": FEEDS, "market": ("journal",)}


def save(cluster, path, topics=TOPICS):
    connection, logs, committed = cluster.connection, [], []
    counts = connection.partitions()
    for name in topics:
        topic, messages = connection.topic(name), defaultdict(list)
        for own in cluster.each_message(name):
            key = own.key() and own.key().decode()
            messages[own.partition()].append(
                [own.offset(), key, own.value() and base64.b64encode(own.value()).decode()]
            )
        ends = offsets_at(connection.admin(), {topic: counts[topic]})
        logs += [[name, partition, ends[topic, partition], own] for partition, own in sorted(messages.items())]
    for group, names in GROUPS.items():
        consumer = connection.consumer({"group.id": connection.topic(group)})
        for name, partition in [(own, n) for own in names for n in range(counts[connection.topic(own)])]:
            (own,) = consumer.committed([TopicPartition(connection.topic(name), partition)], 60)
            if own.offset >= 0:
                committed.append([group, name, partition, own.offset, own.metadata or ""])
        consumer.close()
    stored = {"partitions": counts[connection.topic("journal")], "logs": logs, "committed": committed}
    stored |= {"prefix": connection.prefix, "topics": list(topics)}
    path.write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))


def read(path):
    return json.loads(gzip.decompress(path.read_bytes()))


def load(cluster, stored):
    """Each message goes at its own offset, since versions and checkpoints are offsets."""
    connection = cluster.connection
    ensure_topics(connection, stored.get("topics", TOPICS), TopicShape(partitions=stored["partitions"]))
    admin, plain = connection.admin(), connection.producer()
    marking = connection.producer({"transactional.id": connection.topic("filler")})
    marking.init_transactions(60)

    def reprefixed(text):
        return text.replace(f'"{stored.get("prefix", "wem")}.', f'"{connection.prefix}.')

    def reach(topic, partition, offset):
        def end():
            return offsets_at(admin, {topic: partition + 1})[topic, partition]

        assert plain.flush(60) == 0
        wait_for(lambda: end() >= offset, f"{topic} to reach {offset}")
        assert end() == offset

    for name, partition, end, messages in stored["logs"]:
        topic, following = connection.topic(name), [*(own[0] for own in messages[1:]), end]
        for (offset, key, value), next_offset in zip(messages, following, strict=True):
            value = value and base64.b64decode(value)
            if name == "checkpoints":
                value = reprefixed(value.decode()).encode()
            if next_offset == offset + 1:
                plain.produce(topic, value, key, partition)
                continue
            # A gap is a transaction's marker, so the message before it goes in a transaction.
            reach(topic, partition, offset)
            marking.begin_transaction()
            marking.produce(topic, value, key, partition)
            marking.commit_transaction(60)
            reach(topic, partition, next_offset)
        reach(topic, partition, end)

    for group in {own[0] for own in stored["committed"]}:
        places = [own[1:] for own in stored["committed"] if own[0] == group]
        consumer = connection.consumer({"group.id": connection.topic(group)})
        offsets = [TopicPartition(connection.topic(name), n, at, reprefixed(said)) for name, n, at, said in places]
        consumer.commit(offsets=offsets, asynchronous=False)
        consumer.close()
