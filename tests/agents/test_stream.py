"""`publish`, `worker` and `export` on Apache Kafka."""

import json
import random
import subprocess
from collections import Counter

from confluent_kafka.admin import NewTopic

from tests.kafka.broker import CONSOLE_CONSUMER, CONSOLE_PRODUCER, TOOL
from tests.random_events import random_events
from tests.support import NOW, TIGHT_EVENING, at, only, outage, read_csv, reading, replayed, run, wait_for, write_events
from wem_refunds.simulator import Simulator


def test_shuffled_and_corrected_events_give_the_tables_that_replay_gives(cluster, tmp_path):
    events = [event for seed in (1, 2) for event in random_events(random.Random(seed))]
    for part in (events[:90], events[90:180], events[180:]):
        cluster.publish(part)
        cluster.work()
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "all.jsonl", events))


def test_kafkas_own_java_clients_can_feed_the_worker_and_read_its_results(cluster, java):
    connection, admin = cluster.connection, cluster.connection.admin()
    feeds = {"standing": (1, ("price", "facility")), "metering": (7, ("metering",)), "outages": (3, ("outage",))}
    wanted = [NewTopic(connection.topic(name), partitions) for name, (partitions, _) in feeds.items()]
    for created in admin.create_topics(wanted).values():
        created.result()
    for name, (_, types) in feeds.items():
        lines = "".join(f"{n}\t{json.dumps(e)}\n" for n, e in enumerate(TIGHT_EVENING) if e["type"] in types)
        producer = [TOOL, CONSOLE_PRODUCER, "--bootstrap-server", connection.broker, "--topic", connection.topic(name)]
        subprocess.run([*producer, "--property", "parse.key=true"], input=lines, text=True, check=True, timeout=120)
    assert len({message.partition() for message in cluster.messages("metering")}) > 1

    cluster.work()

    consumer = [TOOL, CONSOLE_CONSUMER, "--bootstrap-server", connection.broker, "--from-beginning"]
    consumer += ["--topic", connection.topic("refund-factors"), "--isolation-level", "read_committed"]
    consumer += ["--property", "print.key=true", "--max-messages", str(len(cluster.messages("refund-factors")))]
    lines = subprocess.run(consumer, capture_output=True, text=True, check=True, timeout=120).stdout.splitlines()
    latest = {key: json.loads(value) for key, value in (line.split("\t") for line in lines if "\t" in line)}
    assert {key: (row["refund_factor"], row["eligible"]) for key, row in latest.items()} == {
        f"WEM|{NOW}|COAL_1": (3.125, True),
        f"WEM|{NOW}|GAS_1": (3.125, True),
        f"WEM|{NOW}|PEAK_1": (3.125, False),
        f"WEM|{NOW}|WIND_1": (3.125, False),
    }


def test_a_worker_restarted_mid_stream_gives_the_tables_that_replay_gives(cluster, tmp_path):
    events = list(Simulator(facilities=12, days=45).events())
    third = len(events) // 3
    worker = cluster.start("worker", "--session-timeout", 2)
    cluster.publish(events[:third])
    wait_for(lambda: cluster.rows("checkpoints"), "the first checkpoint")
    worker.terminate()
    assert worker.wait(60) == 0, worker.log.read_text()
    assert "Rows written" in worker.log.read_text()

    worker, checkpoints = cluster.start("worker", "--session-timeout", 2), len(cluster.rows("checkpoints"))
    feeding = cluster.start("publish", write_events(tmp_path / "second.jsonl", events[third : 2 * third]))
    wait_for(lambda: len(cluster.rows("checkpoints")) > checkpoints, "another checkpoint")
    worker.kill()
    assert feeding.wait(60) == 0

    cluster.publish(events[2 * third :])
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "all.jsonl", events))
    assert (
        max(Counter((m.key(), json.loads(m.value())["version"]) for m in cluster.messages("refund-factors")).values())
        == 1
    )


def test_a_correction_restates_only_the_rows_that_it_changes(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    before = cluster.rows("refund-factors")
    # A duplicate, a reading that no rule uses, and an outage in an interval that has no results.
    cluster.publish([reading("GAS_1", 287.5), reading("WIND_1", 31, revision=1), outage("PEAK_1", 1, at(1))])
    cluster.work()
    assert cluster.rows("refund-factors") == before

    cluster.publish([{**TIGHT_EVENING[4], "retracted": True}], "--revision", "now")
    cluster.work()
    (withdrawn,) = cluster.rows("refund-factors")[len(before) :]
    assert withdrawn.pop("version") > before[-1]["version"]
    assert withdrawn == {"market": "WEM", "interval": NOW, "facility": "WIND_1", "status": "withdrawn"}
    assert b"WIND_1" not in cluster.exported()["factors"]


def test_readings_that_trickle_in_within_the_grace_give_one_complete_row(cluster):
    cluster.publish(TIGHT_EVENING[:-3])
    cluster.start("worker", "--grace", 600)
    wait_for(lambda: any(row["held"] == [NOW] for row in cluster.rows("checkpoints")), "the interval to be held")
    assert cluster.rows("intervals") == cluster.rows("statements") == []
    cluster.publish(TIGHT_EVENING[-3:])
    cluster.wait_until_settled()
    assert [row["status"] for row in cluster.rows("intervals")] == ["complete"]


def test_a_held_interval_survives_a_crash_and_is_published_though_the_feed_stays_quiet(cluster):
    cluster.publish(TIGHT_EVENING[:-3])
    worker = cluster.start("worker", "--grace", 600, "--session-timeout", 2)
    held = wait_for(lambda: [row for row in cluster.rows("checkpoints") if row["held"]], "the interval to be held")
    worker.kill()
    cluster.start("worker", "--grace", 0.5)
    (row,) = wait_for(lambda: cluster.rows("intervals"), "the interval to be released")
    assert (row["status"], row["missing"]) == ("provisional", ["GAS_1", "PEAK_1"])
    assert row["version"] > held[-1]["version"]


def test_until_idle_releases_held_intervals_before_it_exits(cluster):
    cluster.publish(TIGHT_EVENING[:-3])
    assert "Provisional intervals: 1" in cluster.work("--grace", 600).stdout
    assert [row["status"] for row in cluster.rows("intervals")] == ["provisional"]


def test_bad_messages_go_to_the_rejected_topic_and_cost_only_themselves(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING[:-2])
    array = json.dumps([TIGHT_EVENING[-2], reading("X", float("nan")), TIGHT_EVENING[-1]]).encode()
    cluster.send("metering", [None, b"", b"\xff\xfe", b"42", array, reading("GAS_1", 1, "2098-01-01T08:00")])
    assert "6 rejected" in cluster.work().stdout
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "good.jsonl", TIGHT_EVENING))
    rejected = read_csv(tmp_path / "exported/rejected.csv")
    assert sorted(row["reason"] for row in rejected) == [
        "an event must be a JSON object, not 42",
        "energy_mwh must be a finite number, not NaN",
        "interval: 2098-01-01T08:00 has not begun, so it cannot have been metered",
        "the event is not valid UTF-8, at byte 1",
        "the message is empty",
        "the message is empty",
    ]
    source = only(rejected, reason="energy_mwh must be a finite number, not NaN")["source"]
    assert source.startswith(f"{cluster.connection.topic('metering')} partition ")
    assert source.endswith(", event 2")


def test_export_says_so_when_no_worker_has_run(cluster, tmp_path):
    assert "no worker has run" in cluster.run("export", "--out", tmp_path, expect=2).stderr


def test_a_command_without_a_broker_address_names_the_option(tmp_path):
    assert "--broker" in run("export", "--out", tmp_path, expect=2).stderr
