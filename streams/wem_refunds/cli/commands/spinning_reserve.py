"""The `spinning-reserve` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from wem_refunds.calculators import spinning_reserve as reserve
from wem_refunds.calculators.input_warnings import reserve_warnings
from wem_refunds.cli.calculators import InputsFile, finish, read_inputs, read_rows
from wem_refunds.cli.options import Json, SpellingOptions
from wem_refunds.cli.warning_output import Strict
from wem_refunds.feeds.report import Report


def spinning_reserve(
    inputs: InputsFile,
    intervals: Annotated[
        Path, Argument(metavar="INTERVALS", help="A table of each interval's price and reserve quantities.")
    ],
    spelling: SpellingOptions,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    given, report = read_inputs(reserve.ReserveInputs, inputs), Report(str(intervals))
    rows = read_rows(reserve.ReserveInterval, report, spelling.file_options())
    finish(reserve.spinning_reserve(given, rows), [*report.findings, *reserve_warnings(rows)], as_json, strict)
