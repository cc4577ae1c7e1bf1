"""Arguments and options that several commands share."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Files = Annotated[list[Path], Argument(help="JSON Lines, or the operator's files.", metavar="FILE...")]
Out = Annotated[Path, Option(help="The folder to write the tables to.", metavar="DIR")]
RulesFile = Annotated[
    Path | None,
    Option("--rules", envvar="WEM_REFUNDS_RULES", help="Overrides the dated parameters.", metavar="FILE.toml"),
]
_BROKER = Option(envvar="WEM_REFUNDS_BROKER", help="Kafka's bootstrap address.", metavar="HOST:PORT")
Broker = Annotated[str, _BROKER]
Prefix = Annotated[str, Option(envvar="WEM_REFUNDS_PREFIX", help="Starts the name of every topic and group.")]
OptionalBroker = Annotated[str | None, _BROKER]
AsAt = Annotated[str | None, Option(help="As things stood at this version or time.", metavar="VERSION|TIME")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


Formats = Annotated[
    list[Format] | None, Option("--format", help="Also write Parquet, or statements as a workbook. May be repeated.")
]
