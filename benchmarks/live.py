"""Timing a running worker from the outside, as a `read_committed` consumer sees it."""

import subprocess
import sys
import time
from contextlib import closing
from statistics import median

import orjson
from confluent_kafka import TopicPartition

from benchmarks.bench import create_topics, send
from tests.support import ROOT
from wem_refunds.agents.topics import offsets_at

SAMPLES = 300
_PAUSE_SECONDS = 0.12


def follower(cluster, *names):
    connection = cluster.connection
    counts = connection.partitions()
    ends = offsets_at(connection.admin(), {topic: counts[topic] for topic in map(connection.topic, names)})
    consumer = connection.consumer({"enable.partition.eof": False})
    consumer.assign([TopicPartition(*place, end) for place, end in ends.items()])
    consumer.poll(0.5)
    return closing(consumer)


def seconds_until(consumer, wanted, started):
    while True:
        message = consumer.poll(60)
        assert message, "nothing came"
        if wanted(message):
            return time.monotonic() - started


def interval_latencies(cluster, simulator, first):
    """All but one reading of each interval is sent and dealt with. The clock starts with the last."""
    producer, latencies = cluster.connection.producer({"linger.ms": 0}), []
    last_code = next(event["facility"] for event in simulator.standing() if event.get("kind") == "scheduled")
    with follower(cluster, "refund-factors") as consumer:
        for number in range(first, first + SAMPLES):
            events = simulator.interval_events(number)
            last = next(e for e in events if e["type"] == "metering" and e["facility"] == last_code)
            send(cluster, producer, (event for event in events if event is not last))
            time.sleep(_PAUSE_SECONDS)
            consumer.consume(10_000, 0)
            key, started = f"WEM|{last['interval']}|{last_code}".encode(), time.monotonic()
            send(cluster, producer, [last])
            latencies.append(seconds_until(consumer, lambda message, key=key: message.key() == key, started))
    return sorted(latencies)


def two_hop_latencies(cluster):
    connection, latencies = cluster.connection, []
    create_topics(cluster, 1, "hop-0", "hop-1", "hop-2")
    for source, target in (("hop-0", "hop-1"), ("hop-1", "hop-2")):
        command = [sys.executable, "-m", "benchmarks.peers.hop", connection.broker, connection.prefix, source, target]
        cluster.processes.append(subprocess.Popen(command, cwd=ROOT))
    producer = connection.producer({"linger.ms": 0})
    with follower(cluster, "hop-2") as consumer:
        for _ in range(SAMPLES + 5):
            time.sleep(_PAUSE_SECONDS)
            started = time.monotonic()
            producer.produce(connection.topic("hop-0"), b"x" * 120)
            producer.flush()
            latencies.append(seconds_until(consumer, lambda message: True, started))
    return sorted(latencies[5:])


def correction_seconds(cluster, simulator, end):
    """One forced outage 90 days before the end, to the checkpoint that follows its last row. The median of five."""
    producer, samples = cluster.connection.producer({"linger.ms": 0}), []
    outage = {"type": "outage", "facility": simulator.story.late_facility, "kind": "forced"}
    with follower(cluster, "checkpoints") as consumer:
        for revision in range(1, 6):
            time.sleep(1)
            assert not consumer.consume(100, 0)
            started = time.monotonic()
            send(
                cluster,
                producer,
                [outage | {"interval": simulator.stamp(end - 4320), "mw": 10 * revision, "revision": revision}],
            )
            samples.append(
                seconds_until(consumer, lambda message: orjson.loads(message.value())["market"] == "WEM", started)
            )
    return median(samples)


def p99(latencies):
    return latencies[round(0.99 * len(latencies)) - 1]
