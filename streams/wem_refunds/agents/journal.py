"""The journal's format, and the state that is a fold of it."""

import zlib
from collections import defaultdict
from collections.abc import Iterator

import msgspec
import numpy as np
from msgspec import Struct

from wem_refunds.engine.batch import Batch
from wem_refunds.engine.documents import Document
from wem_refunds.engine.layouts import LAYOUTS
from wem_refunds.engine.ledger import Ledger
from wem_refunds.errors import RefundsError
from wem_refunds.rules.parameters import Rules

FORMAT_VERSION = 2
_MAGIC = b"WEMJ"
_HEADER = _MAGIC + bytes([FORMAT_VERSION])
# Under the broker's default limit of about 1 MB, before compression.
_MAX_ENTRY_BYTES = 900_000


class FactsEntry(Struct, tag="facts", gc=False):
    """`series` holds little-endian 64-bit columns. `more` says that further entries are already on their way."""

    market: str
    partitions: int
    received_ms: int
    more: bool
    codes: list[str]
    series: dict[str, bytes]
    documents: list[Document]
    origins: list[str] = []

    def batch(self) -> Batch:
        series = {
            name: np.frombuffer(columns, "<i8").reshape(LAYOUTS[name].height, -1)
            for name, columns in self.series.items()
        }
        return Batch(self.market, self.codes, series, self.documents, self.origins)


class RulesEntry(Struct, tag="rules"):
    """From here on, every market of this partition is calculated under these rules."""

    fingerprint: str
    rules: Rules


class ReleaseEntry(Struct, tag="release"):
    """These intervals have been held back for long enough."""

    market: str
    intervals: list[int]


class ReviewEntry(Struct, tag="review"):
    """The market's published warnings are not those that this release finds, so they get a new version."""

    market: str


Entry = FactsEntry | RulesEntry | ReleaseEntry | ReviewEntry
_decoder: msgspec.msgpack.Decoder[Entry] = msgspec.msgpack.Decoder(Entry)


def partition_of(market: str, partitions: int) -> int:
    return zlib.crc32(market.encode()) % partitions


def encode(entry: Entry) -> bytes:
    return _HEADER + msgspec.msgpack.encode(entry)


def encode_facts(batch: Batch, partitions: int, received_ms: int, more: bool) -> Iterator[bytes]:
    """The batch as entries that each fit in a Kafka message."""
    series = {name: columns.astype("<i8", copy=False).tobytes() for name, columns in batch.series.items()}
    encoded = encode(
        FactsEntry(batch.market, partitions, received_ms, more, batch.codes, series, batch.documents, batch.origins)
    )
    if len(encoded) <= _MAX_ENTRY_BYTES or len(batch) == 1:
        yield encoded
        return
    pieces = list(batch.pieces(len(encoded) // _MAX_ENTRY_BYTES + 1))
    for piece in pieces:
        yield from encode_facts(piece, partitions, received_ms, more or piece is not pieces[-1])


def decode(message: bytes | None, offset: int) -> Entry:
    if not message or not message.startswith(_MAGIC) or len(message) <= len(_HEADER):
        raise RefundsError(f"the journal holds something that is not a journal entry, at offset {offset}")
    if (version := message[len(_MAGIC)]) > FORMAT_VERSION:
        raise RefundsError(
            f"the journal is in format {version} at offset {offset}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade wem-refunds"
        )
    try:
        return _decoder.decode(memoryview(message)[len(_HEADER) :])
    except msgspec.DecodeError as error:
        raise RefundsError(f"the journal is damaged at offset {offset}: {error}") from None


class Fold:
    """One journal partition, read so far. `version` is the offset of its last entry."""

    def __init__(self, partitions: int) -> None:
        self.ledger = Ledger()
        self.rules: Rules | None = None
        self.version = -1
        self.more_coming = False
        self.first_received_ms: int | None = None
        self.touched: set[str] = set()
        self.released: dict[str, set[int]] = defaultdict(set)
        self._partitions = partitions

    def add(self, offset: int, entry: Entry) -> None:
        self.version = offset
        if isinstance(entry, FactsEntry):
            if entry.partitions != self._partitions:
                raise RefundsError(
                    f"the journal was written with {entry.partitions} partitions and now has {self._partitions}, "
                    "so a market's facts would be split. Restore it with its first partition count"
                )
            self.ledger.add(entry.batch())
            self.touched.add(entry.market)
            self.more_coming = entry.more
            self.first_received_ms = self.first_received_ms or entry.received_ms
        elif isinstance(entry, ReleaseEntry):
            self.released[entry.market].update(entry.intervals)
            self.touched.add(entry.market)
        elif isinstance(entry, ReviewEntry):
            self.touched.add(entry.market)
        elif entry.rules != self.rules:
            self.rules = entry.rules
            self.touched.update(self.ledger.facts())

    def mark(self) -> None:
        """Start afresh the account of what has happened since the last publication."""
        self.first_received_ms, self.touched = None, set()
        self.released = defaultdict(set)
