"""The `worker` command."""

import asyncio
import faulthandler
import gc
from typing import Annotated

import faust
from typer import Exit, Option

from wem_refunds.agents.app import every
from wem_refunds.agents.worker import Worker
from wem_refunds.cli.console import progress
from wem_refunds.cli.kafka_options import KafkaOptions, LogOptions, RegistryOptions, TopicOptions
from wem_refunds.cli.options import LimitOptions, StateDir, setting
from wem_refunds.cli.summary import show_worker_summary
from wem_refunds.cli.warning_output import Strict, exit_for
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.feeds.rules_file import load_rules
from wem_refunds.settings import WorkerSettings
from wem_refunds.web.site import add_worker_site

_FROZEN_SECONDS = 120


def worker(
    kafka: KafkaOptions,
    topics: TopicOptions,
    limits: LimitOptions,
    logs: LogOptions,
    web: WebOptions,
    registry: RegistryOptions,
    rules: Annotated[
        str | None,
        setting(
            "rules",
            "Switch to these rules at startup. The journal keeps them until changed; `default` switches back.",
            metavar="FILE.toml|NAME",
        ),
    ] = None,
    until_idle: Annotated[bool, Option("--until-idle", help="Exit once all input is processed and published.")] = False,
    grace: Annotated[float, setting("grace", "Seconds to wait for a new interval's missing readings.", min=0)] = 5,
    session_timeout: Annotated[
        float, setting("session-timeout", "Seconds without a heartbeat before other workers take over.", min=1)
    ] = 8,
    transaction_timeout: Annotated[
        float, setting("transaction-timeout", "Seconds before the broker aborts a transaction.", min=1)
    ] = 60,
    allow_future_metering: Annotated[
        bool, setting("allow-future-metering", "Accept readings for intervals that have not begun, for a simulation.")
    ] = False,
    verify_every: Annotated[
        float, setting("verify-every", "Seconds between checks of the topics in the background; 0 for none.", min=0)
    ] = 3_600,
    forget_withdrawn: Annotated[
        float | None,
        setting(
            "forget-withdrawn", "Send a tombstone this long after a result row is withdrawn.", min=0, metavar="DAYS"
        ),
    ] = None,
    standby: Annotated[
        bool,
        Option(
            "--standby/--no-standby",
            envvar="WEM_REFUNDS_STANDBY",
            help="Keep other workers' markets in memory too, to take them over at once.",
        ),
    ] = True,
    state_dir: StateDir = None,
    strict: Strict = False,
) -> None:
    ran = _run(
        WorkerSettings(
            kafka.connection(),
            load_rules(rules),
            limits.limits(),
            topics.shape(),
            transaction_seconds=transaction_timeout,
            grace_seconds=grace,
            session_seconds=session_timeout,
            until_idle=until_idle,
            reject_future_metering=not allow_future_metering,
            web=web.settings() if web.web_port else None,
            rules_chosen=rules is not None,
            registry=registry.settings(),
            verify_seconds=verify_every,
            standby=standby,
            state_dir=state_dir,
            forget_withdrawn_seconds=None if forget_withdrawn is None else forget_withdrawn * 24 * 3600,
        ),
        logs,
    )
    warned = show_worker_summary(ran)
    raise exit_for(ran.final_set_aside, strict, warned) if until_idle else Exit()


def _run(settings: WorkerSettings, logs: LogOptions) -> Worker:
    worker = Worker(settings)
    counters = worker.tally
    # Garbage collections then skip everything that has been imported.
    gc.freeze()
    with progress() as show:
        logs.start(settings.connection, settings.registry)

        async def show_progress() -> None:
            state = worker.state.capitalize()
            events = f"{counters.accepted:,} events in, {counters.rejected:,} rejected"
            show(f"{state}: {events}, {counters.rows.total():,} rows out")

        async def reset_watchdog() -> None:
            # This timer needs no GIL, so a deadlock in a library ends the process instead of holding its partitions.
            faulthandler.dump_traceback_later(_FROZEN_SECONDS, exit=True, file=2)

        def extend(app: faust.App) -> None:
            every(app, 0.5, show_progress)
            every(app, 5, reset_watchdog)
            add_worker_site(app, worker)

        asyncio.run(worker.run(extend))
    faulthandler.cancel_dump_traceback_later()
    return worker
