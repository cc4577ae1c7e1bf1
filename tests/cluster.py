"""One prefix on a real broker, with the workers that a test starts on it."""

from contextlib import suppress

import orjson
from confluent_kafka import KafkaException

from tests.kafka.ports import free_ports
from tests.support import COMMAND, ROOT, get, run, start, table_bytes, wait_for, write_events
from wem_refunds.agents.lag import LagMeter
from wem_refunds.kafka.connection import BrokerAwayError, Connection
from wem_refunds.topics import FEEDS, TopicShape, ensure_topics, offsets_at


def logged(process, text):
    """Wait until a background command has written this."""
    wait_for(lambda: text in process.log.read_text() or process.poll() is not None, repr(text))
    assert text in process.log.read_text()


class Cluster:
    def __init__(self, broker, prefix, folder):
        self.connection, self.folder = Connection(broker, prefix), folder
        self.options = ["--broker", broker, "--prefix", prefix]
        self.processes = []
        self._admin, self._lag_meter = self.connection.admin(), LagMeter(self.connection)

    def start(self, command, *arguments, env=None, program=COMMAND, cwd=ROOT):
        """A command in the background. Its output goes to the file `.log`."""
        log = self.folder / f"{command}-{len(self.processes)}.log"
        self.processes.append(start([command, *self.options, *arguments], log, env, program, cwd))
        return self.processes[-1]

    def serving_worker(self, *arguments):
        """A worker that is ready, with its web port as `.port`."""
        (port,) = free_ports(1)
        worker = self.start("worker", "--web-port", port, *arguments)
        worker.port = port
        wait_for(lambda: get(port, "/readyz")[0] == 200 or worker.poll() is not None, "the worker to be ready")
        assert worker.poll() is None, worker.log.read_text()
        return worker

    def run(self, command, *arguments, **options):
        return run(command, *self.options, *arguments, **options)

    def publish(self, events, *arguments):
        return self.run("publish", write_events(self.folder / "to-publish.jsonl", events), *arguments)

    def send(self, feed, values):
        """Messages exactly as given."""
        ensure_topics(self.connection, FEEDS, TopicShape())
        producer = self.connection.producer()
        for value in values:
            producer.produce(self.connection.topic(feed), orjson.dumps(value) if isinstance(value, dict) else value)
        assert producer.flush(30) == 0

    def work(self, *arguments, **options):
        return self.run("worker", "--until-idle", *arguments, **options)

    def exported(self, *arguments):
        self.run("export", "--out", self.folder / "exported", *arguments)
        return table_bytes(self.folder / "exported")

    def warnings(self):
        """Those that stand, as their messages by market and code."""
        rows = orjson.loads(self.run("warnings", "--json").stdout)["warnings"]
        return {(row["market"], row["code"]): row["message"] for row in rows}

    def versions(self, market="WEM"):
        return [own["version"] for own in self.rows("checkpoints") if own["market"] == market]

    def each_message(self, name):
        topic = self.connection.topic(name)
        partitions = range(self.connection.partitions(self._admin).get(topic, 0))
        return (message for messages in self.connection.read(topic, partitions) for message in messages)

    def messages(self, name):
        return list(self.each_message(name))

    def count(self, name):
        return sum(1 for _ in self.each_message(name))

    def rows(self, name):
        return [orjson.loads(message.value()) for message in self.messages(name)]

    def lag(self):
        with suppress(KafkaException, BrokerAwayError):
            return self._lag_meter.measure()

    def wait_for_end(self, name, offset):
        topic = self.connection.topic(name)
        wait_for(lambda: offsets_at(self._admin, {topic: 1})[topic, 0] >= offset, f"{topic} to reach {offset}")

    def wait_until_settled(self, seconds=120):
        wait_for(lambda: (lag := self.lag()) and lag.settled, "the workers to publish everything", seconds)

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
