"""Feed topics that expire input, are deleted or gain partitions."""

import orjson
from confluent_kafka import TopicPartition

from tests.agents import mishaps
from tests.support import TIGHT_EVENING, metrics, outage, reading, replayed, wait_for, write_events
from wem_refunds.journal.file_marks import FileMark
from wem_refunds.kafka.groups import INTAKE, committed_by, group_observer

CORRECTION = outage("COAL_1", 80, revision=1)


def expected(tmp_path, *more):
    return replayed(tmp_path, write_events(tmp_path / "expected.jsonl", [*TIGHT_EVENING, *more]))


def test_input_that_expired_unread_is_a_rejection_and_a_warning_until_it_is_acknowledged(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    cluster.work()
    first = mishaps.end_of(cluster, "outages")
    mishaps.put(cluster, "outages", [("a", CORRECTION), ("b", CORRECTION)])
    mishaps.expire(cluster, "outages")

    worker = cluster.serving_worker()
    cluster.wait_until_settled()
    place = f"{cluster.connection.topic('outages')} partition 0 offsets {first} to {first + 1}"
    assert [row["source"] for row in cluster.rows("rejected")] == [place]
    assert "before they were read" in cluster.warnings()["WEM", "lost-input"]
    assert place in worker.log.read_text()
    assert metrics(worker.port)["warnings", "lost-input", "WEM"] == 2

    cluster.publish([CORRECTION])
    cluster.run("warnings", "--acknowledge", "lost-input")
    cluster.wait_until_settled()
    assert metrics(worker.port)["warnings", "lost-input", "WEM"] == 0
    assert cluster.exported() == expected(tmp_path, CORRECTION)


def test_a_running_worker_follows_a_widened_feed_and_makes_a_deleted_one_again(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    worker = cluster.serving_worker()
    cluster.wait_until_settled()
    mishaps.widen(cluster, "outages", 6)
    mishaps.put(cluster, "outages", [("a", CORRECTION)], partition=5)
    cluster.wait_until_settled()
    assert cluster.rows("rejected") == []

    positions = cluster.connection.topic("positions")
    admin = cluster.connection.admin()
    admin.delete_topics([positions])[positions].result()
    (rejection,) = wait_for(lambda: cluster.rows("rejected"), "the loss to be recorded")
    assert (rejection["source"], "was deleted" in rejection["reason"]) == (positions, True)
    more = reading("GAS_1", 250, revision=1)
    cluster.publish([more])
    cluster.wait_until_settled()
    assert cluster.exported() == expected(tmp_path, CORRECTION, more)
    assert worker.poll() is None


def test_new_input_at_offsets_that_were_already_read_is_not_skipped(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    cluster.work()
    (committed,) = committed_by(cluster.connection, INTAKE, ["outages"], cluster.connection.partitions())
    # As when a feed loses its end, and its sender carries on: the offset stays, and other messages take the places.
    mishaps.recreate(cluster, "outages", 1)
    mishaps.put(cluster, "outages", [("a", CORRECTION), *[("b", reading("PEAK_1", 0))] * 5])
    again = TopicPartition(committed.topic, 0, committed.offset, committed.metadata)
    group_observer(cluster.connection, INTAKE).commit(offsets=[again], asynchronous=False)
    cluster.work()
    assert "lost its end" in cluster.warnings()["WEM", "lost-input"]
    assert cluster.exported() == expected(tmp_path, CORRECTION)


def test_a_file_whose_other_part_never_comes_is_applied_with_a_warning(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING)
    producer, mark = cluster.connection.producer(), FileMark("WEM", "0" * 32, parts=2, closes=True)
    producer.produce(cluster.connection.topic("outages"), orjson.dumps(CORRECTION), headers=mark.headers())
    assert producer.flush(30) == 0
    cluster.work()
    assert "1 feed partition" in cluster.warnings()["WEM", "partial-file"]
    assert cluster.exported() == expected(tmp_path, CORRECTION)
