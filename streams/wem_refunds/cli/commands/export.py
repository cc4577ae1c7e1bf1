"""The `export` command."""

from collections.abc import Callable
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import complain, progress, say, show_notes
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import AsAt, Formats, Out, StateDir
from wem_refunds.cli.selection import SelectionOptions
from wem_refunds.cli.summary import show_tables
from wem_refunds.cli.warning_output import Strict, Warnings, add_to_first, exit_for, show_by_market
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.tables import RUNS
from wem_refunds.events import clean_code
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outputs.folder import TableFolder, table_folder
from wem_refunds.results.reader import ResultReader
from wem_refunds.state.versions import Versions, parse_as_at


def export(
    kafka: KafkaOptions,
    out: Out,
    only: SelectionOptions,
    as_at: AsAt = None,
    market: Annotated[str | None, Option(help="Export this market alone.")] = None,
    formats: Formats = None,
    strict: Strict = False,
    state_dir: StateDir = None,
) -> None:
    connection, selection, code = kafka.connection(), only.selection(), clean_code(market) if market else None
    reader = ResultReader(connection, only=code) if as_at is None else Versions(connection, state_dir)
    with progress() as show, table_folder(out, formats or (), selection) as folder:
        if isinstance(reader, ResultReader):
            warnings, stale = _export_latest(reader, code, folder, show), reader.set_aside()
            rejected = sum(_written(rejections, folder) for rejections in reader.rejections())
            say(f"Rejected events on record: {rejected:,}" + (f" (see {out / 'rejected.csv'})" if rejected else ""))
        else:
            show("Reading the journal")
            warnings = {}
            for state in reader.markets(parse_as_at(as_at), code):
                folder.write_markets([state], show)
                warnings[state.code] = list(findings_of(state))
            for market_code, why in reader.set_aside.items():
                warnings.setdefault(market_code, []).append(why)
            stale = [why.message for why in reader.set_aside.values()]
        add_to_first(warnings, selection.unmatched())
        folder.write_warnings(warnings)
    warned = show_by_market(warnings)
    show_tables(folder, out)
    show_notes([*reader.notes(), *(reader.snapshots.notes if isinstance(reader, Versions) else ())])
    for sentence in stale:
        complain(sentence)
    raise exit_for(stale, strict, warned)


def _export_latest(
    results: ResultReader, only: str | None, folder: TableFolder, show: Callable[[str], None]
) -> Warnings:
    read = 0

    def on_read(rows: int) -> None:
        nonlocal read
        read += rows
        show(f"Reading the result topics: {read:,} rows so far")

    for frames in results.latest_rows(on_read):
        folder.write(frames)
    folder.write({RUNS: results.runs()})
    warnings = results.warnings()
    if only and only not in warnings:
        markets = some_of(sorted(results.latest)) or "none"
        warnings[only] = [Finding(Code.IGNORED_OPTION, f"nothing was published for {only}. The markets are: {markets}")]
    return warnings


def _written(rejections: list[Rejection], folder: TableFolder) -> int:
    folder.write_rejections(rejections)
    return len(rejections)
