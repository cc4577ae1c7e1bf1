"""What the calculator commands share: reading their inputs, and printing their results."""

import dataclasses
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import msgspec
from typer import Argument, Exit

from wem_refunds.calculators.inputs import SomeInputs, checked
from wem_refunds.cli.console import INPUT_REJECTED, say_json, say_table
from wem_refunds.cli.warning_output import show_warnings
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.toml_file import read_toml
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report

InputsFile = Annotated[
    Path, Argument(metavar="INPUTS.toml", help="The inputs. The project's examples folder has a commented file.")
]


def read_inputs(kind: type[SomeInputs], path: Path) -> SomeInputs:
    given = read_toml(path)
    try:
        return checked(kind, given)
    except RefundsError as error:
        raise RefundsError(f"{path}: {error}") from None


def read_rows(kind: type[SomeInputs], report: Report, options: FileOptions) -> list[SomeInputs]:
    """Read a table whose columns are `interval` and the other fields of `kind`. `report` names the file."""
    # Only the calculators that read tables pay to import the engine.
    from wem_refunds.feeds.tables.all_or_nothing import read_whole_table

    fields = [field for field in msgspec.structs.fields(kind) if field.name != "interval"]
    required, optional = (tuple(field.name for field in fields if field.required is wanted) for wanted in (True, False))
    return list(read_whole_table(report, options, required, optional, partial(checked, kind)))


def finish(result: Any, findings: Iterable[Finding], as_json: bool, strict: bool) -> None:
    """Print the warnings and then the result. Under `--strict`, exit 1 if there was a warning."""
    warnings = show_warnings(findings)
    show_result(result, as_json)
    if strict and warnings:
        raise Exit(INPUT_REJECTED)


def show_result(result: Any, as_json: bool) -> None:
    """Print the result's labelled fields as a table, or all its fields as JSON."""
    if as_json:
        say_json(result)
        return
    lines = []
    for field in (field for field in dataclasses.fields(result) if field.metadata):
        value, about = getattr(result, field.name), field.metadata
        for name, part in value.items() if isinstance(value, dict) else [("", value)] * (value is not None):
            lines.append([about["label"].replace("{}", name), _as_text(part, about["shape"]), about["note"]])
    say_table(["Quantity", "Value", "From"], lines)


def _as_text(value: object, shape: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else format(value, shape)
