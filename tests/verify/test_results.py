"""Result topics and checkpoints are derived, so whatever they lose is sent again."""

import signal
from contextlib import closing

import orjson
import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic

from tests.agents import mishaps
from tests.cluster import Cluster
from tests.faults.run import start_trapped
from tests.kafka.broker import Broker
from tests.support import TIGHT_EVENING, at, metrics, outage, reading, replayed, wait_for, write_events
from wem_refunds.journal.entries import partition_of
from wem_refunds.kafka.groups import MARKET, group_observer
from wem_refunds.topics import TopicShape, ensure_topics

WEM = partition_of("WEM", 4)
CORRECTION = outage("COAL_1", 80, revision=1)


def expected(tmp_path, *more):
    return replayed(tmp_path, write_events(tmp_path / "expected.jsonl", [*TIGHT_EVENING, *more]))


def test_republish_sends_every_row_under_a_new_version_and_withdraws_any_other(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    stray = cluster.rows("statements")[0] | {"participant": "NOBODY"}
    mishaps.put(cluster, "statements", [("WEM|2022-11|NOBODY", stray)], WEM)
    mishaps.delete(cluster, "months")
    assert "republish" in cluster.run("export", "--out", tmp_path / "x", expect=2).stderr

    # With no worker running, and then with one.
    for _ in range(2):
        before, rows = cluster.versions(), cluster.count("refund-factors")
        said = cluster.run("republish").stdout
        assert cluster.versions()[-1] > before[-1] and f"as version {cluster.versions()[-1]}" in said
        assert cluster.count("refund-factors") == rows + 4
        assert cluster.exported() == expected(tmp_path)
        if not cluster.processes:
            cluster.serving_worker()
    assert "no market NOWHERE" in cluster.run("republish", "--market", "nowhere", expect=2).stderr


def test_a_running_worker_sends_again_what_a_topic_loses(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    worker, admin = cluster.serving_worker(), cluster.connection.admin()
    cluster.wait_until_settled()
    for number, name in enumerate(("statements", "checkpoints"), 1):
        admin.delete_topics([cluster.connection.topic(name)])
        wait_for(lambda n=number: worker.log.read_text().count('"published"') > n, f"{name} to be sent again")
        assert cluster.exported() == expected(tmp_path)
    assert "statements was deleted" in worker.log.read_text()


def test_a_topic_that_was_made_again_and_has_grown_past_the_checkpoint_is_still_noticed(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    mishaps.recreate(cluster, "statements", 4)
    mishaps.put(cluster, "statements", [("junk", b"junk")] * 10, WEM)
    assert "will be sent again" in cluster.work().stderr
    assert cluster.exported() == expected(tmp_path)


def test_a_row_that_was_lost_and_then_ceased_to_exist_is_withdrawn_for_those_who_had_read_it(cluster):
    forecast = {"type": "forecast", "interval": at(5), "load_mw": 1000}
    cluster.publish([*TIGHT_EVENING, forecast])
    cluster.work()
    cluster.publish([forecast | {"retracted": True, "revision": 1}])
    # The retraction is in the journal, and unpublished, when the topic goes.
    assert start_trapped(cluster, trap="market-offsets-sent SIGKILL").wait(120) == -signal.SIGKILL
    mishaps.delete(cluster, "spare-forecasts")
    cluster.work()
    assert [(row["interval"], row["status"]) for row in cluster.rows("spare-forecasts")] == [(at(5), "withdrawn")]


def test_export_refuses_while_a_topic_that_was_made_again_is_being_refilled(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    later = [(own.key(), orjson.loads(own.value()) | {"version": 99}) for own in cluster.messages("statements")]
    mishaps.recreate(cluster, "statements", 4)
    mishaps.put(cluster, "statements", later * 2, WEM)
    assert "was deleted and made again" in cluster.run("export", "--out", tmp_path / "x", expect=2).stderr


def test_a_topic_that_expires_rows_is_refused_until_it_is_mended(cluster, tmp_path):
    admin, topic = cluster.connection.admin(), cluster.connection.topic("statements")
    admin.create_topics([NewTopic(topic, 4, config={"cleanup.policy": "delete"})])[topic].result()
    cluster.publish(TIGHT_EVENING)
    said = cluster.work(expect=2).stderr
    assert "cleanup.policy=delete" in said and "wem-refunds repair" in said
    assert "cleanup.policy=compact" in cluster.run("repair").stdout
    cluster.work()

    mishaps.expire(cluster, "statements", WEM)
    cluster.run("repair")
    assert "statements was deleted, or has lost rows" in cluster.work().stderr
    assert cluster.exported() == expected(tmp_path)
    assert "sent again" not in cluster.work().stderr


def test_widening_moves_no_row_and_no_checkpoint(cluster, tmp_path):
    assert WEM > 0
    ensure_topics(cluster.connection, ["checkpoints", "statements"], TopicShape(partitions=1))
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    for name in ("checkpoints", "statements"):
        mishaps.widen(cluster, name, 4)
    cluster.publish([CORRECTION])
    cluster.work()
    assert {own.partition() for name in ("checkpoints", "statements") for own in cluster.messages(name)} == {0}
    assert cluster.exported() == expected(tmp_path, CORRECTION)


@pytest.mark.parametrize("moved", ["back", "forward"])
def test_an_offset_that_someone_reset_neither_repeats_nor_skips_a_version(cluster, tmp_path, moved):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    cluster.publish([CORRECTION])
    cluster.work()
    if moved == "forward":
        # As if the last version had never been published.
        first = cluster.messages("checkpoints")[0]
        mishaps.recreate(cluster, "checkpoints", 4)
        mishaps.put(cluster, "checkpoints", [(first.key(), first.value())], WEM)
    offset = 0 if moved == "back" else mishaps.end_of(cluster, "journal", WEM)
    place = TopicPartition(cluster.connection.topic("journal"), WEM, offset)
    group_observer(cluster.connection, MARKET).commit(offsets=[place], asynchronous=False)
    assert ("sent again" in cluster.work().stderr) == (moved == "forward")
    assert cluster.versions() == sorted(set(cluster.versions()))
    assert cluster.exported() == expected(tmp_path, CORRECTION)


def test_withdrawn_rows_get_a_tombstone_only_if_asked_and_compaction_then_drops_them(java, tmp_path):
    gone, back = reading("COAL_1", 1, at(1)), reading("COAL_1", 1, at(2))
    with (
        Broker(tmp_path / "kafka", properties={"log.cleaner.backoff.ms": "200"}) as broker,
        closing(Cluster(broker.address, "wem", tmp_path)) as cluster,
    ):
        for events in (
            [*TIGHT_EVENING, gone, back],
            [own | {"retracted": True, "revision": 1} for own in (gone, back)],
        ):
            cluster.publish(events)
            cluster.work()
        cluster.publish([back | {"revision": 2}])
        cluster.work()
        assert all(own.value() for own in cluster.messages("intervals"))

        worker = cluster.serving_worker("--forget-withdrawn", 0)
        tombstones = wait_for(lambda: [own.key() for own in cluster.messages("intervals") if not own.value()], "one")
        assert tombstones == [f"WEM|{at(1)}".encode()]
        assert cluster.exported() == expected(tmp_path, back)

        hurried = {
            "min.compaction.lag.ms": 0,
            "delete.retention.ms": 0,
            "segment.ms": 1,
            "min.cleanable.dirty.ratio": 0,
        }
        changes = [ConfigEntry(n, str(v), incremental_operation=AlterConfigOpType.SET) for n, v in hurried.items()]
        admin = cluster.connection.admin()
        admin.incremental_alter_configs([ConfigResource("topic", "wem.intervals", incremental_configs=changes)])
        revisions = iter(range(3, 1000))

        def compacted():
            # Only a segment that has been closed is compacted.
            revision = next(revisions)
            cluster.send("outages", [orjson.dumps(outage("COAL_1", revision / 10, revision=revision))])
            return tombstones[0] not in {own.key() for own in cluster.messages("intervals")}

        wait_for(compacted, "compaction")
        cluster.wait_until_settled()
        worker.terminate()
        assert worker.wait(60) == 0
        assert "sent again" not in worker.log.read_text() + cluster.work().stderr
        cluster.run("repair")
        cluster.run("verify")


def test_a_worker_finds_a_difference_in_the_background(cluster):
    cluster.publish(TIGHT_EVENING)
    worker = cluster.serving_worker("--verify-every", 0.1)
    wait_for(lambda: metrics(worker.port).get(("verify_differences", "WEM")) == 0, "a clean check")
    forged = cluster.rows("statements")[0] | {"net": "1.00"}
    mishaps.put(cluster, "statements", [(f"WEM|2022-11|{forged['participant']}", forged)], WEM)
    wait_for(lambda: metrics(worker.port)["verify_differences", "WEM"], "the difference")
    assert metrics(worker.port)["verified_rows_total",] >= 9
    assert "wem-refunds republish" in worker.log.read_text()
