"""Decode a result topic's messages into a data frame, skipping records that another program wrote."""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, TypeVar

import msgspec
import polars as pl
from confluent_kafka import Message

from wem_refunds.engine.tables import CENTS, CODES, COUNT, FLAG, NUMBER, TEXT, Table
from wem_refunds.kafka.foreign_records import ForeignRecords
from wem_refunds.results.messages import decode_rows

_Value = TypeVar("_Value")
UNDECODABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
VALUE_TYPES: dict[pl.DataType, Any] = {
    TEXT: str,
    FLAG: bool,
    NUMBER: float,
    COUNT: Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)],
    CODES: list[str],
    CENTS: Annotated[str, msgspec.Meta(pattern=r"\A-?[0-9]{1,36}(\.[0-9]{1,2})?\Z")],
}


def decode_or_skip(
    decode: Callable[[bytes], _Value], message: Message, foreign: ForeignRecords | None
) -> _Value | None:
    """The message's value, or None if another program wrote it. Such a message is counted in `foreign`."""
    try:
        return decode(message.value() or b"")
    except UNDECODABLE:
        if foreign:
            foreign.add(message)
        return None


def decode_records(table: Table, messages: Sequence[Message], foreign: ForeignRecords) -> pl.DataFrame:
    """Like `decode_rows`, with `partition`, `offset`, `timestamp` and `deleted`, which marks a tombstone."""
    values: list[Any] = list(map(Message.value, messages))
    records = _decode_if_all_valid(table, values)
    if records is None:
        records = decode_rows(table, [_as_json_line(table, message) for message in messages])
    records = records.with_columns(
        partition=pl.Series(list(map(Message.partition, messages)), dtype=pl.Int32),
        offset=pl.Series(list(map(Message.offset, messages)), dtype=COUNT),
        timestamp=pl.Series([message.timestamp()[1] for message in messages], dtype=COUNT),
        deleted=pl.Series([value is None for value in values]),
    )
    keys = pl.Series(list(map(Message.key, messages)), dtype=pl.Binary)
    ours = (records.select(pl.concat_str(table.key, separator="|").cast(pl.Binary)).to_series() == keys).fill_null(
        False
    )
    for place in (~ours).arg_true():
        foreign.add(messages[place])
    return records.filter(ours)


def _decode_if_all_valid(table: Table, values: list[bytes]) -> pl.DataFrame | None:
    """None unless every value is a valid row. Polars reads a wrongly typed field as null, so msgspec checks first."""
    with suppress(*UNDECODABLE, TypeError, pl.exceptions.PolarsError):
        deque(map(_decoder(table).decode, values), maxlen=0)
        if (records := decode_rows(table, values)).height == len(values):
            return records
    return None


def _as_json_line(table: Table, message: Message) -> bytes:
    """The message as one line of JSON. Its key columns are null if it is neither a row nor a tombstone."""
    try:
        if (value := message.value()) is not None:
            return msgspec.json.encode(_decoder(table).decode(value))
        parts = (message.key() or b"").decode().split("|", len(table.key) - 1)
        return msgspec.json.encode(dict(zip(table.key, parts, strict=False)))
    except UNDECODABLE:
        return b'{"market":null}'


@cache
def _decoder(table: Table) -> msgspec.json.Decoder[Any]:
    """Value columns are optional: a withdrawn row has none, and an earlier release's row lacks the newer ones."""
    required = [*((name, str) for name in table.key), ("version", VALUE_TYPES[COUNT])]
    optional = [(name, VALUE_TYPES[dtype] | None, None) for name, dtype in ({"status": TEXT} | table.values).items()]
    return msgspec.json.Decoder(msgspec.defstruct(table.name, [*required, *optional], gc=False))
