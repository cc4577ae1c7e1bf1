"""The `sink` command."""

import signal
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Exit, Option

from wem_refunds.cli.console import COULD_NOT_DO_IT, complain, progress
from wem_refunds.cli.input_files import InputFiles
from wem_refunds.cli.kafka_options import KafkaOptions, LogOptions
from wem_refunds.cli.open_market import FilesOrBroker, read_book, refuse_file_options, require_broker
from wem_refunds.cli.options import BookFolder, ReadingOptions, RulesFile
from wem_refunds.cli.summary import show_rows
from wem_refunds.cli.warning_output import Strict, exit_for, show_by_market
from wem_refunds.connectors.sink.database.markets import FILES, load_markets
from wem_refunds.connectors.sink.database.store import SinkDatabase, open_store
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.market import market_named
from wem_refunds.engine.runs import run_rows, runs_of
from wem_refunds.errors import RefundsError
from wem_refunds.events import clean_code
from wem_refunds.feeds.rules_file import chosen_rules

_URL_HELP = "The database: postgresql://USER@HOST/DATABASE or sqlite:///FILE."


def sink(
    context: Context,
    url: Annotated[str, Argument(metavar="URL", envvar="WEM_REFUNDS_DATABASE", help=_URL_HELP)],
    kafka: KafkaOptions,
    logs: LogOptions,
    options: ReadingOptions,
    files: FilesOrBroker = None,
    until_idle: Annotated[bool, Option("--until-idle", help="Exit once the database has the latest results.")] = False,
    market: Annotated[str | None, Option(help="Keep this market alone up to date.")] = None,
    reload: Annotated[
        bool, Option("--reload", help="Replace the database's tables, even if other input filled them.")
    ] = False,
    book: BookFolder = None,
    rules: RulesFile = None,
    strict: Strict = False,
) -> None:
    code = clean_code(market) if market else None
    # A second URL would be taken for a file, and the error would show it with any password.
    if any(path.parts and path.parts[0] in ("postgresql:", "postgres:", "sqlite:") for path in files or ()):
        raise RefundsError("give one database, before any files")
    if files:
        raise _from_files(url, files, options, code, book, rules, reload, strict)
    require_broker(kafka)
    refuse_file_options(context, "A broker has its own rules and runs")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with progress() as show:
            raise _from_broker(url, kafka, logs, code, until_idle, reload, strict, show)
    except KeyboardInterrupt:
        if until_idle:
            raise RefundsError("stopped before the end. The database is at a whole checkpoint") from None


def _from_broker(
    url: str,
    kafka: KafkaOptions,
    logs: LogOptions,
    code: str | None,
    until_idle: bool,
    reload: bool,
    strict: bool,
    show: Callable[[str], None],
) -> Exit:
    # Files need no Kafka client.
    from wem_refunds.connectors.sink.follower import Sink

    connection, read, warned = kafka.connection(), 0, 0

    def on_read(rows: int) -> None:
        nonlocal read
        read += rows
        show(f"Reading the result topics: {read:,} rows so far")

    def report(store: SinkDatabase) -> None:
        nonlocal warned
        warnings = {market: found for market, found in store.warnings().items() if code in (None, market)}
        if code and code not in (*follower.markets, *store.positions):
            said = f"nothing was published for {code}. The markets are: {some_of(follower.markets) or 'none'}"
            warnings[code] = [Finding(Code.IGNORED_OPTION, said)]
        warned = show_by_market(warnings)
        show_rows(follower.rows, store.name)

    logs.start(connection)
    follower = Sink(connection, url, code, reload, on_read)
    follower.run(report if until_idle else None)
    for _, problem in sorted((follower.stale | follower.stuck).items()):
        complain(problem)
    return Exit(COULD_NOT_DO_IT) if follower.stuck else exit_for(follower.stale, strict, warned)


def _from_files(
    url: str,
    files: list[Path],
    options: ReadingOptions,
    code: str | None,
    book: Path | None,
    rules: str | None,
    reload: bool,
    strict: bool,
) -> Exit:
    chosen = chosen_rules(rules)
    with open_store(url, FILES, reload) as store, progress() as show:
        reading = InputFiles(files, options, show)
        read_book(reading, book)
        markets = reading.markets(chosen)
        markets = {code: market_named(markets, code)} if code else markets
        warnings = reading.warnings(markets.values())
        runs = {name: run_rows(name, runs_of(market.facts)) for name, market in markets.items()}
        # Without a book, the absence of runs in the files must not remove the database's runs.
        runs = {name: rows for name, rows in runs.items() if book or rows.height}
        others = sorted(store.positions.keys() - markets.keys()) if store.has_other_source or not code else []
        rows = load_markets(store, markets.values(), warnings, runs, others if reload else [], show)
    outcome = reading.finish(warnings, strict, "")
    show_rows(rows, store.name)
    if others:
        fate = "were removed" if reload else "are as they were. --reload removes them"
        complain(f"the files have nothing of {some_of(others)}, whose tables in the database {fate}", "note")
    return outcome
