"""The `backup` command."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from wem_refunds.admin.backup import Backup
from wem_refunds.cli.console import DIFFERENCES_FOUND, complain, progress, say
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.data_warnings.finding import counted
from wem_refunds.outputs.events import write_events


def backup(
    kafka: KafkaOptions,
    out: Annotated[Path, Option(help="The JSON Lines file to write; gzipped if it ends in .gz.", metavar="FILE")],
    salvage: Annotated[
        bool, Option("--salvage", help="If the journal has lost data, write what is left, and exit 1.")
    ] = False,
) -> None:
    with progress() as show:
        show("Checking the journal")
        made = Backup(kafka.connection(), salvage)
        write_events(made.lines(), out, show)
    if foreign := made.passed_over:
        complain(
            f"passed over {counted(len(foreign), 'record')} that we did not write. The first is in {foreign[0]}", "note"
        )
    for market in made.without_rules:
        complain(f"the journal does not say which rules {market} is under, so the backup does not either", "note")
    for problem in made.problems:
        complain(problem, "incomplete")
    say(f"Events written to {out}: {made.events:,}")
    for market, rules in made.rules.items():
        say(f"Rules recorded for {market}: {rules.fingerprint}")
    if made.problems:
        raise Exit(DIFFERENCES_FOUND)
