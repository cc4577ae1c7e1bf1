"""A file reaches the feeds whole or not at all."""

import gzip
import signal
import sys
import zipfile
from collections import defaultdict
from itertools import pairwise

import pytest
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import NewPartitions

from tests.cluster import logged
from tests.in_process import call
from tests.support import PRICE, TIGHT_EVENING, at, outage, reading, replayed, wait_for, write_events
from wem_refunds.connectors.source import publisher
from wem_refunds.connectors.source.publisher import Publisher
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.report import Report
from wem_refunds.journal.file_marks import marks_in
from wem_refunds.kafka.offsets import offsets_at
from wem_refunds.topics import FEEDS

READINGS = [reading("COAL_1", 1, at(n)) for n in range(60)]
# The real command, which waits to be killed once the broker has every message and before it commits.
NEVER_COMMITS = """
import time
from wem_refunds.agents.file_writer import FileWriter
from wem_refunds.cli import main
FileWriter.commit = lambda writer: print("about to commit", flush=True) or time.sleep(600)
main()
"""


def test_each_markets_events_are_opened_and_closed_in_every_partition_file_by_file(cluster, tmp_path):
    first = write_events(
        tmp_path / "a.jsonl", [*TIGHT_EVENING, *READINGS, reading("X", 1, market="B"), reading("X", "?")]
    )
    cluster.run("publish", first, write_events(tmp_path / "b.jsonl", READINGS), expect=1)
    runs, marks = defaultdict(list), defaultdict(list)
    for message in (message for feed in FEEDS for message in cluster.messages(feed)):
        runs[message.key().split(b"|")[0], message.topic(), message.partition()].append(marks_in([message]))
    for run in runs.values():
        open_file = None
        for own in run:
            assert own or open_file, "a message lies outside any file"
            for mark in own:
                assert open_file is None or (mark.closes and mark.file == open_file)
                open_file = None if mark.closes else mark.file
                marks[mark.market, mark.file] += [mark.parts] * mark.closes
        assert open_file is None
    assert all(parts == [len(parts)] * len(parts) for parts in marks.values())
    assert sorted(map(len, marks.values()))[:2] == [1, 4]
    assert (len(marks), sum(map(len, runs.values())), cluster.count("rejected")) == (3, 131, 1)


def test_only_a_file_over_the_limit_goes_in_pieces_and_a_smaller_one_that_is_damaged_sends_nothing(
    cluster, tmp_path, monkeypatch
):
    whole = write_events(tmp_path / "whole.jsonl", READINGS)
    # The second member is found to be damaged after the first has been read.
    damaged = tmp_path / "damaged.zip"
    with zipfile.ZipFile(damaged, "w") as archive:
        archive.write(whole, "a.jsonl")
        archive.writestr("b.jsonl.gz", gzip.compress(whole.read_bytes())[:-20])
    done = call("publish", *cluster.options, damaged)
    assert (done.code, cluster.count("metering")) == (2, 0)
    assert "0 events were sent before it" in done.stderr

    monkeypatch.setattr(publisher, "WHOLE_FILE_EVENTS", len(READINGS))
    large = write_events(tmp_path / "large.jsonl", [*READINGS, reading("GAS_1", 1)])
    done = call("publish", *cluster.options, "--strict", large, whole)
    assert (done.code, done.stdout.count("in pieces"), cluster.count("metering")) == (0, 1, 121)
    assert "large.jsonl was sent in pieces" in done.stdout
    assert len(marks_in(cluster.messages("metering"))) == 8


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_sender_that_is_stopped_in_mid_file_leaves_none_of_it(cluster, tmp_path, stop):
    drop = tmp_path / "drop"
    drop.mkdir()
    path, watch = write_events(drop / "a.jsonl", READINGS), ("--watch", drop, "--settle", 0)
    given = watch if stop == signal.SIGKILL else (path,)
    # A shell starts its background jobs deaf to Ctrl-C.
    program = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + NEVER_COMMITS
    sender = cluster.start("publish", *given, program=[sys.executable, "-c", program])
    logged(sender, "about to commit")
    admin, topic = cluster.connection.admin(), cluster.connection.topic("metering")
    assert sum(offsets_at(admin, {topic: 4}).values()) == len(READINGS)
    sender.send_signal(stop)
    sender.wait(30)
    if stop == signal.SIGINT:
        assert cluster.count("metering") == 0
        return
    connector = cluster.start("publish", *watch)
    logged(connector, "sent a.jsonl")
    assert cluster.count("metering") == len(READINGS)

    admin.create_partitions([NewPartitions(topic, 6)])[topic].result()
    wait_for(lambda: cluster.connection.partitions()[topic] == 6, "the feed to widen")
    write_events(tmp_path / "b", READINGS).rename(drop / "b.jsonl")
    logged(connector, "sent b.jsonl")
    assert {mark.parts for mark in marks_in(cluster.messages("metering"))} == {4, 6}

    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: topic not in cluster.connection.partitions(), "the feed to go")
    write_events(tmp_path / "c", READINGS).rename(drop / "c.jsonl")
    logged(connector, "sent c.jsonl")
    assert cluster.count("metering") == len(READINGS)


def test_a_user_who_may_not_use_transactions_can_still_send_and_is_told(cluster, tmp_path, monkeypatch):
    def refused(*given):
        raise KafkaException(KafkaError(KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED))

    monkeypatch.setattr(publisher, "FileWriter", refused)
    done = call("publish", *cluster.options, write_events(tmp_path / "a.jsonl", READINGS))
    assert (done.code, "in pieces, because Kafka does not let this user" in done.stdout) == (0, True)
    assert (cluster.count("metering"), marks_in(cluster.messages("metering"))) == (len(READINGS), [])


def test_a_correction_that_two_workers_take_in_comes_out_as_one_version(cluster, tmp_path):
    def issue(number):
        readings = [reading(code, 50 + number, at(n)) for code in ("COAL_1", "GAS_1", "PEAK_1") for n in range(8)]
        outages = [outage("COAL_1", 10 + number, at(n)) for n in range(8)]
        events = [*readings, *outages, *TIGHT_EVENING[1:4], PRICE | {"price_per_mw_year": 172_800 + number}]
        return write_events(tmp_path / f"{number}.jsonl", [event | {"revision": number} for event in events])

    workers = [cluster.serving_worker() for _ in range(2)]
    admin, group = cluster.connection.admin(), cluster.connection.topic("intake")

    def both_take_in():
        members = admin.describe_consumer_groups([group])[group].result().members
        return sum(bool(member.assignment.topic_partitions) for member in members) == len(workers)

    wait_for(both_take_in, "the workers to share the feeds")
    sender, counts = Publisher(cluster.connection), []
    for number in range(6):
        sender.send_file(FileReader(Decoder()).read(issue(number), Report("")))
        cluster.wait_until_settled()
        counts.append(cluster.count("checkpoints"))
    assert [later - earlier for earlier, later in pairwise(counts)] == [1] * 5
    assert cluster.exported() == replayed(tmp_path, issue(5))
