"""Warnings on Apache Kafka: the topic, the metric, the log, and acknowledging one."""

import json

from tests.cluster import logged
from tests.feeds.march import CLEAN, EVENING, STEAM_RUNS, saved_in, scada
from tests.support import TIGHT_EVENING, get, only, outage, read_csv, reading, run, wait_for


def without_sources(folder):
    return [row | {"sources": ""} for row in read_csv(folder / "warnings.csv")]


def test_a_warning_is_published_exported_counted_and_withdrawn_with_its_cause(cluster, tmp_path):
    paths = saved_in(tmp_path / "in", CLEAN | {"scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", ""))})
    cluster.run("publish", *paths, "--strict", expect=1)
    assert "[missing-readings]" in cluster.work("--strict", expect=1).stderr
    run("replay", *paths, "--out", tmp_path / "replayed")
    for when in ([], ["--as-at", "latest"]):
        cluster.run("export", "--out", tmp_path / "exported", *when, "--strict", expect=1)
        assert without_sources(tmp_path / "exported") == without_sources(tmp_path / "replayed") != []
        assert only(read_csv(tmp_path / "exported/warnings.csv"), code="blank-value")["sources"].endswith("csv line 3")

    sent, worker = cluster.rows("warnings"), cluster.serving_worker()
    assert 'wem_refunds_warnings{code="missing-readings",market="WEM"} 1.0' in get(worker.port, "/metrics")[1]
    cluster.publish([reading("TURBINE", 100, EVENING)])
    withdrawn = only(wait_for(lambda: cluster.rows("warnings")[len(sent) :], "the withdrawal"))
    assert (withdrawn["code"], withdrawn["status"]) == ("missing-readings", "withdrawn")
    assert withdrawn["version"] > sent[-1]["version"]

    cluster.wait_until_settled()
    assert [row["code"] for row in json.loads(cluster.run("warnings", "--json").stdout)["warnings"]] == ["blank-value"]
    assert "It has: blank-value" in cluster.run("warnings", "--acknowledge", "no-price", expect=2).stderr
    cluster.run("warnings", "--acknowledge", "blank-value", "--note", "sent by hand")
    cluster.wait_until_settled()
    cluster.run("warnings", "--strict")
    cluster.run("export", "--out", tmp_path / "exported", "--strict", "--participant", "KARRI")
    assert [row["participant"] for row in read_csv(tmp_path / "exported/statements.csv")] == ["KARRI"]


def test_a_senders_slips_are_named_by_topic_and_offset(cluster):
    cluster.publish(TIGHT_EVENING)
    worker = cluster.start("worker")
    cluster.wait_until_settled()
    cluster.send("outages", [outage("COAL_1", 80, revison=1)])
    logged(worker, '"code": "conflict"')
    cluster.wait_until_settled()
    standing = json.loads(cluster.run("warnings", "--json").stdout)["warnings"]
    topic = cluster.connection.topic("outages")
    places = {
        json.loads(m.value())["mw"]: f"{topic} partition {m.partition()} offset {m.offset()}"
        for m in cluster.messages("outages")
    }
    assert only(standing, code="conflict")["sources"] == [places[100], places[80]]
    assert only(standing, code="ignored-column")["sources"] == [places[80]]


def test_a_restart_sends_no_warning_again_but_mends_a_topic_that_lacks_them(cluster):
    cluster.publish(TIGHT_EVENING[:-2])
    cluster.work()
    sent, checkpoints = cluster.rows("warnings"), cluster.count("checkpoints")
    cluster.work()
    assert (cluster.rows("warnings"), cluster.count("checkpoints")) == (sent, checkpoints)

    admin, topic, factors = (
        cluster.connection.admin(),
        cluster.connection.topic("warnings"),
        cluster.count("refund-factors"),
    )
    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: topic not in cluster.connection.partitions(), "the topic to go")
    assert "warnings is missing" in cluster.run("export", "--out", cluster.folder, expect=2).stderr
    cluster.work()
    again = only(cluster.rows("warnings"))
    assert again.pop("version") > sent[-1].pop("version")
    assert (again, cluster.count("refund-factors")) == (sent[-1], 2 * factors)
