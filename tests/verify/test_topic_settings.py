"""Topics' settings and replication: how topics are created, which problems are reported, and their repair."""

import json
import subprocess
from concurrent.futures import Future
from contextlib import closing
from types import SimpleNamespace

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewTopic

from tests.cluster import Cluster
from tests.kafka.broker import REASSIGN_PARTITIONS, TOOL
from tests.kafka.trio import start_together
from tests.support import TIGHT_EVENING, replayed, wait_for, write_events
from wem_refunds.kafka.connection import BrokerAwayError, Connection
from wem_refunds.topics import SETTINGS, TopicShape, ensure_topics
from wem_refunds.verify.topic_settings import mend_settings, reassignment, setting_problems

FOR_EVER = {"retention.ms": "-1"}
# A topic, how someone made it, what must be said of it, and whether that loses data.
BADLY_MADE = [
    ("journal", FOR_EVER | {"cleanup.policy": "compact"}, "cleanup.policy=compact", True),
    ("checkpoints", {}, "retention.ms=604800000", True),
    ("statements", {}, "cleanup.policy=delete and retention.ms=604800000", True),
    ("warnings", FOR_EVER | {"cleanup.policy": "compact,delete", "retention.bytes": "9"}, "retention.bytes=9", True),
    ("months", {"cleanup.policy": "compact"}, "months may be compacted", False),
    ("refund-factors", FOR_EVER, "kept for ever", False),
    ("rejected", {}, "retention.ms=604800000", False),
    ("codes", {}, "cleanup.policy=delete", False),
    ("metering", FOR_EVER, "message.timestamp.type=CreateTime", False),
    ("outages", SETTINGS["outages"] | {"retention.ms": "604800000"}, "retention.ms=604800000", False),
    ("standing", SETTINGS["standing"] | {"cleanup.policy": "compact"}, "cleanup.policy=compact", False),
    ("forecasts", SETTINGS["forecasts"] | {"unclean.leader.election.enable": "true"}, "unclean", False),
    ("spare-forecasts", SETTINGS["spare-forecasts"] | {"min.insync.replicas": "2"}, "more than its copies", False),
]


def test_each_bad_setting_is_named_and_mended_and_our_own_topics_have_none(broker, prefix):
    connection = Connection(broker, prefix)
    assert setting_problems(connection) == mend_settings(connection, TopicShape()) == []
    admin = connection.admin()
    wanted = [NewTopic(connection.topic(name), 1, config=config) for name, config, *_ in BADLY_MADE]
    for answer in admin.create_topics(wanted).values():
        answer.result(30)
    ensure_topics(connection, SETTINGS, TopicShape(partitions=1))

    problems = {problem.topic: problem for problem in setting_problems(connection)}
    assert problems.keys() == {topic.topic for topic in wanted}
    for name, _, cause, loses_data in BADLY_MADE:
        problem = problems[connection.topic(name)]
        assert cause in problem.text
        assert "`wem-refunds repair`" in problem.text
        assert problem.loses_data == loses_data, problem

    done = mend_settings(connection, TopicShape())
    assert len(done) == len(BADLY_MADE)
    assert f"set retention.ms=-1 on {prefix}.checkpoints" in done
    wait_for(lambda: setting_problems(connection) == [], "the settings to be mended")
    assert reassignment(connection, TopicShape()) is None


def test_a_broker_that_is_down_at_the_first_start_costs_no_copy_in_silence(trio, tmp_path, caplog):
    def said(connection, *shape):
        return "\n".join(problem.text for problem in setting_problems(connection, *shape))

    # The third broker has never started, so Kafka cannot give it copies.
    start_together(trio.brokers[:2])
    hasty, two_copies = Connection(trio.address, "hasty"), TopicShape(partitions=2, replication=2)
    wait_for(lambda: len(hasty.admin().list_topics(timeout=10).brokers) == 2, "two brokers")
    with pytest.raises(BrokerAwayError, match="Start every broker, or give --replication 2"):
        ensure_topics(hasty, ["journal"], TopicShape())
    assert hasty.partitions() == {}
    ensure_topics(hasty, ["journal"], two_copies)
    assert "created hasty.journal with replication 2 and min.insync.replicas=1" in caplog.text

    trio.brokers[2].start()
    wait_for(lambda: "hasty.journal has 2 of the 3 copies" in said(hasty), "the missing copy to be named")
    assert "min.insync.replicas=1" in said(hasty)
    assert (said(hasty, two_copies), reassignment(hasty, two_copies)) == ("", None)
    plan = tmp_path / "plan.json"
    plan.write_text(json.dumps(reassignment(hasty, TopicShape())))
    where = ["--bootstrap-server", trio.address, "--reassignment-json-file", plan]
    subprocess.run([TOOL, REASSIGN_PARTITIONS, *where, "--execute"], check=True, timeout=120)
    wait_for(lambda: "copies" not in said(hasty), "the third copy")
    assert mend_settings(hasty, TopicShape()) == ["set min.insync.replicas=2 on hasty.journal"]
    wait_for(lambda: not said(hasty), "no problem to be left")

    # Now it is only down, and gets its copies when it is back.
    trio.brokers[2].stop()
    with closing(Cluster(trio.address, "wem", tmp_path)) as cluster:
        cluster.publish(TIGHT_EVENING, "--partitions", 1)
        cluster.work("--partitions", 1)
        assert "wem.journal has copies out of sync in partition 0: start broker 3" in said(cluster.connection)
        assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "e.jsonl", TIGHT_EVENING))
        trio.brokers[2].start()
        wait_for(lambda: not said(cluster.connection), "three copies of everything, with two needed for a write")


def answer(value=None, error=None):
    future = Future()
    future.set_exception(KafkaException(KafkaError(error))) if error else future.set_result(value)
    return future


@pytest.mark.parametrize(
    ("brokers", "offsets_copies", "made"),
    [
        *[(1, 1, (1, "1")), (2, 2, (2, "1")), (3, 3, (3, "2")), (9, 3, (3, "2"))],
        *[(1, 3, None), (1, 2, None), (2, 3, None)],
        *[(1, "hidden", (1, "1")), (2, "hidden", None), (3, "hidden", (3, "2"))],
    ],
)
def test_new_topics_are_replicated_to_suit_the_cluster(monkeypatch, brokers, offsets_copies, made):
    created = []

    def create_topics(wanted, **_):
        (topic,) = wanted
        if topic.replication_factor > brokers:
            return {topic.topic: answer(error=KafkaError.INVALID_REPLICATION_FACTOR)}
        created.append(topic)
        return {topic.topic: answer()}

    settings = {"offsets.topic.replication.factor": SimpleNamespace(value=offsets_copies)}
    refusal = KafkaError.CLUSTER_AUTHORIZATION_FAILED if offsets_copies == "hidden" else None
    admin = SimpleNamespace(
        list_topics=lambda timeout: SimpleNamespace(brokers=range(brokers)),
        create_topics=create_topics,
        describe_configs=lambda asked: {asked[0]: answer(settings, refusal)},
    )
    monkeypatch.setattr(Connection, "admin", lambda self: admin)
    monkeypatch.setattr(Connection, "partitions", lambda self, admin: {topic.topic: 4 for topic in created})
    if made:
        ensure_topics(Connection("unused"), ["journal"], TopicShape())
    else:
        with pytest.raises(BrokerAwayError, match=f"--replication {brokers}"):
            ensure_topics(Connection("unused"), ["journal"], TopicShape())
    assert [(own.replication_factor, own.config["min.insync.replicas"]) for own in created] == [made] * bool(made)
