"""Running a worker from the command line: its logs, its progress line and its summary."""

import asyncio
import logging

from wem_refunds.agents.app import every
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.worker import Worker
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.summary import Summary, show_rows, show_unregistered


def run_worker(settings: WorkerSettings) -> None:
    worker = Worker(settings)
    tally = worker.tally
    with progress() as show:
        logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
        logging.getLogger("wem_refunds").setLevel(logging.INFO)
        # Faust's own notes of services starting and timers running late tell an operator nothing.
        for chatty in ("wem_refunds.agents.app", "mode.timers"):
            logging.getLogger(chatty).setLevel(logging.ERROR)

        async def show_progress() -> None:
            state = "Running" if worker.ready else "Joining and restoring"
            show(f"{state}: {tally.accepted:,} events in, {tally.rejected:,} rejected, {tally.rows.total():,} rows out")

        asyncio.run(worker.run(lambda app: every(app, 0.5, show_progress)))
    show_worker_summary(worker)


def show_worker_summary(worker: Worker) -> None:
    tally, connection = worker.tally, worker.settings.connection
    Summary(tally.accepted, tally.rejected).show_input(tally.collisions, connection.topic("rejected"))
    show_unregistered({code: market.facts for code, market in worker.final_markets.items()})
    say(f"Provisional intervals: {sum(market.provisional_intervals() for market in worker.final_markets.values()):,}")
    show_rows(tally.rows, f"{connection.prefix}.*")
