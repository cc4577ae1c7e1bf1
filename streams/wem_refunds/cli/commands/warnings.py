"""The `warnings` command."""

import time
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import progress, say, say_json, show_notes
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json
from wem_refunds.cli.warning_output import Strict, exit_for
from wem_refunds.connectors.source.publisher import Publisher
from wem_refunds.data_warnings.finding import grouped, some_of
from wem_refunds.engine.market_warnings import findings_of
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.store.batch import to_batches
from wem_refunds.errors import NoSuchRowError, RefundsError
from wem_refunds.events import DEFAULT_MARKET, clean_code
from wem_refunds.feeds.decoding.parsing import from_fields
from wem_refunds.kafka.connection import Connection
from wem_refunds.results.reader import ResultReader
from wem_refunds.state.versions import Versions


def warnings(
    kafka: KafkaOptions,
    market: Annotated[
        str | None, Option(help="List this market alone. With --acknowledge, the default is WEM.")
    ] = None,
    acknowledge: Annotated[
        str | None,
        Option(help="Hide the current warnings that have this code, until their text changes.", metavar="CODE"),
    ] = None,
    note: Annotated[
        str, Option(help="With --acknowledge: the reason, which the journal keeps.", show_default=False)
    ] = "",
    as_json: Json = False,
    strict: Strict = False,
) -> None:
    connection, only = kafka.connection(), clean_code(market) if market else None
    if acknowledge:
        _acknowledge(connection, only or DEFAULT_MARKET, acknowledge.strip().lower(), note)
        return
    if note:
        raise RefundsError("--note goes with --acknowledge")
    results = ResultReader(connection, only=only)
    by_market = {code: grouped(found) for code, found in sorted(results.warnings().items())}
    show_notes(results.notes())
    if only and not by_market:
        raise NoSuchRowError(f"nothing was published for {only}")
    count = sum(map(len, by_market.values()))
    if as_json:
        say_json(
            {"warnings": [row for code, found in by_market.items() for row in warning_rows(code, found).to_dicts()]}
        )
    else:
        for code, found in by_market.items():
            for warning in found:
                say(f"{code} [{warning.code}] {warning}")
        say(f"Warnings: {count:,}")
    raise exit_for(False, strict, count)


def _acknowledge(connection: Connection, market: str, code: str, note: str) -> None:
    with progress() as show:
        show("Reading the journal")
        standing = findings_of(next(Versions(connection).markets(None, market)))
    chosen = [finding for finding in standing if finding.code == code]
    if not chosen:
        codes = some_of(sorted({finding.code for finding in standing}), 20) or "none"
        raise NoSuchRowError(f"{market} has no warning {code}. It has: {codes}")
    fields = {"type": "acknowledgement", "market": market, "note": note, "revision": int(time.time())}
    (batch,) = to_batches([from_fields(fields | {"id": finding.digest}) for finding in chosen])
    publisher = Publisher(connection)
    publisher.send(batch.events())
    publisher.finish()
    for warning in grouped(chosen):
        say(f"Acknowledged: [{warning.code}] {warning}")
