"""Processing a backlog: intake's batches share transactions, and publishing and background checks wait."""

import json
import random
import threading
from itertools import pairwise
from types import SimpleNamespace

from confluent_kafka import Message

from tests.faults.crew import start_trapped
from tests.feeds.reading import outcome
from tests.random_events import random_events
from tests.support import TIGHT_EVENING, at, reading, replayed, write_events
from wem_refunds.admin.backup import journal_events
from wem_refunds.agents.intake import stage as intake
from wem_refunds.agents.intake.message_batch import MessageBatch
from wem_refunds.agents.market import publish_delay
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.decoding.lines import Lines
from wem_refunds.state.journal_state import FactsEntry, JournalState
from wem_refunds.verify import background
from wem_refunds.verify.report import Report


def test_a_kill_in_a_shared_transaction_loses_and_repeats_nothing(cluster, tmp_path):
    events = [*TIGHT_EVENING, *(reading("COAL_1", step % 7, at(step)) for step in range(1, 600))]
    cluster.publish(events[:10])
    cluster.send(
        "metering",
        [item for step, event in enumerate(events[10:]) for item in [event, b"junk"][: 1 + (step % 100 == 0)]],
    )
    assert start_trapped(cluster, trap="intake-offsets-sent SIGKILL", LITTLE_MEMORY="1").wait(120) == -9
    assert start_trapped(cluster, "--until-idle", LITTLE_MEMORY="1").wait(120) == 0

    readings = [item for item in journal_events(cluster.connection) if item["type"] == "metering"]
    assert len(readings) == len({json.dumps(item) for item in readings}) == 603
    assert cluster.count("rejected") == 6
    assert cluster.exported() == replayed(tmp_path, write_events(tmp_path / "all.jsonl", events))
    # Adjacent offsets show a shared transaction: a commit marker would lie between separate transactions.
    offsets = [message.offset() for message in cluster.each_message("journal") if message.key()]
    assert sum(later == earlier + 1 for earlier, later in pairwise(offsets)) >= 10


def test_messages_that_are_taken_a_few_at_a_time_keep_their_sources():
    odd = [b"junk", None, json.dumps(reading("A", 1) | {"revison": 2}).encode(), json.dumps([reading("A", 1)]).encode()]
    for seed in range(8):
        rng = random.Random(seed)
        values = [json.dumps(event).encode() for event in random_events(rng) if not event.get("retracted")]
        for item in rng.sample(odd, seed % 4):
            values.insert(rng.randrange(len(values)), item)
        messages = [Message(f"feed-{n // 25 % 2}", n // 40 % 3, n, value=item) for n, item in enumerate(values)]
        batch = MessageBatch()
        for start in range(0, len(values), 60):
            lines = Lines.of(values[start : start + 60])
            for first, after in intake._slices(lines, budget=2_000):
                batch.add(messages[start + first : start + after], lines[first:after], {})
        sources = [f"{item.topic()} partition {item.partition()} offset {item.offset()}" for item in messages]
        assert outcome(batch.decoded(Decoder())) == outcome(Decoder()._one_by_one(values, sources.__getitem__))
        assert batch.last == {(item.topic(), item.partition()): item for item in messages}


def test_publishing_waits_longer_for_a_backlog_while_intake_is_busy(monkeypatch):
    monkeypatch.setattr(publish_delay, "time", clock := SimpleNamespace(monotonic=lambda: 0))
    waiting = publish_delay.PublishDelay(JournalState(1), 0)
    waiting.add(0, FactsEntry("WEM", 1, 0, True, [], {}, []))
    for seconds, awaits in ((0.5, [True, True]), (3, [False, True]), (6, [False, False])):
        clock.monotonic = lambda seconds=seconds: seconds
        assert [waiting.awaits_backlog(False, intake_busy) for intake_busy in (False, True)] == awaits


def test_the_background_check_waits_for_a_backlog_to_end(monkeypatch):
    monkeypatch.setattr(background, "_FIRST_PASS_SECONDS", 0)
    stopping, answers, unasked = threading.Event(), [False, True], []
    check = background.BackgroundCheck(None, None, dict, stopping, 60, lambda: answers.pop(0))
    check._check = lambda: (unasked.append(len(answers)), stopping.set(), Report())[-1]
    check.run()
    assert unasked == [0]
