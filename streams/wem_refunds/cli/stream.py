"""Commands that talk to Kafka."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.kafka_options import KafkaOptions, LogOptions, TopicOptions
from wem_refunds.cli.options import (
    AsAt,
    Formats,
    Json,
    LimitOptions,
    Out,
    ReadingOptions,
    RulesFile,
    setting,
)
from wem_refunds.cli.web_options import WebOptions
from wem_refunds.errors import RefundsError


def worker(
    kafka: KafkaOptions,
    topics: TopicOptions,
    limits: LimitOptions,
    logs: LogOptions,
    web: WebOptions,
    rules: RulesFile = None,
    until_idle: Annotated[bool, Option("--until-idle", help="Exit once all input is processed and published.")] = False,
    grace: Annotated[float, setting("grace", "Seconds to hold back a new interval that lacks readings.", min=0)] = 5,
    session_timeout: Annotated[
        float, setting("session-timeout", "Seconds of silence before others take over.", min=1)
    ] = 8,
    transaction_timeout: Annotated[
        float, setting("transaction-timeout", "Seconds before the broker aborts a transaction.", min=1)
    ] = 60,
    allow_future_metering: Annotated[
        bool, setting("allow-future-metering", "Accept readings for intervals that have not begun, for a simulation.")
    ] = False,
) -> None:
    """Run the stream processor. It creates any topic that is missing, and stops cleanly on SIGTERM."""
    from wem_refunds.agents.settings import WorkerSettings
    from wem_refunds.cli.running import run_worker
    from wem_refunds.feeds.rules_file import load_rules

    run_worker(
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
        ),
        logs,
    )


def publish(
    kafka: KafkaOptions,
    topics: TopicOptions,
    reading: ReadingOptions,
    logs: LogOptions,
    files: Annotated[
        list[Path] | None, Argument(help="JSON Lines, or the operator's files.", metavar="[FILE]...")
    ] = None,
    watch: Annotated[
        Path | None, Option(help="Keep sending this folder's new and changed files.", metavar="DIR")
    ] = None,
    settle: Annotated[
        float, setting("settle", "With --watch: seconds that a file must stay unchanged to count as whole.", min=0)
    ] = 3,
) -> None:
    """Send files' events to the feed topics, once or from a drop folder."""
    from wem_refunds.cli import publishing

    if bool(files) == bool(watch):
        raise RefundsError("give either files to send, or --watch DIR")
    connection = kafka.connection()
    if watch:
        logs.start(connection)
        publishing.watch_folder(connection, topics.shape(), watch, reading, settle)
    else:
        publishing.publish_files(connection, topics.shape(), files or [], reading)


def export(
    kafka: KafkaOptions,
    out: Out,
    as_at: AsAt = None,
    market: Annotated[str | None, Option(help="Export this market alone.")] = None,
    formats: Formats = None,
) -> None:
    """Write the latest committed rows of the result topics: the same files as replay gives."""
    from wem_refunds.cli.exporting import export_tables

    export_tables(kafka.connection(), out, formats or (), as_at, market)


def rejected(
    kafka: KafkaOptions,
    since: Annotated[str | None, Option(help="Only those rejected at or after this time.", metavar="TIME")] = None,
    out: Annotated[Path | None, Option(help="Write a CSV file to mend and give to publish.", metavar="FILE")] = None,
    as_json: Json = False,
) -> None:
    """List the input that was rejected, with the reasons."""
    from wem_refunds.cli.exporting import list_rejected

    list_rejected(kafka.connection(), since, out, as_json)


def backup(
    kafka: KafkaOptions,
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
) -> None:
    """Write every event in the journal to a file that replay and publish can read."""
    from wem_refunds.agents.backup import journal_events
    from wem_refunds.outputs.events import write_events

    with progress() as show:
        count = write_events(journal_events(kafka.connection()), out, show)
    say(f"Events written to {out}: {count:,}")
