"""The `diff` command."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from wem_refunds.cli.console import DIFFERENCES_FOUND, progress, say_json, show_notes
from wem_refunds.cli.diff_inputs import read_sides
from wem_refunds.cli.diff_output import show_comparison
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json, SpellingOptions
from wem_refunds.cli.selection import SelectionOptions
from wem_refunds.cli.warning_output import Strict, show_warnings
from wem_refunds.data_warnings.finding import grouped
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.outputs.folder import staged
from wem_refunds.reconcile.coverage import Coverage, coverage_of
from wem_refunds.reconcile.diff import Comparison, compare_figures


def diff(
    a: Annotated[
        str,
        Argument(
            metavar="A",
            help="The old figures: a folder of result tables or a file; with a broker, a version, a time or `latest`.",
        ),
    ],
    b: Annotated[
        str,
        Argument(
            metavar="B",
            help="The new figures, in the same forms. A file needs only a table's key and some of its columns.",
        ),
    ],
    kafka: KafkaOptions,
    spelling: SpellingOptions,
    only: SelectionOptions,
    market: Annotated[str | None, Option(help="Compare this market alone.")] = None,
    tolerance: Annotated[
        float, Option(min=0, max=1e12, help="Treat numbers that differ by no more than this as equal.")
    ] = 0,
    out: Annotated[Path | None, Option(help="Write adjustments.csv and differences.csv here.", metavar="DIR")] = None,
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    connection, chosen = kafka.connection() if kafka.broker else None, only.selection()
    with progress() as show:
        show("Reading both sets of tables")
        sides = read_sides((a, b), connection, spelling.file_options(), clean_code(market) if market else None, chosen)
        comparison = compare_figures(*sides, Decimal(f"{tolerance:.6f}"))
        coverage = coverage_of(*sides, comparison)
    differs = bool(comparison.differences.height or comparison.adjustments.height)
    notes = [note for side in sides for note in side.notes]
    show_notes(notes)
    unmatched = chosen.unmatched()
    coverage.findings += unmatched
    warnings = show_warnings(coverage.findings)
    if not (comparison.cells_compared or differs or coverage.has_gaps):
        raise RefundsError(f"there is no {'cell' if any(comparison.compared.values()) else 'row'} to compare")
    coverage.has_gaps |= bool(unmatched)
    if out:
        _write(comparison, out)
    passed = not (differs or coverage.has_gaps or (strict and warnings))
    if as_json:
        say_json(_document(comparison, coverage) | {"notes": notes, "passed": passed})
    else:
        show_comparison(comparison, coverage, out)
    raise typer.Exit(0 if passed else DIFFERENCES_FOUND)


def _write(comparison: Comparison, out: Path) -> None:
    with staged(out) as staging:
        for name in ("adjustments", "differences"):
            with (staging / f"{name}.csv").open("wb") as file:
                write_csv(getattr(comparison, name), file)


def _document(comparison: Comparison, coverage: Coverage) -> dict[str, object]:
    return {
        "adjustments": comparison.adjustments.to_dicts(),
        "differences": comparison.differences.to_dicts(),
        "rows_compared": comparison.compared,
        "rows_not_compared": comparison.not_compared,
        "cells_compared": comparison.cells_compared,
        "columns_not_compared": coverage.columns,
        "tables_not_compared": coverage.tables,
        "warnings": grouped(coverage.findings),
    }
