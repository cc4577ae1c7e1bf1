"""The `export` command."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import polars as pl
from typer import Option

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.export import Results
from wem_refunds.agents.versions import Versions, parse_as_at
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import AsAt, Formats, Out
from wem_refunds.cli.summary import show_tables
from wem_refunds.engine.events import clean_code
from wem_refunds.outputs.folder import table_folder


def export(
    kafka: KafkaOptions,
    out: Out,
    as_at: AsAt = None,
    market: Annotated[str | None, Option(help="Export this market alone.")] = None,
    formats: Formats = None,
) -> None:
    export_tables(kafka.connection(), out, formats or (), as_at, market)


def export_tables(
    connection: Connection, out: Path, formats: Collection[str], as_at: str | None, market: str | None
) -> None:
    only = clean_code(market) if market else None
    results, read, rejected = Results(connection), 0, 0
    with progress() as show, table_folder(out, formats) as folder:

        def on_read(rows: int) -> None:
            nonlocal read
            read += rows
            show(f"Reading the result topics: {read:,} rows so far")

        if as_at is None:
            for frames in results.latest_rows(on_read):
                folder.write(
                    {t: rows.filter(pl.col("market") == only) for t, rows in frames.items()} if only else frames
                )
            for rejections in results.rejections():
                folder.write_rejections(rejections)
                rejected += len(rejections)
            say(f"Rejected events on record: {rejected:,}" + (f" (see {out / 'rejected.csv'})" if rejected else ""))
        else:
            show("Reading the journal")
            folder.write_markets(Versions(connection).markets(parse_as_at(as_at), only), show)
    show_tables(folder, out)
