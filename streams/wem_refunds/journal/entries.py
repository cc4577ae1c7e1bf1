"""The types of journal entry, and their encoding: `WEMJ`, one byte of format version, then MessagePack."""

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
# The origin of a settlement run that `close` wrote to this journal, as opposed to a run restored from a backup. Only
# such a run's `version` is an offset in this journal.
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
    """A batch of one market's accepted events.

    `partitions` is the journal's partition count at the time of writing. `more` says that further entries are on their
    way, so publishing can wait. The remaining fields are a `Batch`, with `series` as little-endian 64-bit columns.
    """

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
    """From this entry on, every market in the partition is calculated under these rules.

    `fallback` marks the default rules, written when nobody chose any. Fallback rules never replace chosen rules, and
    the rules recorded in a restored backup take priority over them.
    """

    fingerprint: str
    rules: Rules
    fallback: bool = False


class ReleaseEntry(_Entry, tag="release"):
    """The grace period of these held intervals has ended, so they are published despite missing readings."""

    market: str
    intervals: list[int]


class ReviewEntry(_Entry, tag="review"):
    """Give the market a new version, because this release finds different warnings or has a new table."""

    market: str


class RepublishEntry(_Entry, tag="republish"):
    """Send every row of the market again, and withdraw any other row of the market on the result topics."""

    market: str


class FileEntry(_Entry, tag="file"):
    """Progress of a file whose events are spread over `parts` feed partitions. Publishing waits for every part.

    `finished` is the number of parts that have been completed in the journal since the file's previous entry.
    """

    market: str
    file: str
    parts: int
    finished: int


class RepairEntry(_Entry, tag="repair"):
    """`repair` ran, and the feeds are being read again.

    The partition lost the entries after offset `intact`. `intact` is None if the partition lost nothing.
    """

    intact: int | None


class PaddingEntry(_Entry, tag="padding"):
    """A filler for an offset that a lost entry had, so that no version is used twice."""


Entry = FactsEntry | RulesEntry | ReleaseEntry | ReviewEntry | RepublishEntry | FileEntry | RepairEntry | PaddingEntry
_decoder: msgspec.msgpack.Decoder[Entry] = msgspec.msgpack.Decoder(Entry)


def partition_of(market: str, partitions: int) -> int:
    """The journal partition that holds all of a market's entries."""
    return zlib.crc32(market.encode()) % partitions


def encode(entry: Entry) -> bytes:
    return entry.value()


def encode_facts(batch: Batch, partitions: int, received_ms: int, more: bool) -> Iterator[bytes]:
    """Encode the batch as one or more entries, each small enough for a Kafka message."""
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
    """Another program wrote this record to the journal.

    Kafka verifies every record's checksum, so a record that cannot be decoded is taken as foreign, not as corrupted.
    """


def looks_like_an_entry(message: bytes | None) -> TypeGuard[bytes]:
    return message is not None and message.startswith(_MAGIC) and len(message) > len(_HEADER)


def is_newer(message: bytes | None) -> bool:
    return looks_like_an_entry(message) and message[len(_MAGIC)] > FORMAT_VERSION


def split_by_widening(then: int, now: int) -> str:
    """The error message for a journal that has had partitions added."""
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
    if any(name not in LAYOUTS or len(columns) % (8 * LAYOUTS[name].height) for name, columns in entry.series.items()):
        raise ForeignRecordError(f"the journal is damaged at offset {offset}: its columns are not whole")
    try:
        return _upgraded_from_format_2(entry) if message[len(_MAGIC)] == 2 and entry.series else entry
    except IndexError:
        raise ForeignRecordError(f"the journal is damaged at offset {offset}: it lacks an origin's name") from None


def _upgraded_from_format_2(entry: FactsEntry) -> FactsEntry:
    """Convert an entry of format 2, which packed each event's origin differently, to the current format."""
    series = [columns.copy() for columns in entry.batch().series.values()]
    origins = Origins.of_format_2(entry.origins, np.concatenate([columns[STANDS] for columns in series]))
    ends = np.cumsum([columns.shape[1] for columns in series])
    for columns, origin_bits in zip(series, np.split(origins.marks, ends[:-1]), strict=True):
        columns[STANDS] = columns[STANDS] & ~marks.ORIGIN_BITS | origin_bits
    stored = {name: columns.tobytes() for name, columns in zip(entry.series, series, strict=True)}
    return msgspec.structs.replace(entry, series=stored, origins=origins.names)


def decode_in(partition: int, partitions: int, message: bytes | None, offset: int) -> Entry:
    """Decode an entry read from `partition`. An entry that belongs in another partition is foreign too."""
    entry = decode(message, offset)
    if isinstance(entry, FactsEntry):
        partitions = max(1, entry.partitions)
    market = getattr(entry, "market", None)
    if market is not None and partition_of(market, partitions) != partition:
        raise ForeignRecordError(f"the journal holds an entry of {market} in the wrong partition, at offset {offset}")
    return entry
