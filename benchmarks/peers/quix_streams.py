"""Quix Streams, with exactly-once state."""

import json
import sys
import tempfile
import time

from quixstreams import Application

from benchmarks.peers.windows import step

broker, prefix, total = sys.argv[1], sys.argv[2], int(sys.argv[3])
started = []


def handle(event, state):
    if not started:
        started.append(time.monotonic())
    windows = state.get("windows", {})
    row = step(windows, event)
    state.set("windows", windows)
    return row


with tempfile.TemporaryDirectory() as scratch:
    app = Application(
        broker,
        consumer_group=f"{prefix}.quix",
        auto_offset_reset="earliest",
        processing_guarantee="exactly-once",
        state_dir=scratch,
        loglevel="WARNING",
        consumer_extra_config={"fetch.queue.backoff.ms": 10},
        producer_extra_config={"compression.type": "lz4", "linger.ms": 20},
    )
    events = app.dataframe(app.topic(f"{prefix}.metering")).concat(app.dataframe(app.topic(f"{prefix}.outages")))
    handled = events.apply(handle, stateful=True)
    handled.filter(lambda row: row is not None).to_topic(app.topic(f"{prefix}.peer-rows"))
    count = []
    handled.update(lambda _: (count.append(None), len(count) == total and app.stop()))
    app.run()
    print(json.dumps({"events": len(count), "seconds": time.monotonic() - started[0]}))
