"""Arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[list[Path], Argument(help="JSON Lines, or the operator's files.", metavar="FILE...")]
Out = Annotated[Path, Option(help="The folder to write the tables to.", metavar="DIR")]
RulesFile = Annotated[
    Path | None,
    Option("--rules", envvar="WEM_REFUNDS_RULES", help="Overrides the dated parameters.", metavar="FILE.toml"),
]
Broker = Annotated[str, Option(envvar="WEM_REFUNDS_BROKER", help="Kafka's bootstrap address.", metavar="HOST:PORT")]
Prefix = Annotated[str, Option(envvar="WEM_REFUNDS_PREFIX", help="Starts the name of every topic and group.")]
