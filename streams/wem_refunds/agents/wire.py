"""Result rows and checkpoints as Kafka messages."""

import io

import msgspec
import polars as pl

from wem_refunds.agents.proof import Proof
from wem_refunds.audit.restatements import Restatement
from wem_refunds.engine.restate import Change
from wem_refunds.engine.tables import CENTS, COUNT, TEXT, WITHDRAWN, Table


class Checkpoint(msgspec.Struct):
    """Below `offsets` (topic, then partition), the market's rows are exactly those of `version`.

    `more_offsets` says the same of the other result topics. It is apart, so that a consumer which waits for all of
    `offsets` need not read them. The rows need nothing below `starts`, where a republication began; 0 if not given.
    `journal` is the digest of the journal's partition up to `version`. `lost_versions` are ranges, with both ends
    included, whose entries the journal lost before it was repaired.
    """

    market: str
    version: int
    offsets: dict[str, dict[int, int]]
    time: str
    rules: str
    held: list[str]
    restatement: Restatement | None = None
    more_offsets: dict[str, dict[int, int]] = {}
    starts: dict[str, dict[int, int]] = {}
    journal: str = ""
    lost_versions: list[tuple[int, int]] = []

    @property
    def proof(self) -> Proof:
        return Proof(self.version, chain=self.journal)

    def ends(self) -> dict[tuple[str, int], int]:
        offsets = self.offsets | self.more_offsets
        return {(topic, partition): end for topic, own in offsets.items() for partition, end in own.items()}


def encode_rows(change: Change, version: int) -> tuple[list[str], list[bytes]]:
    """Message keys and values."""
    keys: list[str] = []
    values: list[bytes] = []
    for frame in (change.rows, change.withdrawn):
        if frame.height:
            extra = {"version": version} | ({} if frame is change.rows else {"status": WITHDRAWN})
            constants = [pl.Series(name, [value]).new_from_index(0, frame.height) for name, value in extra.items()]
            # The same bytes as `write_ndjson` gives, in a third of the time.
            values += frame.hstack(constants).to_struct().struct.json_encode().cast(pl.Binary).to_list()
            keys += _keys(frame, change.table)
    return keys, values


def _keys(frame: pl.DataFrame, table: Table) -> list[str]:
    # Starting a Polars query takes longer than joining a live batch's few keys.
    if frame.height < 1_000:
        return list(map("|".join, zip(*(frame[name].to_list() for name in table.key), strict=True)))
    return frame.select(pl.concat_str(table.key, separator="|")).to_series().to_list()


def decode_rows(table: Table, values: list[bytes]) -> pl.DataFrame:
    """Message values as a frame of the table's columns, `status` and `version`. Cents stay as text."""
    schema = {name: TEXT if dtype == CENTS else dtype for name, dtype in table.schema.items()}
    schema |= {"status": TEXT, "version": COUNT}
    return pl.read_ndjson(io.BytesIO(b"\n".join(values)), schema=schema) if values else pl.DataFrame(schema=schema)
