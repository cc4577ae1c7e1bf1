"""Write and read the rows of settlement runs on the runs topic.

A run's row has the same bytes whenever it is sent, so it does not carry the version of the publication that sent it.
"""

import io
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import msgspec
import polars as pl
from confluent_kafka import Message

from wem_refunds.engine.tables import CENTS, RUNS, TEXT
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.frames import UNDECODABLE, VALUE_TYPES
from wem_refunds.results.published import REPUBLISH, PublishedResults, spans_of


def encode_runs(rows: pl.DataFrame) -> tuple[list[str], list[bytes]]:
    """Message keys and values."""
    rows.write_ndjson(lines := io.BytesIO())
    return list(map(_key_of, rows.iter_rows(named=True))), lines.getvalue().split(b"\n")[:-1]


def decode_runs(messages: Sequence[Message], foreign: ForeignRecords) -> pl.DataFrame:
    """The rows in message order, with `partition` and `offset`. Other programs' records are counted in `foreign`."""
    rows = []
    for message in messages:
        try:
            row = msgspec.structs.asdict(_decoder().decode(message.value() or b""))
        except UNDECODABLE:
            row = None
        if row and _key_of(row).encode() == message.key():
            rows.append(row | {"partition": message.partition(), "offset": message.offset()})
        else:
            foreign.add(message)
    schema = {name: TEXT if dtype == CENTS else dtype for name, dtype in RUNS.schema.items()}
    return pl.DataFrame(rows, schema | {"partition": pl.Int32(), "offset": pl.Int64()}).cast(RUNS.schema)


def published_runs(published: PublishedResults, foreign: ForeignRecords) -> pl.DataFrame:
    """The runs of `published.markets` as of their checkpoints, in key order."""
    published.require_rows(RUNS)
    pieces = (rows for market in published.markets for rows in runs_of_market(published, market, foreign))
    return pl.concat([RUNS.empty(), *pieces])


def runs_of_market(published: PublishedResults, market: str, foreign: ForeignRecords) -> Iterator[pl.DataFrame]:
    """One market's runs at its checkpoint. A run is never replaced or withdrawn, so `TableAtCheckpoint` is not used."""
    topic = published.connection.topic(RUNS.topic)
    for partition, (start, end) in spans_of(published.latest[market], topic).items():
        if start >= end:
            continue
        polls = published.connection.read(topic, [partition], {partition: end}, starts={partition: start}, whole=False)
        messages = [
            record for poll in polls for record in poll if (record.key() or b"").startswith(f"{market}|".encode())
        ]
        records = decode_runs([record for record in messages if record.value() is not None], foreign)
        rows = records.filter(pl.col("offset") < end).select(RUNS.schema.names()).unique().sort(RUNS.key)
        # Compaction keeps only a key's last record, so any other record under a run's key puts that run at risk.
        if erased := next((record.key() or b"" for record in messages if record.value() is None), None):
            raise LostDataError(f"a tombstone on {topic} deletes {erased.decode('utf-8', 'replace')}. {REPUBLISH}")
        twice = records.select(RUNS.schema.names()).unique().filter(pl.struct(RUNS.key).is_duplicated())
        if twice.height:
            raise LostDataError(f"{topic} has two different rows for {_key_of(twice.row(0, named=True))}. {REPUBLISH}")
        yield rows


def _key_of(row: Mapping[str, Any]) -> str:
    return "|".join(str(row[name]) for name in RUNS.key)


@cache
def _decoder() -> msgspec.json.Decoder[Any]:
    """A row that an earlier release wrote lacks the newer columns."""
    needed = (*RUNS.key, "issued_at", "version", "net", "adjustment")
    fields = [
        (name, VALUE_TYPES[dtype]) if name in needed else (name, VALUE_TYPES[dtype] | None, None)
        for name, dtype in RUNS.schema.items()
    ]
    return msgspec.json.Decoder(msgspec.defstruct(RUNS.name, fields, kw_only=True))
