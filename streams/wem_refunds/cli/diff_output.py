"""The text that `diff` prints."""

from itertools import groupby
from pathlib import Path

import polars as pl

from wem_refunds.cli.console import say, say_table
from wem_refunds.reconcile.coverage import Coverage
from wem_refunds.reconcile.diff import Comparison

_ROWS_SHOWN = 15


def show_comparison(comparison: Comparison, coverage: Coverage, out: Path | None) -> None:
    differences = comparison.differences
    _show_differences(comparison)
    _show_coverage(comparison, coverage)
    if differences.height:
        if out or differences.height > _ROWS_SHOWN:
            say(f"Every difference is in {out / 'differences.csv'}" if out else "For every difference, add --out DIR.")
    elif coverage.has_gaps:
        say("Not passed: some figures were not compared. See the warnings.")
    elif comparison.adjustments.height:
        say("Each cell is within the tolerance, but their sum is not.")
    else:
        say("No differences in what was compared. See the warnings." if coverage.findings else "No differences.")


def _show_differences(comparison: Comparison) -> None:
    differences = comparison.differences
    if comparison.adjustments.height:
        say("Adjustments, if A is replaced by B:")
        headings = ["Market", "Month", "Participant", "Owes", "Is owed", "Capacity payment change"]
        settled = bool((comparison.adjustments["settlement_amount"] != 0).any())
        lines = [
            [
                *(part or "" for part in key),
                f"{-owed:,}" * (owed < 0),
                f"{owed:,}" * (owed > 0),
                f"{payment:+,}" * bool(payment),
                *[f"{amount:+,}"] * settled,
            ]
            for *key, owed, payment, amount in comparison.adjustments.rows()
        ]
        say_table(headings + ["Settlement amount change"] * settled, lines)
    if differences.height:
        is_money = pl.col("column").is_in(["refund", "dsp_refund", "rebate"]) & (pl.col("table") != "statements")
        order = [is_money, pl.col("change").abs()]
        largest = differences.sort(order, descending=True, nulls_last=True, maintain_order=True).head(_ROWS_SHOWN)
        say("The largest differences:" if differences.height > _ROWS_SHOWN else "Differences:")
        say_table(
            ["Table", "Key", "Column", "A", "B"],
            [
                [table, "|".join(filter(None, key)), column, a or "", b or ""]
                for table, *key, _, column, a, b, _ in largest.rows()
            ],
        )


def _show_coverage(comparison: Comparison, coverage: Coverage) -> None:
    changed = comparison.differences.unique(["table", "market", "period", "code"])["table"].to_list()
    for table, count in comparison.compared.items():
        skipped = comparison.not_compared[table]
        if count or skipped:
            note = f"; {skipped:,} more are in only one, and were not compared" if skipped else ""
            say(f"{table}: {changed.count(table):,} of {count:,} rows differ{note}")
    for (table, side), columns in groupby(coverage.columns, lambda column: (column.table, column.side)):
        say(f"Columns of {table} only in {side}, not compared: {', '.join(column.column for column in columns)}")
    for letter, tables in groupby(coverage.tables, coverage.tables.get):
        say(f"Tables only in {letter}, not compared: {', '.join(tables)}")
