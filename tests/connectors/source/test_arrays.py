"""Five-minute readings are sent in arrays, which must say what single messages would, in the same partitions."""

import random
from collections import defaultdict

import orjson
import pytest
from confluent_kafka import murmur2
from confluent_kafka.admin import NewPartitions

from tests.in_process import call
from tests.support import TIGHT_EVENING, batches_of, replayed, wait_for, write_events
from wem_refunds.connectors.source import arrays, publisher
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.journal.file_marks import marks_in
from wem_refunds.rules.time import five_minutes_stamp, parse_five_minutes
from wem_refunds.topics import TopicShape

START = parse_five_minutes("2022-11-15T17:00")


def five_minutes(code, number, energy_mwh, **others):
    place = {"facility": code, "dispatch_interval": five_minutes_stamp(START + number)}
    return {"type": "five_minute_metering", **place, "energy_mwh": energy_mwh, **others}


def partition_alone(event, count):
    return murmur2(publisher._key_of(event).encode(), count)


@pytest.mark.parametrize(("partitions", "decimals", "revisions"), [(1, 3, [5]), (4, 6, [0, -1, 2**62]), (300, 0, [0])])
def test_each_event_is_in_its_own_keys_partition_in_order(partitions, decimals, revisions, monkeypatch):
    monkeypatch.setattr(arrays, "LEAST_EVENTS", 2_000)
    rng, codes = random.Random(partitions), [*("A" * n for n in range(1, 9)), 'Q"\\', "CAF\xc9", "Z" * 64]
    energies = [
        0,
        100_000,
        -100_000,
        *(round(rng.uniform(-1, 1) * 10 ** rng.randrange(4), decimals) for _ in range(200)),
    ]
    (batch,) = batches_of(
        [
            five_minutes(rng.choice(codes), rng.randrange(900), rng.choice(energies), revision=rng.choice(revisions))
            for _ in range(2_100)
        ]
    )
    expected, sent = defaultdict(list), defaultdict(list)
    for event in batch.events():
        expected[partition_alone(event, partitions)].append(event)
    messages = list(arrays.arrays_of(batch, partitions))
    for partition, _, value in messages:
        sent[partition] += orjson.loads(value)
    assert sent == expected
    assert len({key for _, key, _ in messages}) == len(messages)


def test_a_batch_with_a_retraction_or_from_a_backup_goes_one_event_to_a_message(monkeypatch):
    monkeypatch.setattr(arrays, "LEAST_EVENTS", 1)
    for others, in_arrays in (({}, True), ({"retracted": True}, False), ({"before_run": 1}, False)):
        (batch,) = batches_of([five_minutes("A", 0, 1, **others)])
        singly, columns = arrays.split(batch)
        assert (columns is not None, len(singly)) == (in_arrays, not in_arrays)


def test_a_worker_gives_what_replay_does_for_arrays_sent_whole_and_in_pieces(cluster, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "LEAST_EVENTS", 50)
    monkeypatch.setattr(arrays, "EVENTS_IN_AN_ARRAY", 10)
    monkeypatch.setattr(publisher, "WHOLE_FILE_EVENTS", 150)
    codes = ("COAL_1", "GAS_1", "PEAK_1")
    files = [
        write_events(tmp_path / "standing.jsonl", [own for own in TIGHT_EVENING if own["type"] != "metering"]),
        write_events(tmp_path / "pieces.jsonl", [five_minutes(code, n, 2.5) for code in codes for n in range(60)]),
        write_events(tmp_path / "whole.jsonl", [five_minutes(code, n, n / 7) for code in codes for n in range(30)]),
        write_events(tmp_path / "alone.jsonl", [five_minutes("GAS_1", 3, 9)]),
    ]
    assert call("publish", *cluster.options, *files).stdout.count("in pieces") == 1
    messages = cluster.messages("metering")
    assert len(messages) < 40
    assert sorted(mark.parts for mark in marks_in(messages) if mark.closes) == [1, 4, 4, 4, 4]
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, *files)


def test_arrays_that_were_made_before_a_feed_was_widened_are_made_again(cluster, monkeypatch):
    monkeypatch.setattr(arrays, "LEAST_EVENTS", 50)
    publisher.prepare_feeds(cluster.connection, TopicShape(partitions=2))
    sender, topic = publisher.Publisher(cluster.connection), cluster.connection.topic("metering")
    first, second, third = (
        Decoder().messages([orjson.dumps(five_minutes(code, n, 1)) for n in range(60)], str) for code in "ABC"
    )
    sender.send_file([first])
    second, third = sender.prepared(second), sender.prepared(third)
    sender.send_file([second])
    admin = cluster.connection.admin()
    admin.create_partitions([NewPartitions(topic, 3)])[topic].result(30)
    wait_for(lambda: cluster.connection.partitions()[topic] == 3, "the new partition")
    sender.send_file([third])
    sent = [(event, own.partition()) for own in cluster.messages("metering") for event in orjson.loads(own.value())]
    assert len(sent) == 180
    for event, partition in sent:
        assert partition == murmur2(publisher._key_of(event).encode(), 3 if event["facility"] == "C" else 2)
