"""Running a worker from the command line: its logs, its progress line and its summary."""

import asyncio

from wem_refunds.agents.app import every
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.worker import Worker
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.logs import start_logging
from wem_refunds.cli.summary import Summary, show_facts, show_rows


def run_worker(settings: WorkerSettings) -> None:
    worker = Worker(settings)
    tally = worker.tally
    with progress() as show:
        start_logging()

        async def show_progress() -> None:
            state = "Running" if worker.ready else "Joining and restoring"
            show(f"{state}: {tally.accepted:,} events in, {tally.rejected:,} rejected, {tally.rows.total():,} rows out")

        asyncio.run(worker.run(lambda app: every(app, 0.5, show_progress)))
    show_worker_summary(worker)


def show_worker_summary(worker: Worker) -> None:
    tally, connection = worker.tally, worker.settings.connection
    Summary(tally.accepted, tally.rejected).show_input(tally.collisions, connection.topic("rejected"))
    show_facts({code: market.facts for code, market in worker.final_markets.items()})
    say(f"Provisional intervals: {sum(market.provisional_intervals() for market in worker.final_markets.values()):,}")
    show_rows(tally.rows, f"{connection.prefix}.*")
