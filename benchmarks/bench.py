"""What the measures share: a broker, scratch space, the table, and inputs that are made once."""

import json
import subprocess
import sys
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from confluent_kafka.admin import NewTopic

from benchmarks.backlogs import Backlog, simulator
from benchmarks.figures import Table
from benchmarks.processes import timed
from tests.support import COMMAND, ROOT
from wem_refunds.outputs.events import write_events
from wem_refunds.state import journal_state


@dataclass
class Bench:
    broker: str
    folder: Path
    table: Table
    runs: int
    loads: int
    scale: float
    quix_python: str | None

    def scaled(self, size, least=2):
        return max(least, round(size * self.scale))

    def days(self, years):
        return self.scaled(365 * years)

    def backlog(self, *markets):
        """Its topics are deleted when it is closed."""
        return closing(Backlog(self.broker, self.folder, markets))

    @cached_property
    def year(self):
        return Backlog(self.broker, self.folder, [simulator(self.days(1))])

    @cached_property
    def four_markets(self):
        """Half a year of each, and one on each journal partition."""
        codes = {journal_state.partition_of(f"M{n}", 4): f"M{n}" for n in range(20)}.values()
        return Backlog(self.broker, self.folder, [simulator(self.days(0.5), market=code) for code in codes])

    def events_file(self, years=1, facilities=70):
        path = self.folder / f"{years}-{facilities}.jsonl"
        if not path.exists():
            write_events(simulator(years * self.days(1), facilities).events(), path, lambda text: None)
        return path

    def replay_seconds(self, years=1, facilities=70):
        return timed([*COMMAND, "replay", self.events_file(years, facilities), "--out", self.folder / "tables"])


def peer_rate(name, cluster, events, python=sys.executable):
    """Events a second, of a peer in Python."""
    connection = cluster.connection
    if connection.topic("peer-rows") not in connection.partitions():
        create_topics(cluster, 4, "peer-rows")
    command = [python, "-m", f"benchmarks.peers.{name}", connection.broker, connection.prefix, str(events)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=300)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout.splitlines()[-1])
    return result["events"] / result["seconds"]


def create_topics(cluster, partitions, *names):
    admin = cluster.connection.admin()
    for created in admin.create_topics([NewTopic(cluster.connection.topic(n), partitions) for n in names]).values():
        created.result(60)
