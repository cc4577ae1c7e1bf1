"""The `spinning-reserve` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from wem_refunds.calculators import spinning_reserve as reserve
from wem_refunds.cli.calculating import InputsFile, read_inputs, read_rows, show_result
from wem_refunds.cli.options import Json, SpellingOptions


def spinning_reserve(
    inputs: InputsFile,
    intervals: Annotated[Path, Argument(metavar="INTERVALS", help="A table of prices and reserves.")],
    spelling: SpellingOptions,
    as_json: Json = False,
) -> None:
    own = read_inputs(reserve.ReserveInputs, inputs)
    rows = read_rows(reserve.ReserveInterval, intervals, spelling.file_options())
    show_result(reserve.spinning_reserve(own, rows), as_json)
