"""Runs Windows.java on a backlog, and checks its rows against windows.py."""

import heapq
import subprocess
import uuid
from functools import cache
from pathlib import Path

import orjson
from confluent_kafka.admin import NewTopic

from benchmarks.peers.windows import number_of, step
from tests.kafka.broker import HERE as KAFKA
from wem_refunds.topics import offsets_at

_HERE = Path(__file__).resolve().parent
# The collector for throughput, and a heap that never has to grow.
_JAVA = ["java", "-XX:+UseParallelGC", "-Xms1g", "-Xmx1g", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"]
_PARTITIONS, _SAMPLE = 4, 100_000


@cache
def _class_path(folder):
    jars = subprocess.check_output([KAFKA / "classpath", _HERE / "pom.xml"], text=True).strip()
    subprocess.run(["javac", "-cp", jars, "-d", folder / "classes", _HERE / "Windows.java"], check=True)
    return f"{folder / 'classes'}:{jars}"


def rate(connection, folder, readings, threads):
    """Events a second, of the two feeds that it reads."""
    admin, output = connection.admin(), f"streams-{uuid.uuid4().hex[:8]}"
    admin.create_topics([NewTopic(output, _PARTITIONS)])[output].result(60)
    feeds = connection.topic("metering"), connection.topic("outages")
    ends = offsets_at(admin, dict.fromkeys(feeds, _PARTITIONS))
    counts = [sum(ends[feed, partition] for feed in feeds) for partition in range(_PARTITIONS)]
    arguments = [connection.broker, connection.prefix, output, folder / output, threads, ",".join(map(str, counts))]
    command = [*_JAVA, "-cp", _class_path(folder), "Windows", *map(str, arguments)]
    seconds = float(subprocess.check_output(command, timeout=600))

    rows = sum(map(len, connection.read(output, range(_PARTITIONS))))
    assert rows == readings, f"Kafka Streams committed {rows:,} rows for {readings:,} readings"
    _check_sample(connection, output)
    for deleted in admin.delete_topics([output, f"{output}-windows-changelog"]).values():
        deleted.result(60)
    return sum(counts) / seconds


def _check_sample(connection, output):
    """The first rows of the first partition: of a full backlog, enough for outages to leave the window again."""

    def first_partition(topic):
        return (orjson.loads(message.value()) for messages in connection.read(topic, [0]) for message in messages)

    feeds = (first_partition(connection.topic(name)) for name in ("outages", "metering"))
    events, states = heapq.merge(*feeds, key=lambda event: number_of(event["interval"])), {}
    wanted = filter(None, (step(states.setdefault(event["facility"], {}), event) for event in events))
    for _, theirs, row in zip(range(_SAMPLE), first_partition(output), wanted, strict=False):
        assert _rounded(theirs) == _rounded(row), f"Kafka Streams gave {theirs}, and windows.py {row}"


def _rounded(row):
    return {name: round(value, 9) if isinstance(value, float) else value for name, value in row.items()}
