"""Helpers that damage topics as an operator or a broker might: delete, add partitions, expire records, and so on."""

from contextlib import contextmanager

import orjson
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions

from tests.support import wait_for
from wem_refunds.kafka.reading import partition_offsets
from wem_refunds.topics import TopicShape, ensure_topics


def put(cluster, name, records, partition=0):
    """Write (key, value) records straight to a topic, as another program would."""
    producer, errors = cluster.connection.producer({"enable.idempotence": False, "max.in.flight": 1}), []
    for key, value in records:
        encoded = orjson.dumps(value) if isinstance(value, dict) else value
        producer.produce(
            cluster.connection.topic(name), encoded, key, partition, on_delivery=lambda error, _: errors.append(error)
        )
    assert producer.flush(30) == 0
    assert not any(errors), errors


def end_of(cluster, name, partition=0):
    place = cluster.connection.topic(name), partition
    return partition_offsets(cluster.connection, [place])[place]


def delete(cluster, name):
    admin, topic = cluster.connection.admin(), cluster.connection.topic(name)
    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: topic not in cluster.connection.partitions(), "the topic to go")


def recreate(cluster, name, partitions):
    delete(cluster, name)
    ensure_topics(cluster.connection, [name], TopicShape(partitions))


def widen(cluster, name, partitions):
    admin, topic = cluster.connection.admin(), cluster.connection.topic(name)
    admin.create_partitions([NewPartitions(topic, partitions)])[topic].result()
    wait_for(lambda: cluster.connection.partitions()[topic] == partitions, "the new partitions")


def expire(cluster, name, partition=0, upto=None):
    """Delete a partition's oldest records. Kafka refuses that on a compact-only topic, so the policy changes first."""
    admin, topic = cluster.connection.admin(), cluster.connection.topic(name)
    policy = ConfigEntry("cleanup.policy", "delete", incremental_operation=AlterConfigOpType.SET)
    (altered,) = admin.incremental_alter_configs(
        [ConfigResource("topic", topic, incremental_configs=[policy])]
    ).values()
    altered.result()
    place = TopicPartition(topic, partition, end_of(cluster, name, partition) if upto is None else upto)
    wait_for(lambda: not next(iter(admin.delete_records([place]).values())).exception(), "the records to go")


@contextmanager
def left_open(cluster, name, partition=0):
    producer = cluster.connection.producer({"transactional.id": cluster.connection.topic(f"stuck-{name}")})
    producer.init_transactions(60)
    producer.begin_transaction()
    producer.produce(cluster.connection.topic(name), b"stuck", b"stuck", partition)
    assert producer.flush(30) == 0
    try:
        yield
    finally:
        producer.abort_transaction(60)
