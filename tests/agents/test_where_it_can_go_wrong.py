"""One test for each way in which the journal, a restatement or a takeover could lose or double a row."""

import json
import signal
from collections import Counter

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic, ResourceType

from tests.cluster import logged
from tests.faults.audit import audit
from tests.faults.run import start_trapped
from tests.support import NOW, PRICE, TIGHT_EVENING, at, facility, outage, reading, replayed, wait_for, write_events
from wem_refunds.feeds.rejection import MAX_QUOTED_CHARACTERS
from wem_refunds.rules import parameters
from wem_refunds.simulator import Simulator
from wem_refunds.state import journal_state
from wem_refunds.topics import RESULTS

WEM_PARTITION = journal_state.partition_of("WEM", 4)


@pytest.fixture(scope="module")
def quarter():
    return list(Simulator(facilities=10, days=70).events())


def new_price(revision=1):
    return PRICE | {"price_per_mw_year": 100_000 + revision, "revision": revision}


def config_of(cluster, name):
    admin = cluster.connection.admin()
    (answer,) = admin.describe_configs([ConfigResource(ResourceType.TOPIC, cluster.connection.topic(name))]).values()
    return {setting: entry.value for setting, entry in answer.result().items()}


def finish(answers):
    for answer in answers.values():
        answer.result(60)


def test_a_restatement_killed_part_way_is_hidden_from_export_and_then_resumed_without_repeats(cluster, quarter):
    cluster.publish(quarter)
    cluster.work()
    before, rows_before = cluster.exported(), cluster.count("refund-factors")
    cluster.publish([new_price()])
    worker = start_trapped(cluster, trap="restatement SIGKILL", TRANSACTION_WORK_SECONDS="0")
    assert worker.wait(120) == -signal.SIGKILL
    assert rows_before < cluster.count("refund-factors") < 1.7 * rows_before
    assert cluster.exported() == before

    # A further correction is already in the journal when the successor takes up the unfinished one.
    cluster.publish([new_price(2)])
    cluster.work()
    assert audit(cluster, [*quarter, new_price(), new_price(2)], []) == []


def test_a_full_producer_queue_is_waited_on(cluster, quarter):
    cluster.publish(quarter[:9_000], "--kafka-property", "queue.buffering.max.messages=500")
    cluster.work("--kafka-property", "queue.buffering.max.messages=500")
    assert audit(cluster, quarter[:9_000], []) == []


def test_a_transaction_that_times_out_is_retried_smaller_and_does_not_loop(cluster, quarter):
    # The whole month takes over 4 seconds to send, and the broker aborts a transaction after 2.
    events = quarter[:14_000]
    cluster.publish(events)
    slow = {"SECONDS_A_ROW": "0.0003", "TRANSACTION_WORK_SECONDS": "1"}
    worker = start_trapped(cluster, "--until-idle", "--transaction-timeout", 2, **slow)
    assert worker.wait(200) == 0, worker.log.read_text()
    assert "the market agent starts again" in worker.log.read_text()
    assert audit(cluster, events, []) == []


def test_an_unexpected_exception_ends_the_process_and_loses_nothing(cluster):
    cluster.publish(TIGHT_EVENING)
    worker = start_trapped(cluster, trap="market-output-sent raise")
    assert worker.wait(120) == 2
    assert "ZeroDivisionError" in worker.log.read_text()
    assert cluster.rows("refund-factors") == []
    cluster.work()
    assert audit(cluster, TIGHT_EVENING, []) == []


def test_a_kafka_call_that_never_returns_does_not_hold_up_the_worker(cluster):
    cluster.publish(TIGHT_EVENING)
    worker = start_trapped(cluster, "--until-idle", trap="market-offsets-sent hang")
    assert worker.wait(120) == 0
    assert "a call to Kafka did not return" in worker.log.read_text()
    assert audit(cluster, TIGHT_EVENING, []) == []


def test_restore_stops_at_the_committed_offset_so_that_later_entries_are_published(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    correction = outage("COAL_1", 80, revision=1)
    cluster.publish([correction])
    assert start_trapped(cluster, trap="market-offsets-sent SIGKILL").wait(120) == -signal.SIGKILL
    assert cluster.lag().feed_messages == 0
    cluster.work()
    assert audit(cluster, [*TIGHT_EVENING, correction], []) == []


def test_a_zombie_is_fenced_drops_its_state_and_a_second_worker_takes_over(cluster):
    cluster.publish(TIGHT_EVENING)
    zombie = start_trapped(cluster, trap="market-output-sent SIGSTOP")
    wait_for(zombie.trap.with_suffix(".fired").exists, "the first worker to freeze")
    correction = outage("COAL_1", 80, revision=1)
    cluster.publish([correction])
    cluster.work()
    zombie.send_signal(signal.SIGCONT)
    logged(zombie, "the market agent starts again")
    logged(zombie, '"restored"')
    cluster.wait_until_settled()
    assert audit(cluster, [*TIGHT_EVENING, correction], []) == []


def test_offsets_that_the_broker_has_forgotten_are_recovered_from_the_checkpoints(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    admin = cluster.connection.admin()
    finish(admin.delete_consumer_groups([cluster.connection.topic("market")]))
    retraction = TIGHT_EVENING[4] | {"retracted": True, "revision": 1}
    cluster.publish([retraction])
    cluster.work()
    assert audit(cluster, [*TIGHT_EVENING, retraction], []) == []


def test_new_rules_restate_what_they_change_under_a_new_version(cluster, tmp_path):
    events = [*TIGHT_EVENING, {"type": "forecast", "interval": NOW, "load_mw": 1000}]
    cluster.publish(events)
    cluster.work()
    before, (first,) = cluster.exported(), {row["version"] for row in cluster.rows("spare-forecasts")[-1:]}
    forecasts = cluster.count("spare-forecasts")
    (tmp_path / "rules.toml").write_text("max_factor = 2\n")
    cluster.work("--rules", tmp_path / "rules.toml")
    assert cluster.exported() == replayed(
        tmp_path, write_events(tmp_path / "e", events), "--rules", tmp_path / "rules.toml"
    )
    assert cluster.rows("refund-factors")[-1]["version"] > first
    assert cluster.count("spare-forecasts") == forecasts
    assert cluster.exported("--as-at", cluster.rows("checkpoints")[-2]["version"]) == before
    assert "the rules changed" in cluster.run("explain", "COAL_1", NOW, "--history").stdout


def test_a_release_with_new_formulas_republishes_every_row(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    before = cluster.count("refund-factors")
    assert start_trapped(cluster, "--until-idle", FORMULAS=str(parameters.FORMULAS_VERSION + 1)).wait(120) == 0
    assert cluster.count("refund-factors") == before + 4


def test_the_fingerprint_covers_the_holiday_calendar():
    assert parameters.make_rules({"add_holidays": ["2027-03-02"]}).fingerprint != parameters.make_rules().fingerprint


@pytest.mark.parametrize(
    ("setting", "value"), [("cleanup.policy", "compact"), ("retention.ms", "604800000"), ("retention.bytes", "1000000")]
)
def test_a_journal_that_could_drop_facts_is_refused(cluster, setting, value):
    config = {"retention.ms": "-1", setting: value}
    admin = cluster.connection.admin()
    finish(admin.create_topics([NewTopic(cluster.connection.topic("journal"), 4, config=config)]))
    assert f"{setting}={value}" in cluster.work(expect=2).stderr


def test_a_journal_that_has_lost_its_start_is_refused(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    admin = cluster.connection.admin()
    finish(admin.delete_records([TopicPartition(cluster.connection.topic("journal"), WEM_PARTITION, 1)]))
    assert "has lost its start" in cluster.work(expect=2).stderr


def test_a_journal_with_more_partitions_than_it_was_written_with_is_refused(cluster):
    cluster.publish(TIGHT_EVENING)
    cluster.work()
    admin, topic = cluster.connection.admin(), cluster.connection.topic("journal")
    finish(admin.create_partitions([NewPartitions(topic, 5)]))
    wait_for(lambda: cluster.connection.partitions()[topic] == 5, "the new partition")
    cluster.publish([outage("COAL_1", 80, revision=1)])
    entries = cluster.count("journal")
    assert "written with 4 partitions and now has 5" in cluster.work(expect=2).stderr
    assert cluster.count("journal") == entries


def test_topics_are_made_so_that_compaction_and_retention_lose_nothing(cluster):
    cluster.work()
    for name in RESULTS:
        config = config_of(cluster, name)
        assert (config["cleanup.policy"], int(config["min.compaction.lag.ms"])) == ("compact", 7 * 24 * 3600 * 1000)
    for name in ("journal", "checkpoints"):
        assert config_of(cluster, name)["retention.ms"] == "-1"

    lag = ConfigEntry("min.compaction.lag.ms", "0", incremental_operation=AlterConfigOpType.SET)
    admin, months = cluster.connection.admin(), cluster.connection.topic("months")
    finish(admin.incremental_alter_configs([ConfigResource(ResourceType.TOPIC, months, incremental_configs=[lag])]))
    assert f"{months} may be compacted" in cluster.work().stderr


def test_batches_and_rejections_are_cut_to_fit_in_a_message(cluster):
    fleet = [facility(f"UNIT_{n}", 10) for n in range(300)]
    offers = {event["facility"]: n / 7 for n, event in enumerate(fleet)}
    forecasts = [{"type": "forecast", "interval": at(n), "load_mw": n, "available_mw": offers} for n in range(300)]
    readings = [reading(f"OTHER_{n % 500}", n / 7, at(n // 500)) for n in range(30_000)]
    cluster.publish([*fleet, *forecasts, *readings])
    cluster.send("metering", [b"\x01" * 900_000])
    cluster.work()
    sizes = Counter(len(message.value()) > 400_000 for message in cluster.messages("journal"))
    assert sizes[True] > 2
    assert max(len(message.value()) for message in cluster.messages("journal")) < 1_000_000
    assert len({message.key() for message in cluster.messages("spare-forecasts")}) == 300
    (rejected,) = cluster.messages("rejected")
    assert len(json.loads(rejected.value())["input"]) < MAX_QUOTED_CHARACTERS + 10
