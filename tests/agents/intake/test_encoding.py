"""However valid events are batched, they reach the journal in entries that fit, each with its origin."""

import random
import sys

import numpy as np
import orjson
import pytest

from tests.support import NOW, TIGHT_EVENING, at, batches_of, read_csv, reading, replayed, write_events
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.marks import origin_of
from wem_refunds.engine.store.origins import Origins
from wem_refunds.engine.store.series import STANDS
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.decoding.parsing import from_fields
from wem_refunds.journal import entries

FAULTY_WORKER = [sys.executable, "-m", "tests.agents.intake.faulty_intake"]
VALUES = {
    "metering": {"energy_mwh": 1.5},
    "dispatch": {"dispatched": True},
    "outage": {"kind": "forced", "mw": 2.0},
    "obligation": {"rcoq_mw": 3.0},
    "spare_capacity": {"spare_mw": 4.0},
}


def with_origins(batches):
    for batch in batches:
        marks = [mark for own in batch.series.values() for mark in own[STANDS].tolist()]
        origins = [*(own.origin for own in batch.documents), *(origin_of(mark, batch.origins) for mark in marks)]
        yield from zip(batch.events(), origins, strict=True)


@pytest.mark.parametrize("seed", range(30))
def test_arrays_of_any_size_and_mix_are_journaled_whole_with_their_origins(seed, monkeypatch):
    rng, most_bytes = random.Random(seed), 4_000
    monkeypatch.setattr(entries, "_MAX_ENTRY_BYTES", most_bytes)
    topic = "t" * rng.choice([5, 249, 1_500])
    codes = [f"{number}".rjust(rng.choice([1, 64]), "F") for number in range(rng.choice([1, 40]))]
    types = rng.sample(sorted(VALUES), rng.randint(1, len(VALUES)))
    sizes = rng.choice([[2], [0, 1, 2, 3], [1, 300]])
    offset, messages, sources, expected = rng.choice([0, 2**31 - 9, 2**55]), [], [], {}
    while len(expected) < 500:
        offset += rng.choice([1, 1, 10_000])
        sources.append(f"{topic} partition {rng.randrange(3)} offset {offset}")
        array = []
        for position in range(1, 1 + (size := rng.choice(sizes))):
            kind, interval = rng.choice(types), at(len(expected))
            array.append({"type": kind, "facility": rng.choice(codes), "interval": interval, **VALUES[kind]})
            expected[interval] = kind, sources[-1] + f", event {position}" * (size > 1)
        messages.append(orjson.dumps(array))
    # One bad message sends them all down the slower route.
    spoiled = [b"{"] * (seed % 3 == 0)

    decoded = Decoder().messages([*messages, *spoiled], [*sources, "elsewhere"].__getitem__)
    encoded = [entry for batch in decoded.batches for entry in entries.encode_facts(batch, 1, 0, False)]
    stored = [entries.decode(entry, 0) for entry in encoded]

    assert len(decoded.rejections) == len(spoiled)
    assert len(encoded) > 1 and max(map(len, encoded)) <= most_bytes
    assert [own.more for own in stored] == [True] * (len(stored) - 1) + [False]
    found = list(with_origins(own.batch() for own in stored))
    assert {event["interval"]: (event["type"], origin) for event, origin in found} == expected
    assert sorted(found, key=str) == sorted(with_origins(decoded.batches), key=str)


def test_array_messages_share_their_origins_names():
    array = orjson.dumps([reading("A", 1), reading("B", 1)])
    (batch,) = Decoder().messages([array] * 20_000, "wem.metering partition 0 offset {}".format).batches
    assert len(batch.origins) < 10


def test_a_reading_has_its_origin_after_more_than_65_535_files():
    events = [from_fields(reading("A", 1, at(number))) for number in range(70_000)]
    facts = Facts().merged(to_batches(events, Origins.of(f"{number}.csv line 2" for number in range(70_000))))
    last = facts.readings(facts.latest_metered, facts.latest_metered)
    assert facts.stated.origin(int(last[STANDS, 0])) == "69999.csv line 2"


def test_an_entry_of_format_2_keeps_its_origins():
    (batch,) = batches_of([reading(code, 1) for code in "ABCDE"])
    names = ["scada.csv line", "wem.metering partition 0 offset 70000, event", "a.json, event", "topic offset"]
    columns = batch.series["metering"]
    columns[STANDS] = np.array([1, 2, 3, 4, 0]) << 47 | np.array([7, 2, 5, 2**38, 0]) << 8 | 1
    entry = entries.encode(
        entries.FactsEntry("WEM", 1, 0, False, batch.codes, {"metering": columns.tobytes()}, [], names)
    )
    assert [origin for _, origin in with_origins([entries.decode(b"WEMJ\x02" + entry[5:], 0).batch()])] == [
        "scada.csv line 7",
        "wem.metering partition 0 offset 70000, event 2",
        "a.json, event 5",
        f"topic offset {2**38}",
        "",
    ]


def test_an_array_of_events_with_long_lists_of_short_numbers_is_not_taken_for_something_else():
    days = [{"type": "meter_day", "nmi": str(n), "channel": "B1", "date": "2022-11-15"} for n in range(100)]
    decoded = Decoder().messages([orjson.dumps([day | {"energy_mwh": [0] * 48} for day in days])], str)
    assert (decoded.events, decoded.rejections) == (100, [])


def test_a_backlog_of_small_arrays_is_cleared_and_explained(cluster):
    cluster.publish(TIGHT_EVENING[:5])
    dispatch = {"type": "dispatch", "facility": "COAL_1", "interval": NOW, "dispatched": True}
    arrays = [orjson.dumps([reading("COAL_1", 150, revision=n), dispatch]) for n in range(30_000)]
    producer = cluster.connection.producer()
    for array in arrays:
        producer.produce(cluster.connection.topic("metering"), array, partition=0)
    assert producer.flush(60) == 0
    cluster.work()
    assert "metering partition 0 offset 29999, event 1" in " ".join(
        cluster.run("explain", "COAL_1", NOW).stdout.split()
    )


def test_a_message_that_raises_an_error_or_is_too_large_to_store_costs_only_itself(cluster, tmp_path):
    huge = {"type": "forecast", "interval": NOW, "load_mw": 1, "available_mw": {f"F{n}": 1 for n in range(10_000)}}
    faulty = [reading("UNDECODABLE", 1), reading("UNENCODABLE", 1), huge]
    cluster.send("metering", [*TIGHT_EVENING[:3], faulty[0], *TIGHT_EVENING[3:7], *faulty[1:], *TIGHT_EVENING[7:]])
    worker = cluster.start(
        "worker", "--until-idle", "--kafka-property", "message.max.bytes=100000", program=FAULTY_WORKER
    )
    assert worker.wait(200) == 0, worker.log.read_text()

    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "good.jsonl", TIGHT_EVENING))
    rejected = {row["reason"]: row["input"] for row in read_csv(tmp_path / "exported/rejected.csv")}
    assert len(rejected) == 3
    assert "UNDECODABLE" in rejected["it could not be processed (KeyError: 'a bug in decoding')"]
    assert "UNENCODABLE" in rejected["it could not be processed (RecursionError: a bug in encoding)"]
    assert any("an event takes over 99,500 bytes to store" in reason for reason in rejected)
