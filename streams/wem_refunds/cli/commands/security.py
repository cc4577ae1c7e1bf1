"""The `security` command."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec
from typer import Argument, Exit, Option

from wem_refunds.calculators.input_warnings import no_effect, security_warnings
from wem_refunds.calculators.inputs import Inputs
from wem_refunds.calculators.security import Celsius, SecurityInputs, assess_security
from wem_refunds.cli.calculators import InputsFile, finish, read_inputs, read_rows
from wem_refunds.cli.console import INPUT_REJECTED, progress
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.options import Json, MarketCode, ReadingOptions
from wem_refunds.cli.warning_output import Strict
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.market_warnings import OF_METERS
from wem_refunds.engine.store.facts import Facts
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.report import Report
from wem_refunds.rules.time import parse_interval


def security(
    inputs: InputsFile,
    options: ReadingOptions,
    files: Annotated[
        list[Path] | None, Argument(metavar="[METERING]...", help="Files with the facility's meter readings.")
    ] = None,
    temperatures: Annotated[Path | None, Option(help="A table with the columns interval and temperature_c.")] = None,
    market: MarketCode = "WEM",
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    show_security(inputs, files or [], options, temperatures, market, as_json, strict)


class Temperature(Inputs, frozen=True, kw_only=True):
    interval: str
    temperature_c: Celsius


def show_security(
    inputs: Path,
    files: Sequence[Path],
    options: ReadingOptions,
    temperatures: Path | None,
    market: str,
    as_json: bool,
    strict: bool,
) -> None:
    given = read_inputs(SecurityInputs, inputs)
    loads = {clean_code(code): mw for code, mw in given.excluded_loads.items()}
    if len(loads) < len(given.excluded_loads):
        raise RefundsError(f"{inputs}: excluded_loads names a load twice")
    given = msgspec.structs.replace(given, facility=clean_code(given.facility), excluded_loads=loads)
    with progress() as show:
        reading = InputFiles(files, options, show)
        for _ in reading.chunks():
            pass
    facts = reading.store.facts().get(clean_code(market), Facts())
    energy_mwh = {code: facts.energy_mwh_of(code) for code in (given.facility, *loads)}
    reading.summary.show_rejections()
    if files and not energy_mwh[given.facility]:
        raise RefundsError(f"facility: the files have no readings for {given.facility}")
    celsius, report = dict[int, float](), Report(str(temperatures))
    for row in read_rows(Temperature, report, options.file_options()) if temperatures else ():
        if celsius.setdefault(parse_interval(row.interval), row.temperature_c) != row.temperature_c:
            raise RefundsError(f"{temperatures} has two temperatures for {row.interval}")
    result = assess_security(given, energy_mwh, celsius)
    of_readings = reading.warnings_of_a_part((*OF_METERS, Code.INCOMPLETE_READINGS, Code.NO_OWNERS_ROW)).get(
        clean_code(market), []
    )
    findings = [*of_readings, *report.findings, *security_warnings(given, energy_mwh, result)]
    if temperatures and not (files and given.kind == "scheduled"):
        findings.append(no_effect("--temperatures", f"for the kind {given.kind}" if files else "without readings"))
    finish(result, findings, as_json, strict)
    raise Exit(INPUT_REJECTED if reading.summary.rejected else 0)
