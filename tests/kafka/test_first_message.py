"""A producer's first message to a partition is delivered before its second is sent."""

from collections import Counter

from tests.support import at, reading
from wem_refunds.connectors.source.publisher import Publisher, prepare_feeds
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.rules.parameters import make_rules
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import TopicShape


class Watched:
    """Wraps a real producer. `first_flights` has, by partition, how many messages were sent before the first flush."""

    def __init__(self, real):
        self._real, self._unflushed, self.first_flights = real, Counter(), {}

    def __getattr__(self, name):
        return getattr(self._real, name)

    def produce(self, topic, value, key, partition, **options):
        self._real.produce(topic, value, key, partition, **options)
        self._unflushed[partition] += 1

    def flush(self, seconds):
        if not (waiting := self._real.flush(seconds)):
            self.first_flights = dict(self._unflushed) | self.first_flights
            self._unflushed.clear()
        return waiting


def test_both_producers_send_a_partitions_first_message_alone_and_keys_follow_kafkas_partitioner(cluster, monkeypatch):
    connection, topic, made = cluster.connection, cluster.connection.topic("metering"), []
    prepare_feeds(connection, TopicShape())
    plain, make = connection.producer(), Connection.producer
    monkeypatch.setattr(Connection, "producer", lambda *given: made.append(Watched(make(*given))) or made[-1])

    publisher = Publisher(connection)
    publisher.send(reading("COAL_1", 1, at(n)) for n in range(200))
    publisher.finish()
    for message in cluster.messages("metering"):
        plain.produce(topic, b"again", message.key())
    assert plain.flush(30) == 0
    assert set(Counter((m.key(), m.partition()) for m in cluster.messages("metering")).values()) == {2}

    writer = TransactionalProducer(WorkerSettings(connection, make_rules()), "writer", lambda: False)
    for partition in range(4):
        writer.send(topic, partition, ["key"] * 50, [b"value"] * 50)
    writer.flush()
    writer.commit()
    assert [producer.first_flights for producer in made] == [dict.fromkeys(range(4), 1)] * 2
