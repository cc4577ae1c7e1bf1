"""A Faust agent on Faust's own topics, with a Table. It is at least once, which favours it."""

import asyncio
import json
import os
import sys
import tempfile
import time

import faust
import orjson

from benchmarks.peers.windows import step

broker, prefix, total = sys.argv[1], sys.argv[2], int(sys.argv[3])


async def main(scratch):
    app = faust.App(
        f"{prefix}-faust",
        broker=f"kafka://{broker}",
        store="memory://",
        datadir=f"{scratch}/faust",
        web_enabled=False,
        web_bind="127.0.0.1",
        web_host="127.0.0.1",
        topic_partitions=4,
        consumer_auto_offset_reset="earliest",
        loop=asyncio.get_running_loop(),
    )
    events = app.topic(f"{prefix}.metering", f"{prefix}.outages", value_serializer="raw", key_serializer="raw")
    rows = app.topic(f"{prefix}.peer-rows", value_serializer="raw", key_serializer="raw")
    table = app.Table("windows", default=dict, partitions=4)

    @app.agent(events)
    async def handle(stream):
        seen, started = 0, None
        async for raw in stream:
            started = started or time.monotonic()
            event = orjson.loads(raw)
            windows = table[event["facility"]]
            row = step(windows, event)
            table[event["facility"]] = windows
            if row:
                await rows.send(key=event["facility"].encode(), value=orjson.dumps(row))
            seen += 1
            if seen == total:
                await app.producer.flush()
                print(json.dumps({"events": seen, "seconds": time.monotonic() - started}), flush=True)
                # The figure is taken, and an orderly stop would first work off all that was fetched.
                os._exit(0)

    await app.start()
    await asyncio.Event().wait()


with tempfile.TemporaryDirectory() as folder:
    asyncio.run(main(folder))
