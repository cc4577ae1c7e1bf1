"""Running a worker from the command line: its logs, its progress line and its summary."""

import asyncio
import faulthandler
import gc

import faust

from wem_refunds.agents.app import every
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.worker import Worker
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.kafka_options import LogOptions
from wem_refunds.cli.summary import Summary, show_facts, show_rows
from wem_refunds.web.site import add_worker_site

_FROZEN_SECONDS = 120


def run_worker(settings: WorkerSettings, logs: LogOptions) -> None:
    worker = Worker(settings)
    tally = worker.tally
    # A batch is tens of thousands of short-lived messages, which would set off a full collection again and again.
    gc.freeze()
    gc.set_threshold(200_000, 20, 20)
    with progress() as show:
        logs.start(settings.connection)

        async def show_progress() -> None:
            state = worker.state.capitalize()
            show(f"{state}: {tally.accepted:,} events in, {tally.rejected:,} rejected, {tally.rows.total():,} rows out")

        async def reset_watchdog() -> None:
            # It needs no GIL, so a deadlock in a library ends the process instead of holding its partitions.
            faulthandler.dump_traceback_later(_FROZEN_SECONDS, exit=True, file=2)

        def extend(app: faust.App) -> None:
            every(app, 0.5, show_progress)
            every(app, 5, reset_watchdog)
            add_worker_site(app, worker)

        asyncio.run(worker.run(extend))
    faulthandler.cancel_dump_traceback_later()
    show_worker_summary(worker)


def show_worker_summary(worker: Worker) -> None:
    tally, connection = worker.tally, worker.settings.connection
    Summary(tally.accepted, tally.rejected).show_input(tally.collisions, connection.topic("rejected"))
    show_facts({code: market.facts for code, market in worker.final_markets.items()})
    say(f"Provisional intervals: {sum(market.provisional_intervals() for market in worker.final_markets.values()):,}")
    show_rows(tally.rows, f"{connection.prefix}.*")
