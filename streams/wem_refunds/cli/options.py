"""Arguments and options that several commands share."""

import dataclasses
import time
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Context, Option

from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.rules.time import parse_interval


def setting(flag: str, help: str, panel: str | None = None, **more: Any) -> Any:
    """An option that may also be given in the environment, as WEM_REFUNDS_ and its name."""
    variable = "WEM_REFUNDS_" + flag.upper().replace("-", "_")
    return Option(f"--{flag}", envvar=variable, help=help, rich_help_panel=panel, **more)


def was_typed(context: Context, name: str) -> bool:
    """Whether an option is on the command line. A value from the environment or `--config` may serve others."""
    source = context.get_parameter_source(name)
    return source is not None and source.name == "COMMANDLINE"


class Format(StrEnum):
    CSV = "csv"
    PARQUET = "parquet"
    XLSX = "xlsx"


Files = Annotated[
    list[Path], Argument(help="Events as JSON Lines, the operator's files, or folders.", metavar="FILE...")
]
Out = Annotated[Path, Option(help="The folder to write the tables to.", metavar="DIR")]
RulesFile = Annotated[
    str | None,
    setting("rules", "Use this rules file or named rule set, not the default rules.", metavar="FILE.toml|NAME"),
]
AsAt = Annotated[
    str | None, Option(help="With a broker: use the results as at this version or time.", metavar="VERSION|TIME")
]
StateDir = Annotated[
    Path | None,
    setting("state-dir", "The worker's folder of snapshots, which save rereading the journal.", metavar="DIR"),
]
BookFolder = Annotated[
    Path | None, setting("book", "With files: the folder of settlement runs that `close` writes.", metavar="DIR")
]
MarketCode = Annotated[str, Option(help="The market's code.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]
Formats = Annotated[
    list[Format] | None, Option("--format", help="Also write Parquet, or statements as a workbook. May be repeated.")
]
_FILES, _LIMITS = "Reading files", "Limits on input"


def _limit(flag: str, help: str, **more: Any) -> Any:
    return setting(flag, help, _LIMITS, min=1, **more)


@dataclass(frozen=True)
class LimitOptions(OptionGroup):
    max_markets: Annotated[int, _limit("max-markets", "The most markets.")] = Limits.max_markets
    max_facilities: Annotated[
        int, _limit("max-facilities", "The most facility and participant codes in one market.", max=1_000_000)
    ] = Limits.max_facilities
    max_event_bytes: Annotated[int, _limit("max-event-bytes", "The largest event or table row.", max=500_000)] = (
        Limits.max_event_bytes
    )
    max_message_bytes: Annotated[int, _limit("max-message-bytes", "The largest Kafka message or line of JSON.")] = (
        Limits.max_message_bytes
    )
    max_nesting: Annotated[int, _limit("max-nesting", "The most levels of JSON in one event.", max=200)] = (
        Limits.max_nesting
    )
    max_expansion: Annotated[
        int, _limit("max-expansion", "The most times its size that a compressed file may unpack to.")
    ] = Limits.max_expansion

    def limits(self) -> Limits:
        return Limits(**{field.name: getattr(self, field.name) for field in dataclasses.fields(Limits)})


def _about_files(help: str, *flags: str, **more: Any) -> Any:
    return Option(*flags, help=help, rich_help_panel=_FILES, **more)


@dataclass(frozen=True)
class SpellingOptions(OptionGroup):
    decimal: Annotated[
        Literal["point", "comma"] | None, _about_files("The decimal mark, for files in which it is ambiguous.")
    ] = None
    month_first: Annotated[bool, _about_files("Read 01/02/2024 as 2 January.", "--month-first")] = False

    def file_options(self) -> FileOptions:
        return FileOptions(decimal=self.decimal, month_first=self.month_first)


@dataclass(frozen=True)
class ReadingOptions(SpellingOptions, LimitOptions):
    register: Annotated[
        Path | None, _about_files("A register of facilities, for reading capacity credit and NEM12 files.")
    ] = None
    nmi_map: Annotated[
        Path | None, _about_files("A table that maps each NMI to a facility, for reading NEM12 files.")
    ] = None
    complete: Annotated[
        bool, _about_files("Each outage file is complete: cancel any outage in its period that it omits.", "--complete")
    ] = False
    covers: Annotated[
        str | None,
        _about_files("With --complete: the first and last intervals of the files' period.", metavar="FIRST/LAST"),
    ] = None
    revision: Annotated[
        str | None,
        _about_files(
            "Give every event this revision: the highest wins. `now` is the time in epoch seconds.", metavar="N|now"
        ),
    ] = None
    end_is_last_interval: Annotated[
        int | None,
        _about_files(
            "Read an outage log's end time as the start of its last interval, of this length.", metavar="MINUTES"
        ),
    ] = None

    def file_options(self) -> FileOptions:
        references = tuple(path for path in (self.register, self.nmi_map) if path)
        of_issues = self._revision(), self.complete, self._covers()
        return FileOptions(
            *of_issues, self.decimal, self.month_first, references, end_is_last_interval=self.end_is_last_interval
        )

    def _revision(self) -> int | None:
        if self.revision in (None, "now"):
            return int(time.time()) if self.revision else None
        if not (self.revision.isascii() and self.revision.isdigit() and len(self.revision) <= 18):
            raise RefundsError(f"--revision must be a whole number or now, not {self.revision!r}")
        return int(self.revision)

    def _covers(self) -> tuple[int, int] | None:
        if self.covers is None:
            return None
        if not self.complete or self.covers.count("/") != 1:
            raise RefundsError("--covers goes with --complete, as in --covers 2022-09-01T08:00/2022-10-01T07:30")
        first, last = map(parse_interval, self.covers.split("/"))
        return first, last
