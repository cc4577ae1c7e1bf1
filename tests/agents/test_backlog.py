"""A backlog, whose batches share intake's transactions, and are decoded by two processes."""

import json
import random
import threading
from functools import partial
from itertools import pairwise

import pytest
from confluent_kafka import Message

from tests.faults.crew import start_trapped
from tests.random_events import random_events
from tests.support import TIGHT_EVENING, at, reading, replayed, wait_for, write_events
from wem_refunds.agents import intake
from wem_refunds.agents.backup import journal_events
from wem_refunds.agents.connection import Connection
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.tally import Tally
from wem_refunds.engine.ledger import Ledger
from wem_refunds.engine.series import STANDS
from wem_refunds.feeds import second_core
from wem_refunds.feeds.decoder import Decoder
from wem_refunds.feeds.limits import Limits
from wem_refunds.rules.parameters import make_rules


def test_a_kill_in_a_shared_transaction_loses_and_repeats_nothing(cluster, tmp_path):
    events = [*TIGHT_EVENING, *(reading("COAL_1", step % 7, at(step)) for step in range(1, 600))]
    cluster.publish(events[:10])
    cluster.send(
        "metering", [own for step, event in enumerate(events[10:]) for own in [event, b"junk"][: 1 + (step % 100 == 0)]]
    )
    assert start_trapped(cluster, trap="intake-offsets-sent SIGKILL", LITTLE_MEMORY="1").wait(120) == -9
    assert start_trapped(cluster, "--until-idle", LITTLE_MEMORY="1").wait(120) == 0

    readings = [own for own in journal_events(cluster.connection) if own["type"] == "metering"]
    assert len(readings) == len({json.dumps(own) for own in readings}) == 603
    assert cluster.count("rejected") == 6
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "all.jsonl", events))
    # A transaction's marker would lie between two entries that each had their own.
    offsets = [message.offset() for message in cluster.each_message("journal") if message.key()]
    assert sum(later == earlier + 1 for earlier, later in pairwise(offsets)) >= 10


@pytest.fixture
def sharing(monkeypatch):
    """An intake whose other process has started, and takes half of any batch."""
    monkeypatch.setattr(second_core, "has_second_core", lambda: True)
    monkeypatch.setattr(intake, "_WORTH_A_SECOND_CORE", 2)
    stage = intake.Intake(WorkerSettings(Connection("127.0.0.1:1"), make_rules()), {}, threading.Event(), Tally())
    wait_for(stage._second_core.is_ready, "the other process")
    yield stage
    stage.drop_state()


def outcome(decoded):
    """What stands, where each fact came from, and what was refused."""
    ledger = Ledger()
    for batch in decoded.batches:
        ledger.add(batch)
    origins = {
        (market, name, day): sorted(map(facts.stated.origin, block[STANDS].tolist()))
        for market, facts in ledger.facts().items()
        for name, series in facts.stated.series.items()
        for day, block in series.days.items()
    }
    events = sorted(json.dumps(event, sort_keys=True) for batch in decoded.batches for event in batch.events())
    return events, origins, decoded.rejections, decoded.findings


def assert_as_alone(stage, values, limits):
    messages = [Message("wem.metering", place // 40 % 3, place, value=own) for place, own in enumerate(values)]
    stage._decoder = Decoder(limits)
    decoded, last = stage._decoded(messages, values)
    assert outcome(decoded) == outcome(Decoder(limits)._one_by_one(values, partial(intake._source, messages)))
    assert {own.partition(): own.offset() for own in last} == {own.partition(): own.offset() for own in messages}


def test_a_batch_that_two_processes_share_decodes_as_it_does_alone(sharing, monkeypatch):
    answers, take = [], sharing._second_core.take
    monkeypatch.setattr(sharing._second_core, "take", lambda: answers.append(take()) or answers[-1])
    odd = [b"junk", None, json.dumps(reading("A", 1) | {"revison": 2}).encode(), json.dumps([reading("A", 1)]).encode()]
    for seed in range(12):
        rng = random.Random(seed)
        values = [json.dumps(event).encode() for event in random_events(rng) if not event.get("retracted")]
        for own in rng.sample(odd, seed % 3):
            values.insert(rng.randrange(len(values)), own)
        assert_as_alone(sharing, values, Limits(max_facilities=3) if seed % 4 == 3 else Limits())
    assert 3 <= sum(map(bool, answers)) < len(answers) == 12


def test_if_the_other_process_dies_its_half_is_decoded_here(sharing):
    sharing._second_core._link[0].kill()
    assert_as_alone(sharing, [json.dumps(event).encode() for event in TIGHT_EVENING], Limits())
    assert not sharing._second_core.is_ready()
