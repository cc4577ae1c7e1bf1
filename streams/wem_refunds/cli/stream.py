"""Commands that talk to Kafka."""

from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.options import AsAt, Broker, Files, Formats, Out, Prefix, RulesFile
from wem_refunds.errors import RefundsError


def worker(
    broker: Broker,
    prefix: Prefix = "wem",
    rules_file: RulesFile = None,
    until_idle: Annotated[bool, Option("--until-idle", help="Exit once all input is processed and published.")] = False,
    grace: Annotated[float, Option(min=0, help="Seconds to hold back a new interval that lacks readings.")] = 5,
    session_timeout: Annotated[float, Option(min=1, help="Seconds of silence before others take over.")] = 8,
    web_port: Annotated[int | None, Option(min=1024, max=65535, help="Serve HTTP on this port.")] = None,
    web_host: Annotated[str, Option(help="The address to serve on.")] = "127.0.0.1",
) -> None:
    """Run the stream processor. It creates any topic that is missing, and stops cleanly on SIGTERM."""
    from wem_refunds.agents.connection import Connection
    from wem_refunds.agents.settings import WorkerSettings
    from wem_refunds.cli.running import run_worker
    from wem_refunds.feeds.rules_file import load_rules

    run_worker(
        WorkerSettings(
            Connection(broker, prefix),
            load_rules(rules_file),
            grace_seconds=grace,
            session_seconds=session_timeout,
            until_idle=until_idle,
            web_host=web_host,
            web_port=web_port,
        )
    )


def publish(
    files: Files,
    broker: Broker,
    prefix: Prefix = "wem",
    revision: Annotated[
        str | None, Option(help="Give every event this revision; now is the time in epoch seconds.", metavar="N|now")
    ] = None,
) -> None:
    """Send files' events to the feed topics."""
    from wem_refunds.agents.connection import Connection
    from wem_refunds.agents.publisher import Publisher
    from wem_refunds.agents.topics import FEEDS, TopicShape, ensure_topics
    from wem_refunds.cli.reading import Reading

    override = {} if revision is None else {"revision": _revision(revision)}
    connection = Connection(broker, prefix)
    ensure_topics(connection, FEEDS, TopicShape())
    publisher = Publisher(connection)
    with progress() as show:
        reading = Reading(show)
        for decoded in reading.chunks(files):
            publisher.send(event | override for batch in decoded.batches for event in batch.events())
        publisher.finish()
    reading.ledger.facts()
    reading.summary.show_input(reading.ledger.collisions)
    say(f"Events sent to {prefix}.* at {broker}: {reading.summary.accepted:,}")
    raise reading.exit()


def export(
    broker: Broker,
    out: Out,
    prefix: Prefix = "wem",
    as_at: AsAt = None,
    market: Annotated[str | None, Option(help="Export this market alone.")] = None,
    formats: Formats = None,
) -> None:
    """Write the latest committed rows of the result topics: the same files as replay gives."""
    from wem_refunds.agents.connection import Connection
    from wem_refunds.cli.exporting import export_tables

    export_tables(Connection(broker, prefix), out, formats or (), as_at, market)


def _revision(text: str) -> int:
    import time

    if text == "now":
        return int(time.time())
    if not (text.isascii() and text.isdigit() and len(text) <= 18):
        raise RefundsError(f"--revision must be a whole number or now, not {text!r}")
    return int(text)
