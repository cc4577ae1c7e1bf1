"""Read a whole result topic, and find each key's latest row despite tombstones and other programs' records."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from wem_refunds.engine.tables import WITHDRAWN, Table
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.frames import decode_records
from wem_refunds.results.latest_rows import LatestRows

# Called between small steps of a long job, so that the caller can rest, poll Kafka or stop.
Pause = Callable[[], None]


def rows_on_topic(
    connection: Connection,
    table: Table,
    partitions: int,
    markets: Mapping[str, int],
    pause: Pause = lambda: None,
    foreign: ForeignRecords | None = None,
    at_least: Mapping[int, int] | None = None,
) -> Iterator[pl.DataFrame]:
    """Each key's latest row up to its market's version in `markets`, including withdrawn rows.

    The rows come in key order, in pieces of bounded size. They have the table's columns, `status`, `version`,
    `partition`, `offset` and `timestamp`.
    """
    with records_on_disk(
        connection, table, partitions, markets, lambda rows: pause(), foreign, at_least, not at_least
    ) as on_disk:
        for market, version in sorted(markets.items()):
            for _, records in on_disk.of_market(market):
                yield latest_records(table, records, version).filter(~pl.col("deleted")).drop("deleted")
                pause()


@contextmanager
def records_on_disk(
    connection: Connection,
    table: Table,
    partitions: int,
    markets: Collection[str] | None,
    on_read: Callable[[int], object] = lambda rows: None,
    foreign: ForeignRecords | None = None,
    at_least: Mapping[int, int] | None = None,
    whole: bool = True,
    check: Callable[[pl.DataFrame], None] = lambda records: None,
) -> Iterator[LatestRows]:
    """Read a table's topic into temporary files, keeping the records of `markets`, or of all if that is None.

    The records are as `decode_records` gives them. `check` is called on each poll's records, of every market.
    """
    topic = connection.topic(table.topic)
    with TemporaryDirectory(prefix="wem-refunds-") as scratch:
        on_disk = LatestRows(table, Path(scratch))
        for messages in connection.read(topic, range(partitions), at_least, whole=whole):
            if messages:
                records = decode_records(table, messages, ForeignRecords() if foreign is None else foreign)
                check(records)
                on_disk.add(records if markets is None else records.filter(pl.col("market").is_in(list(markets))))
                on_read(len(messages))
        yield on_disk


def latest_records(table: Table, records: pl.DataFrame, version: int) -> pl.DataFrame:
    """Each key's record with the highest version up to `version`.

    A worker sends a key once in each version. So of two records with the same version the first wins: another program
    wrote the second.
    """
    records = under_tombstones(table, records).filter(pl.col("version") <= version)
    ordered = records.sort("version", "timestamp", "offset", descending=[False, True, True])
    return ordered.unique(table.key, keep="last").sort(table.key).cast(table.schema)


def under_tombstones(table: Table, records: pl.DataFrame) -> pl.DataFrame:
    """Drop the tombstones, and mark a row `deleted` if a tombstone of its key came later in its partition.

    A row that was withdrawn before the tombstone is not marked, because the row still holds for its version.
    """
    if not records["version"].has_nulls():
        return records
    tombstone, withdrawal = (
        pl.when(kind).then("offset").max().over(*table.key, "partition").fill_null(-1)
        for kind in (pl.col("deleted"), pl.col("status") == WITHDRAWN)
    )
    return records.with_columns(deleted=pl.col("offset").is_between(withdrawal, tombstone)).drop_nulls("version")
