"""The `rejected` command."""

from collections.abc import Iterable
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Annotated

from typer import Option

from wem_refunds.cli.console import say, say_json, show_notes
from wem_refunds.cli.kafka_options import KafkaOptions
from wem_refunds.cli.options import Json
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.kafka.connection import Connection
from wem_refunds.outputs.csv_text import append_rejections
from wem_refunds.outputs.folder import staged
from wem_refunds.results.reader import ResultReader
from wem_refunds.rules.time import parse_moment
from wem_refunds.topics import REJECTED


def rejected(
    kafka: KafkaOptions,
    since: Annotated[
        str | None, Option(help="Only input that was rejected at or after this time.", metavar="TIME")
    ] = None,
    out: Annotated[
        Path | None, Option(help="Write a CSV file, to correct and then give to `publish`.", metavar="FILE")
    ] = None,
    as_json: Json = False,
) -> None:
    list_rejected(kafka.connection(), since, out, as_json)


def list_rejected(connection: Connection, since: str | None, out: Path | None, as_json: bool) -> None:
    results = ResultReader(connection, needs=REJECTED)
    chunks = results.rejections(parse_moment(since).timestamp() if since else 0)
    if as_json:
        say_json({"rejected": list(chain.from_iterable(chunks))})
    else:
        _show(chunks, out)
    show_notes(results.notes())


def _show(chunks: Iterable[list[Rejection]], out: Path | None) -> None:
    count = 0
    with staged(out.parent) if out else nullcontext() as staging:
        for rejections in chain([[]], chunks):
            count += len(rejections)
            if staging and out:
                append_rejections(rejections, staging / out.name)
            for rejection in () if out else rejections:
                say(f"{rejection.source}: {rejection.reason}\n    {rejection.input[:300]}")
    say(f"Rejected events: {count:,}" + (f". Mend the input column of {out}, then publish that file." if out else ""))
