"""The journal's format."""

import zlib
from collections.abc import Iterator
from typing import TypeGuard

import msgspec
import numpy as np
from msgspec import Struct

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.documents import Document
from wem_refunds.engine.store.layouts import LAYOUTS
from wem_refunds.engine.store.origins import Origins
from wem_refunds.engine.store.series import STANDS
from wem_refunds.errors import RefundsError
from wem_refunds.rules.parameters import Rules

FORMAT_VERSION = 3
# The origin of a run that `close` wrote to this very journal, whose `version` is therefore one of its offsets.
CLOSED_HERE = "wem-refunds close"
_MAGIC = b"WEMJ"
_HEADER = _MAGIC + bytes([FORMAT_VERSION])
# Under the broker's default limit of about 1 MB, before compression.
_MAX_ENTRY_BYTES = 900_000


class _Entry(Struct):
    def key(self) -> str | None:
        """The Kafka key: the entry's market, if it has one."""
        return getattr(self, "market", None)

    def value(self) -> bytes:
        return _HEADER + msgspec.msgpack.encode(self)


class FactsEntry(_Entry, tag="facts", gc=False):
    """`series` holds little-endian 64-bit columns. `more` says that further entries are already on their way."""

    market: str
    partitions: int
    received_ms: int
    more: bool
    codes: list[str]
    series: dict[str, bytes]
    documents: list[Document]
    origins: list[str] = []
    before_run: int = 0

    def batch(self) -> Batch:
        series = {
            name: np.frombuffer(columns, "<i8").reshape(LAYOUTS[name].height, -1)
            for name, columns in self.series.items()
        }
        return Batch(self.market, self.codes, series, self.documents, self.origins, self.before_run)


class RulesEntry(_Entry, tag="rules"):
    """From here on, every market of this partition is calculated under these rules.

    A `fallback` is the defaults, which nobody chose. It never replaces other rules, and yields to a backup's.
    """

    fingerprint: str
    rules: Rules
    fallback: bool = False


class ReleaseEntry(_Entry, tag="release"):
    """These intervals have been held back for long enough."""

    market: str
    intervals: list[int]


class ReviewEntry(_Entry, tag="review"):
    """The market's published warnings are not those that this release finds, so they get a new version."""

    market: str


class RepublishEntry(_Entry, tag="republish"):
    """Every row of the market is sent again, and any other row of it on the topics is withdrawn."""

    market: str


class FileEntry(_Entry, tag="file"):
    """A file came in `parts` feed partitions, of which `finished` more are now journaled. Publishing waits for all."""

    market: str
    file: str
    parts: int
    finished: int


class RepairEntry(_Entry, tag="repair"):
    """The feeds are being read again. If this partition lost entries, they were those after offset `intact`."""

    intact: int | None


class PaddingEntry(_Entry, tag="padding"):
    """It takes up an offset that a lost entry had, so that no version is used twice."""


Entry = FactsEntry | RulesEntry | ReleaseEntry | ReviewEntry | RepublishEntry | FileEntry | RepairEntry | PaddingEntry
_decoder: msgspec.msgpack.Decoder[Entry] = msgspec.msgpack.Decoder(Entry)


def partition_of(market: str, partitions: int) -> int:
    return zlib.crc32(market.encode()) % partitions


def encode(entry: Entry) -> bytes:
    return entry.value()


def encode_facts(batch: Batch, partitions: int, received_ms: int, more: bool) -> Iterator[bytes]:
    """The batch as entries that each fit in a Kafka message."""
    series = {name: columns.astype("<i8", copy=False).tobytes() for name, columns in batch.series.items()}
    content = batch.codes, series, batch.documents, batch.origins, batch.before_run
    encoded = encode(FactsEntry(batch.market, partitions, received_ms, more, *content))
    if len(encoded) <= _MAX_ENTRY_BYTES or len(batch) == 1:
        yield encoded
        return
    pieces = list(batch.pieces(len(encoded) // _MAX_ENTRY_BYTES + 1))
    for piece in pieces:
        yield from encode_facts(piece, partitions, received_ms, more or piece is not pieces[-1])


class ForeignRecordError(RefundsError):
    """Kafka checks every record against its checksum, so one that cannot be decoded was written by someone else."""


def looks_like_an_entry(message: bytes | None) -> TypeGuard[bytes]:
    return message is not None and message.startswith(_MAGIC) and len(message) > len(_HEADER)


def is_newer(message: bytes | None) -> bool:
    return looks_like_an_entry(message) and message[len(_MAGIC)] > FORMAT_VERSION


def split_by_widening(then: int, now: int) -> str:
    return f"the journal was written with {then} partitions and now has {now}, so a market's facts would be split"


def decode(message: bytes | None, offset: int) -> Entry:
    if not looks_like_an_entry(message):
        raise ForeignRecordError(f"the journal holds something that is not a journal entry, at offset {offset}")
    if is_newer(message):
        raise RefundsError(
            f"the journal is in format {message[len(_MAGIC)]} at offset {offset}, and this release reads up to format "
            f"{FORMAT_VERSION}. Upgrade wem-refunds"
        )
    try:
        entry = _decoder.decode(memoryview(message)[len(_HEADER) :])
    except msgspec.DecodeError as error:
        raise ForeignRecordError(f"the journal is damaged at offset {offset}: {error}") from None
    if not isinstance(entry, FactsEntry):
        return entry
    if any(name not in LAYOUTS or len(own) % (8 * LAYOUTS[name].height) for name, own in entry.series.items()):
        raise ForeignRecordError(f"the journal is damaged at offset {offset}: its columns are not whole")
    try:
        return _with_todays_origins(entry) if message[len(_MAGIC)] == 2 and entry.series else entry
    except IndexError:
        raise ForeignRecordError(f"the journal is damaged at offset {offset}: it lacks an origin's name") from None


def _with_todays_origins(entry: FactsEntry) -> FactsEntry:
    """Format 2 packed an event's origin in another way."""
    series = [columns.copy() for columns in entry.batch().series.values()]
    origins = Origins.of_format_2(entry.origins, np.concatenate([columns[STANDS] for columns in series]))
    ends = np.cumsum([columns.shape[1] for columns in series])
    for columns, own in zip(series, np.split(origins.marks, ends[:-1]), strict=True):
        columns[STANDS] = columns[STANDS] & ~marks.ORIGIN_BITS | own
    stored = {name: columns.tobytes() for name, columns in zip(entry.series, series, strict=True)}
    return msgspec.structs.replace(entry, series=stored, origins=origins.names)


def decode_in(partition: int, partitions: int, message: bytes | None, offset: int) -> Entry:
    """As `decode`, but a copy of another partition's entry is foreign too."""
    entry = decode(message, offset)
    if isinstance(entry, FactsEntry):
        partitions = max(1, entry.partitions)
    market = getattr(entry, "market", None)
    if market is not None and partition_of(market, partitions) != partition:
        raise ForeignRecordError(f"the journal holds an entry of {market} in the wrong partition, at offset {offset}")
    return entry
