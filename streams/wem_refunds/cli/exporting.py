"""The work of `export`."""

from collections.abc import Collection
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

import polars as pl

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.export import Results
from wem_refunds.agents.topics import REJECTED
from wem_refunds.agents.versions import Versions, parse_as_at
from wem_refunds.cli.console import progress, say, say_json
from wem_refunds.cli.summary import show_tables
from wem_refunds.engine.events import clean_code
from wem_refunds.outputs.csv_text import append_rejections
from wem_refunds.outputs.folder import staged, table_folder
from wem_refunds.rules.time import parse_moment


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


def list_rejected(connection: Connection, since: str | None, out: Path | None, as_json: bool) -> None:
    chunks = Results(connection, needs=REJECTED).rejections(parse_moment(since).timestamp() if since else 0)
    if as_json:
        say_json({"rejected": list(chain.from_iterable(chunks))})
        return
    count = 0
    with staged(out.parent) if out else nullcontext() as staging:
        for rejections in chain([[]], chunks):
            count += len(rejections)
            if staging and out:
                append_rejections(rejections, staging / out.name)
            for rejection in () if out else rejections:
                say(f"{rejection.source}: {rejection.reason}\n    {rejection.input[:300]}")
    say(f"Rejected events: {count:,}" + (f". Mend the input column of {out}, then publish that file." if out else ""))
