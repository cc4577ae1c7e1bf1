"""A backlog, whose batches share intake's transactions."""

import json
from itertools import pairwise

from tests.faults.crew import start_trapped
from tests.support import TIGHT_EVENING, at, reading, replayed, write_events
from wem_refunds.agents.backup import journal_events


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
