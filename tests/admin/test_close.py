"""Closing months on Kafka."""

import json
import sys
from contextlib import closing

from tests.agents import mishaps
from tests.billing.months import SECOND_TRIP, THIRD_TRIP, assert_adjustments_add_up, by_participant, november
from tests.cluster import Cluster
from tests.support import metrics, read_csv, wait_for
from wem_refunds.billing.runs import statements_of
from wem_refunds.state.books import published_books

DYING = [sys.executable, "-m", "tests.admin.dying_closer"]


def worked(cluster, events, *options):
    cluster.publish(events, "--partitions", 1)
    cluster.work("--partitions", 1, *options)


def close(cluster, *options, expect=0):
    return json.loads(cluster.run("close", "2022-11", "--json", *options, expect=expect).stdout)


def exported_runs(cluster):
    cluster.exported()
    return read_csv(cluster.folder / "exported/runs.csv")


def nets_calculated_again(cluster):
    books, _ = published_books(cluster.connection, "WEM")
    return [statements_of(books.market_at(run), run.month)["ALPHA"]["net"] for run in books.runs]


def test_close_waits_for_what_was_sent_and_several_at_once_issue_one_run(cluster):
    worked(cluster, november())
    cluster.publish([SECOND_TRIP])
    said = cluster.run("close", "2022-11", "--wait-seconds", 0, expect=2).stderr
    assert "that no worker has read. No worker is running" in said

    closers = [cluster.start("close", "2022-11", "--json", "--wait-seconds", 200) for _ in range(3)]
    worker = cluster.serving_worker()
    assert [closer.wait(200) for closer in closers] == [0] * 3
    outcomes = [json.loads(closer.log.read_text())["outcome"] for closer in closers]
    assert sorted(outcomes) == ["issued", "unchanged", "unchanged"]
    assert by_participant(cluster.rows("settlement-runs")) == {"ALPHA": -5000, "BETA": 5000, "GAMMA": 0}
    assert cluster.count("settlement-runs") == 3

    owed = "unbilled_dollars", "WEM", "2022-11", "by_participants"
    assert metrics(worker.port)[owed] == 0
    cluster.publish([THIRD_TRIP])
    (draft,) = json.loads(cluster.run("unbilled", "--json", "--strict").stdout)["months"]
    assert by_participant(draft["rows"])["ALPHA"] == -2500
    assert ["2022-11-17" in cause for cause in draft["causes"]] == [True]
    wait_for(lambda: metrics(worker.port)[owed] == 2500, "the metric")


def test_a_close_that_is_killed_on_either_side_of_its_commit_is_safe_to_run_again(cluster):
    worked(cluster, november())
    assert cluster.start("close", "2022-11", env={"DIES": "before"}, program=DYING).wait(200) == -9
    assert close(cluster)["outcome"] == "issued"

    worked(cluster, [SECOND_TRIP])
    assert cluster.start("close", "2022-11", env={"DIES": "after"}, program=DYING).wait(200) == -9
    again = close(cluster)
    assert (again["outcome"], again["run"]) == ("unchanged", 2)

    worked(cluster, [THIRD_TRIP])
    misinformed = cluster.start("close", "2022-11", env={"DIES": "never"}, program=DYING)
    assert misinformed.wait(200) == 0
    assert "Issued run 3" in misinformed.log.read_text()
    assert [row["run"] for row in cluster.rows("settlement-runs")] == [1, 1, 1, 2, 2, 2, 3, 3, 3]


def test_runs_are_the_same_under_new_rules_and_after_each_of_two_restores(cluster, tmp_path):
    rules, backup = tmp_path / "rules.toml", tmp_path / "backup.jsonl.gz"
    rules.write_text("max_factor = 2\n")
    worked(cluster, november())
    close(cluster)
    first = exported_runs(cluster)
    worked(cluster, [SECOND_TRIP], "--rules", rules)
    assert exported_runs(cluster) == first
    assert "the rules changed" in close(cluster)["causes"][0]
    both = exported_runs(cluster)
    cluster.run("backup", "--out", backup)

    with closing(Cluster(cluster.connection.broker, f"{cluster.connection.prefix}-2", tmp_path)) as restored:
        restored.run("publish", backup, "--partitions", 1)
        worked(restored, [THIRD_TRIP])
        assert exported_runs(restored) == both
        assert ["2022-11-17" in cause for cause in close(restored)["causes"]] == [True]
        assert nets_calculated_again(restored) == [-2500, -3200, -4800]
        all_three = exported_runs(restored)
        restored.run("backup", "--out", backup)

    with closing(Cluster(cluster.connection.broker, f"{cluster.connection.prefix}-3", tmp_path)) as restored:
        restored.run("publish", backup, "--partitions", 1)
        restored.work("--partitions", 1)
        assert exported_runs(restored) == all_three
        assert nets_calculated_again(restored) == [-2500, -3200, -4800]
    assert_adjustments_add_up(all_three)


def test_runs_outlast_the_loss_of_their_topic_or_of_the_journal(cluster, tmp_path):
    worked(cluster, november())
    close(cluster, "--note", "First")
    worked(cluster, [SECOND_TRIP])
    close(cluster)
    billed, row = exported_runs(cluster), cluster.rows("settlement-runs")[0]

    forged = [("WEM|2022-11|1|ALPHA", row | {"net": "-1.00"}), ("WEM|2022-11|9|ALPHA", row | {"run": 9})]
    mishaps.put(cluster, "settlement-runs", [*forged, ("WEM|2022-11|2|BETA", None)])
    said = cluster.run("verify", expect=1).stdout
    assert "runs WEM|2022-11|1|ALPHA: net is -1.00 on the topic, but -2500.00 from the journal" in said
    assert "runs WEM|2022-11|9|ALPHA: an extra row" in said
    assert "runs WEM|2022-11|2|BETA: the row is missing" in said

    mishaps.delete(cluster, "settlement-runs")
    assert "republish" in cluster.run("export", "--out", tmp_path / "x", expect=2).stderr
    cluster.run("republish")
    assert exported_runs(cluster) == billed

    mishaps.delete(cluster, "journal")
    assert "wem-refunds repair" in cluster.run("close", "2022-11", expect=2).stderr
    assert "run 2 of 2022-11, issued at" in cluster.run("repair", "--partitions", 1).stdout
    worked(cluster, [THIRD_TRIP])
    assert exported_runs(cluster) == billed
    cluster.run("verify")

    refused = close(cluster, expect=2)
    assert "input is known to be lost, and nobody has acknowledged it: [journal-repaired]" in refused["objections"][0]
    cluster.run("warnings", "--acknowledge", "journal-repaired")
    cluster.work()
    third = close(cluster, "--strict")
    assert (third["run"], by_participant(third["rows"])["ALPHA"]) == (3, -2500)
    assert "the corrections cannot be listed" in third["causes"][0]
