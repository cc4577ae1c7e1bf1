"""Two rare librdkafka failures, simulated on a real producer: fencing during a flush, and a report with no offset."""

from types import SimpleNamespace

import pytest
from confluent_kafka import OFFSET_INVALID, KafkaError, KafkaException

from wem_refunds.kafka.connection import BrokerAwayError, Connection
from wem_refunds.kafka.transactions import TransactionalProducer
from wem_refunds.rules.parameters import make_rules
from wem_refunds.settings import WorkerSettings
from wem_refunds.topics import TopicShape, ensure_topics


class Staged:
    def __init__(self, real):
        self.real = real

    def __getattr__(self, name):
        return getattr(self.real, name)


class FencedWhileReporting(Staged):
    def flush(self, seconds):
        raise SystemError("a result with an exception set") from KafkaException(KafkaError(KafkaError._FENCED))


class ReportingNoOffset(Staged):
    def produce(self, topic, value, key, partition, on_delivery):
        def report(error, message):
            told = {"topic": message.topic, "partition": message.partition, "value": message.value}
            on_delivery(error, SimpleNamespace(**told, offset=lambda: OFFSET_INVALID))

        self.real.produce(topic, value, key, partition, on_delivery=report)


@pytest.mark.parametrize(
    ("stage", "error", "words"),
    [(FencedWhileReporting, KafkaException, "_FENCED"), (ReportingNoOffset, BrokerAwayError, "did not say where")],
)
def test_a_rare_client_failure_becomes_an_error_that_an_agent_restarts_from(cluster, monkeypatch, stage, error, words):
    connection, make = cluster.connection, Connection.producer
    ensure_topics(connection, ["journal"], TopicShape(1))
    monkeypatch.setattr(Connection, "producer", lambda *given: stage(make(*given)))
    writer = TransactionalProducer(WorkerSettings(connection, make_rules()), "writer", lambda: False)
    with pytest.raises(error, match=words):
        writer.send(connection.topic("journal"), 0, ["key"], [b"value"])
    assert writer.ends == {}
    writer.abandon()
