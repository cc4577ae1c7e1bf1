"""What the measures share: a broker, scratch space, and ways to feed and time a worker."""

import json
import os
import subprocess
import sys
import time
import uuid
from contextlib import closing, contextmanager
from datetime import date, datetime
from functools import cached_property
from itertools import islice

import orjson
from confluent_kafka.admin import NewTopic

from tests.cluster import Cluster, logged
from tests.support import COMMAND, ROOT
from wem_refunds.agents.connection import produce_waiting
from wem_refunds.agents.publisher import prepare_feeds
from wem_refunds.agents.topics import TopicShape
from wem_refunds.engine.events import EVENT_CLASSES
from wem_refunds.outputs.events import write_events
from wem_refunds.simulator import Simulator

YEAR = 365
START = date(2016, 10, 1)


def simulator(days=YEAR, facilities=70, market="WEM"):
    return Simulator(1, facilities, days, START, market)


class Bench:
    def __init__(self, broker, folder, quix_python):
        self.broker, self.folder, self.quix_python = broker, folder, quix_python

    @contextmanager
    def cluster(self):
        prefix = uuid.uuid4().hex[:8]
        (self.folder / prefix).mkdir()
        with closing(Cluster(self.broker, prefix, self.folder / prefix)) as cluster:
            prepare_feeds(cluster.connection, TopicShape())
            yield cluster

    def events_file(self, days=YEAR, facilities=70):
        path = self.folder / f"{days}-{facilities}.jsonl"
        if not path.exists():
            write_events(simulator(days, facilities).events(), path, lambda text: None)
        return path

    def replay_seconds(self, days=YEAR, facilities=70):
        return timed([*COMMAND, "replay", self.events_file(days, facilities), "--out", self.folder / "tables"])

    @cached_property
    def year_replay_seconds(self):
        return sorted(self.replay_seconds() for _ in range(3))[1]

    def peer(self, name, cluster, events, python=sys.executable):
        """Events a second."""
        command = [python, "-m", f"benchmarks.peers.{name}", self.broker, cluster.connection.prefix, str(events)]
        done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
        assert done.returncode == 0, done.stderr
        result = json.loads(done.stdout.splitlines()[-1])
        return result["events"] / result["seconds"]


def timed(command):
    started = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.monotonic() - started


def create_topics(cluster, partitions, *names):
    admin = cluster.connection.admin()
    for created in admin.create_topics([NewTopic(cluster.connection.topic(n), partitions) for n in names]).values():
        created.result(60)


def send(cluster, producer, events):
    """One event a message, keyed by facility, which the peers' state needs. Gives the count."""
    count = 0
    for count, event in enumerate(events, 1):  # noqa: B007
        message = (
            cluster.connection.topic(EVENT_CLASSES[event["type"]].TOPIC),
            orjson.dumps(event),
            event.get("facility"),
        )
        produce_waiting(producer, lambda message=message: producer.produce(*message))
    producer.flush()
    return count


def send_backlog(cluster, events):
    events, producer = iter(events), cluster.connection.producer()
    return sum(iter(lambda: send(cluster, producer, islice(events, 50_000)), 0))


def log_times(worker, *messages):
    lines = (json.loads(line) for line in worker.log.read_text().splitlines() if line.startswith("{"))
    return [datetime.fromisoformat(line["time"]).timestamp() for line in lines if line["message"] in messages]


def working_seconds(*workers):
    """From the first worker's being ready to the last rows' being committed."""
    return max(t for w in workers for t in log_times(w, "published")) - min(
        t for w in workers for t in log_times(w, "ready")
    )


def ready_worker(cluster):
    """A running worker, and the seconds from its launch to its being ready."""
    launched = time.time()
    worker = cluster.start("worker", "--allow-future-metering")
    logged(worker, '"ready"')
    return worker, log_times(worker, "ready")[0] - launched


def resident_mb(process):
    with open(f"/proc/{process.pid}/statm") as file:  # noqa: PTH123
        return int(file.read().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6
