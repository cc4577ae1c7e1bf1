"""A user's librdkafka properties are honoured or refused, and librdkafka's warnings reach the log."""

import logging
import re
import socket

import pytest
from confluent_kafka import KafkaError, KafkaException

from tests.support import ROOT, TIGHT_EVENING, run, wait_for
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.errors import RefundsError
from wem_refunds.kafka import client_logs
from wem_refunds.kafka.client_logs import ClientLog, Throttle
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.properties import FIXED


@pytest.fixture
def nowhere():
    """A local address that refuses connections."""
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unheard.getsockname()[1]}"


@pytest.fixture(autouse=True)
def fresh_throttle(monkeypatch):
    monkeypatch.setattr(client_logs, "_throttle", Throttle())


def connection(broker, *pairs):
    return KafkaOptions(broker, kafka_property=list(pairs)).connection()


def in_force(client, caplog):
    """The settings that librdkafka reports for a client, under `debug=conf`."""
    caplog.clear()
    wait_for(lambda: (client.poll(0.01), "client.software.name" in caplog.text)[1], "librdkafka to list its settings")
    client.poll(0.01)
    return dict(re.findall(r" ([a-z_.]+) = (\S+)", caplog.text))


@pytest.mark.parametrize(
    ("pairs", "reason"),
    [
        ("isolation.level=read_uncommitted", "anything but read_committed: aborted messages would count"),
        ("topic.request.required.acks=1", "acks cannot be set to anything but all"),
        ("topic.auto.commit.enable=true", "enable.auto.commit cannot be set"),
        ("topic.auto.offset.reset=latest", "passed over unnoticed"),
        ("metadata.broker.list=127.0.0.1:1", "give --broker"),
        ("session.timeout.ms=9000", "--session-timeout"),
        ("group.protocol=consumer", "anything but classic"),
        ("allow.auto.create.topics=true", "default retention"),
        ("error_cb=x", "for a program to set"),
        ("linger.ms=1 queue.buffering.max.ms=2", "given twice"),
    ],
)
def test_a_property_that_correctness_rests_on_is_refused_under_any_name(nowhere, pairs, reason):
    with pytest.raises(RefundsError, match=reason):
        connection(nowhere, *pairs.split())


def test_a_users_tuning_overrides_our_default_in_every_client(nowhere, caplog):
    tuning = ["topic.compression.codec=gzip", "queue.buffering.max.ms=7", "topic.delivery.timeout.ms=9000"]
    tuning += ["fetch.wait.max.ms=77", "fetch.message.max.bytes=4096", "message.max.bytes=5000000"]
    tuning += ["topic.metadata.refresh.interval.ms=1234", "reconnect.backoff.ms=2000"]
    harmless = ["acks=-1", "enable.idempotence=TRUE", "isolation.level=read_committed", f"bootstrap.servers={nowhere}"]
    configured = connection(nowhere, "debug=conf", *tuning, *harmless)

    producer = in_force(configured.producer({"compression.type": "zstd", "message.timeout.ms": 30_000}), caplog)
    assert (producer["compression.codec"], producer["queue.buffering.max.ms"]) == ("gzip", "7")
    assert (producer["message.timeout.ms"], producer["enable.idempotence"]) == ("9000", "true")
    consumer = in_force(
        configured.consumer({"fetch.wait.max.ms": 10, "topic.metadata.refresh.interval.ms": 30_000}), caplog
    )
    assert (consumer["fetch.wait.max.ms"], consumer["fetch.message.max.bytes"]) == ("77", "4096")
    assert (consumer["topic.metadata.refresh.interval.ms"], consumer["group.protocol"]) == ("1234", "classic")


def test_a_users_property_that_conflicts_with_ours_is_refused_unless_it_is_tuning(nowhere):
    with pytest.raises(RefundsError, match=r"check\.crcs cannot be set"):
        connection(nowhere, "check.crcs=true").consumer({"check.crcs": False})
    with pytest.raises(RefundsError, match="named by --prefix"):
        Connection(nowhere, properties={"transactional.id": "mine"})


def test_the_manual_lists_every_refused_property():
    page = (ROOT / "docs/operating.md").read_text()
    assert [name for name in FIXED if f"`{name}`" not in page] == []


def test_a_broker_that_is_away_is_logged_once_for_many_clients_even_if_nobody_polls(nowhere, caplog):
    for _ in range(4):
        with pytest.raises(KafkaException):
            Connection(nowhere).admin().list_topics(timeout=0.1)
    wait_for(lambda: caplog.records, "the clients to be dropped")
    (line,) = caplog.records
    assert line.levelno == logging.ERROR and nowhere in line.message and "Connection refused" in line.message


def test_a_flood_is_cut_short_and_counted_and_another_kind_still_shows():
    now = [0]
    throttle = Throttle(lambda: now[0])
    assert sum(bool(throttle.admitted("FAIL", "x" * length)) for length in range(1, 101)) == 5
    assert throttle.admitted("REQTMOUT", "slow") == "slow"
    now[0] = 60
    assert throttle.admitted("FAIL", "x") == "x (95 more of this kind were left out)"


def test_an_error_that_is_not_a_line_of_the_log_is_logged_without_secrets(nowhere, caplog):
    told, configured = [], Connection(nowhere, properties={"sasl.password": "hunter2"})
    ClientLog(configured._redacted, also_tell=told.append).error(
        KafkaError(KafkaError._AUTHENTICATION, "no token for hunter2")
    )
    assert caplog.messages == ["librdkafka FAIL: no token for [secret]"] and len(told) == 1


def test_commands_are_silent_on_a_healthy_cluster_with_producer_only_and_consumer_only_properties(cluster, tmp_path):
    one_sided = ["--kafka-property", "linger.ms=5", "--kafka-property", "fetch.min.bytes=1"]
    said = [
        cluster.publish(TIGHT_EVENING, *one_sided),
        cluster.work(*one_sided),
        cluster.run("export", "--out", tmp_path / "out", *one_sided),
    ]
    assert [line for done in said for line in done.stderr.splitlines() if "librdkafka" in line] == []
    refused = run("export", *cluster.options, "--out", tmp_path, "--kafka-property", "group.id=mine", expect=2)
    assert refused.stderr == "error: the Kafka property group.id cannot be set: groups are named by --prefix\n"
