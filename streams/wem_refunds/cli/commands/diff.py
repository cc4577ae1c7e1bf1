"""The `diff` command."""

from decimal import Decimal
from pathlib import Path
from typing import Annotated

import polars as pl
import typer
from typer import Argument, Option

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.versions import Versions, parse_as_at
from wem_refunds.audit.diff import Comparison, Figures, compare_figures
from wem_refunds.cli.console import DIFFERENCES_FOUND, progress, say, say_json, say_table
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json, SpellingOptions
from wem_refunds.engine.events import clean_code
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.figures import figures_of, read_figures
from wem_refunds.feeds.options import FileOptions
from wem_refunds.outputs.csv_text import write_csv
from wem_refunds.outputs.folder import staged

_ROWS_SHOWN = 15


def diff(
    a: Annotated[str, Argument(metavar="A", help="A folder of tables or one file; or a version, a time or latest.")],
    b: Annotated[str, Argument(metavar="B", help="The same. A file needs only the key and some of the columns.")],
    kafka: KafkaOptions,
    spelling: SpellingOptions,
    market: Annotated[str | None, Option(help="Compare this market alone.")] = None,
    tolerance: Annotated[float, Option(min=0, max=1e12, help="Numbers that differ by no more than this agree.")] = 0,
    out: Annotated[Path | None, Option(help="Write adjustments.csv and differences.csv here.", metavar="DIR")] = None,
    as_json: Json = False,
) -> None:
    connection = kafka.connection() if kafka.broker else None
    show_diff(a, b, connection, spelling.file_options(), market, tolerance, out, as_json)


def show_diff(
    a: str,
    b: str,
    connection: Connection | None,
    options: FileOptions,
    market: str | None,
    tolerance: float,
    out: Path | None,
    as_json: bool,
) -> None:
    only = clean_code(market) if market else None
    with progress() as show:
        show("Reading both sets of tables")
        sides = _figures(a, connection, options, only), _figures(b, connection, options, only)
        comparison = compare_figures(*sides, Decimal(f"{tolerance:.6f}"))
    if not any(comparison.compared.values()) and any(comparison.not_compared.values()):
        raise RefundsError("there is no row to compare")
    if out:
        with staged(out) as staging:
            for name in ("adjustments", "differences"):
                with (staging / f"{name}.csv").open("wb") as file:
                    write_csv(getattr(comparison, name), file)
    if as_json:
        counts = {"rows_compared": comparison.compared, "rows_not_compared": comparison.not_compared}
        say_json(
            {"adjustments": comparison.adjustments.to_dicts(), "differences": comparison.differences.to_dicts()}
            | counts
        )
    else:
        _show(comparison, out)
    raise typer.Exit(DIFFERENCES_FOUND if comparison.differences.height or comparison.adjustments.height else 0)


def _figures(name: str, connection: Connection | None, options: FileOptions, only: str | None) -> Figures:
    if connection and not Path(name).exists():
        markets = Versions(connection).markets(parse_as_at(name), only)
        return figures_of(piece for market in markets for piece in market.all_rows())
    figures = read_figures(Path(name), options)
    if only is None:
        return figures
    return Figures(
        {table: frame.filter(pl.col("market") == only) for table, frame in figures.frames.items()}, figures.whole
    )


def _show(comparison: Comparison, out: Path | None) -> None:
    differences = comparison.differences
    if comparison.adjustments.height:
        say("Adjustments, if A is replaced by B:")
        headings = ["Market", "Month", "Participant", "Owes", "Is owed", "Capacity payment change"]
        settled = bool((comparison.adjustments["settlement_amount"] != 0).any())
        lines = [
            [
                *key,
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
    changed = differences.unique(["table", "market", "period", "code"])["table"].to_list()
    for table, count in comparison.compared.items():
        skipped = comparison.not_compared[table]
        if count or skipped:
            note = f"; {skipped:,} more are in only one, and were not compared" if skipped else ""
            say(f"{table}: {changed.count(table):,} of {count:,} rows differ{note}")
    if not differences.height:
        say("No differences.")
    elif out or differences.height > _ROWS_SHOWN:
        say(f"Every difference is in {out / 'differences.csv'}" if out else "For every difference, add --out DIR.")
