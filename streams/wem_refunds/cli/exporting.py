"""The work of `export`."""

from pathlib import Path

from wem_refunds.agents.connection import Connection
from wem_refunds.agents.export import Results
from wem_refunds.cli.console import progress, say
from wem_refunds.cli.summary import show_rows
from wem_refunds.outputs.folder import table_folder


def export_tables(connection: Connection, out: Path) -> None:
    results, read, rejected = Results(connection), 0, 0
    with progress() as show, table_folder(out) as folder:

        def on_read(rows: int) -> None:
            nonlocal read
            read += rows
            show(f"Reading the result topics: {read:,} rows so far")

        for frames in results.latest_rows(on_read):
            folder.write(frames)
        for rejections in results.rejections():
            folder.write_rejections(rejections)
            rejected += len(rejections)
    say(f"Rejected events on record: {rejected:,}" + (f" (see {out / 'rejected.csv'})" if rejected else ""))
    say(f"Provisional intervals: {folder.provisional_intervals:,}")
    show_rows(folder.rows, out)
