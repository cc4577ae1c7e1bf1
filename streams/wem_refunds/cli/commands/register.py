"""The `register` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.options import Files, ReadingOptions
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError
from wem_refunds.events import DEFAULT_MARKET, clean_code
from wem_refunds.outputs.register import as_transitional, register_csv

_TRANSITIONAL = (
    "Marked as transitional: {:,}. The public files do not tell which facilities have the transitional price, as most "
    "existing ones have since October 2021. Name them with --transitional, or fill in the column price_class"
)


def register(
    files: Files,
    out: Annotated[Path, Option(help="The CSV file to write.", metavar="FILE")],
    options: ReadingOptions,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace the --out file, and lose any edits in it.")] = False,
    strict: Strict = False,
    transitional: Annotated[
        list[str] | None,
        Option(help="A facility that has the transitional price, or several with commas between.", metavar="FACILITY"),
    ] = None,
) -> None:
    if out.suffix.lower() != ".csv":
        raise RefundsError(f"--out must name a .csv file, such as register.csv, not {out}")
    with progress() as show:
        reading = InputFiles(files, options, show)
        for _ in reading.chunks():
            pass
    made = reading.store.facts().get(DEFAULT_MARKET, Facts()).register
    if not made.holder.any():
        raise RefundsError(
            "no facility in these files holds credits. Give facilities.csv and the capacity credits file"
        )
    guesses = reading.guesses()
    marked = {clean_code(code) for listed in transitional or () for code in listed.split(",") if code.strip()}
    if unknown := sorted(marked - made.facility_numbers.keys()):
        raise RefundsError(f"--transitional names {some_of(unknown)}, which the register does not have")
    content = register_csv(as_transitional(made.records[1:], marked), guesses)
    if out.exists() and not overwrite and out.read_bytes() != content:
        raise RefundsError(f"{out} is there already, and may hold your edits. Name another file, or add --overwrite")
    out.parent.mkdir(parents=True, exist_ok=True)
    out.write_bytes(content)
    outcome = reading.finish(reading.warnings_of_a_part(), strict)
    say(f"Facilities written to {out}: {len(made.facilities):,}, of which {len(guesses):,} marked in the column guess")
    say(_TRANSITIONAL.format(len(marked)))
    raise outcome
