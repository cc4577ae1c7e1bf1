"""The `backup` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.agents.backup import journal_events
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.outputs.events import write_events


def backup(
    kafka: KafkaOptions,
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
) -> None:
    with progress() as show:
        count = write_events(journal_events(kafka.connection()), out, show)
    say(f"Events written to {out}: {count:,}")
