"""The format of result rows and checkpoints as Kafka messages."""

import io
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import msgspec
import polars as pl

from wem_refunds.audit.restatements import Restatement
from wem_refunds.engine.restate import Change
from wem_refunds.engine.tables import CENTS, COUNT, TEXT, WITHDRAWN, Table
from wem_refunds.kafka.digests import JournalDigest

Messages = tuple[list[str], list[bytes]]
_ROWS_AT_ONCE = 5_000
_encoder = ThreadPoolExecutor(1, "encoder")


class Checkpoint(msgspec.Struct):
    """Marks one version of a market's results as complete.

    Below `offsets` (by topic, then partition), the market's rows are exactly those of `version`. `more_offsets` says
    the same of the other result topics. It is a separate field so that a consumer which waits for all of `offsets` need
    not read those topics. `starts` has the offsets at which the last republication began, or 0 if not given: no record
    below them is needed. `journal` is the digest of the journal's partition up to `version`. `lost_versions` are
    ranges, with both ends included, whose entries the journal lost before it was repaired.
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
    def proof(self) -> JournalDigest:
        return JournalDigest(self.version, chain=self.journal)

    def ends(self) -> dict[tuple[str, int], int]:
        offsets = self.offsets | self.more_offsets
        return {(topic, partition): end for topic, ends in offsets.items() for partition, end in ends.items()}


def encode_rows(change: Change, version: int) -> Messages:
    keys: list[str] = []
    values: list[bytes] = []
    for frame in _as_sent(change, version):
        keys += map("|".join, zip(*(frame[name].to_list() for name in change.table.key), strict=True))
        # The same bytes as `write_ndjson` gives, in a third of the time.
        values += frame.to_struct().struct.json_encode().cast(pl.Binary).to_list()
    return keys, values


def encode_in_slices(change: Change, version: int) -> Iterator[Messages]:
    """Like `encode_rows`, a slice at a time. Another thread starts encoding at once, since Polars releases the GIL."""
    key, value = pl.concat_str(change.table.key, separator="|"), pl.struct(pl.all()).struct.json_encode()
    started = deque(
        _encoder.submit(part.select, key=key, value=value.cast(pl.Binary))
        for frame in _as_sent(change, version)
        for part in frame.iter_slices(_ROWS_AT_ONCE)
    )
    encoded = (started.popleft().result() for _ in range(len(started)))
    return ((columns["key"].to_list(), columns["value"].to_list()) for columns in encoded)


def _as_sent(change: Change, version: int) -> Iterator[pl.DataFrame]:
    for frame, more in ((change.rows, {}), (change.withdrawn, {"status": WITHDRAWN})):
        if frame.height:
            extra = {"version": version, **more}
            yield frame.hstack(
                [pl.Series(name, [value]).new_from_index(0, frame.height) for name, value in extra.items()]
            )


def decode_rows(table: Table, values: list[bytes]) -> pl.DataFrame:
    """Message values as a frame of the table's columns, `status` and `version`. Cents stay as text."""
    schema = {name: TEXT if dtype == CENTS else dtype for name, dtype in table.schema.items()}
    schema |= {"status": TEXT, "version": COUNT}
    return pl.read_ndjson(io.BytesIO(b"\n".join(values)), schema=schema) if values else pl.DataFrame(schema=schema)
