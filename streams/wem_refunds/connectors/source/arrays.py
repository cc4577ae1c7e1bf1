"""Encode five-minute readings as JSON arrays of events, since a year of readings is too many single messages.

Each event goes to the partition that its key would give it, so a correction that is sent alone still follows it.
"""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import orjson
from numpy.typing import NDArray

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.batch import Batch
from wem_refunds.engine.store.five_minutes import PARTS
from wem_refunds.engine.store.series import KEY, REVISION, STANDS, VALUES, code_of, interval_of, part_of
from wem_refunds.rules.arrays import MILLION, Ints
from wem_refunds.rules.time import five_minutes_stamp

Words = NDArray[np.uint32]
# One piece of an event's JSON: the distinct texts, and each event's index into them.
Part = tuple[Sequence[bytes], Ints]
TYPE = "five_minute_metering"
LEAST_EVENTS = 5_000
# About 150 KB: within a broker's default limit even if codes are at their longest.
EVENTS_IN_AN_ARRAY = 1_000
_THREE_DIGITS = [b"%03d" % number for number in range(1_000)]
_SEED, _MIX = 0x9747B28C, np.uint32(0x5BD1E995)


def split(batch: Batch) -> tuple[Batch, Ints | None]:
    """Split a batch into the events that are sent singly, and the columns of any readings that are sent in arrays."""
    columns = batch.series.get(TYPE)
    if (
        columns is None
        or columns.shape[1] < LEAST_EVENTS
        or batch.before_run
        or not marks.in_force(columns[STANDS]).all()
    ):
        return batch, None
    return replace(batch, series={name: series for name, series in batch.series.items() if name != TYPE}), columns


def arrays_of(batch: Batch, partitions: int) -> Iterator[tuple[int, str, bytes]]:
    """Each array message's partition, key and value. Every key is unique, so compaction cannot drop a message."""
    if (columns := split(batch)[1]) is None:
        return
    code = code_of(columns[KEY])
    moment, numbers = _numbered(interval_of(columns[KEY]) * PARTS + part_of(columns[KEY]))
    stamps = list(map(five_minutes_stamp, numbers))
    starts = [f"{batch.market}|{TYPE}|{facility}|".encode() for facility in batch.codes]
    partition = (_murmur2(starts, code, stamps, moment) & np.uint32(0x7FFFFFFF)) % np.uint32(partitions)
    order = np.argsort(partition.astype(np.min_scalar_type(partitions)), kind="stable")
    heads = [orjson.dumps({"type": TYPE, "market": batch.market, "facility": name})[:-1] for name in batch.codes]
    revisions = columns[REVISION]
    distinct = revisions[:1] if (revisions == revisions[0]).all() else np.unique(revisions)
    events = _joined(
        (heads, code[order]),
        ([f',"dispatch_interval":"{stamp}","energy_mwh":'.encode() for stamp in stamps], moment[order]),
        *_decimal_parts(columns[VALUES, order]),
        ([b',"revision":%d},' % value for value in distinct.tolist()], np.searchsorted(distinct, revisions[order])),
    )
    name, first = uuid.uuid4().hex, 0
    for number, count in enumerate(np.bincount(partition).tolist()):
        for start in range(first, first + count, EVENTS_IN_AN_ARRAY):
            text = events[start : min(start + EVENTS_IN_AN_ARRAY, first + count)].reshape(-1)
            yield number, f"{batch.market}|{TYPE}|{name}-{start}", b"".join([b"[", text[:-1].data, b"]"])
        first += count


def _joined(*parts: Part) -> NDArray[np.uint8]:
    """A row of bytes for each event. Each part is padded with spaces, which JSON ignores, so all rows are as long."""
    widths = [max(map(len, texts)) for texts, _ in parts]
    rows = np.empty(len(parts[0][1]), [(str(place), f"V{width}") for place, width in enumerate(widths)])
    for place, ((texts, chosen), width) in enumerate(zip(parts, widths, strict=True)):
        rows[str(place)] = np.frombuffer(b"".join(text.rjust(width) for text in texts), f"V{width}").take(chosen)
    return rows.view(np.uint8).reshape(len(rows), -1)


def _decimal_parts(millionths: Ints) -> Iterator[Part]:
    size = np.abs(millionths)
    whole, thousandths = size // MILLION, size // 1_000
    signed, distinct = _numbered(2 * whole + (millionths < 0))
    yield [b"-" * (number % 2) + b"%d." % (number // 2) for number in distinct], signed
    yield _THREE_DIGITS, thousandths - 1_000 * whole
    if (rest := size - 1_000 * thousandths).any():
        yield _THREE_DIGITS, rest


def _numbered(values: Ints) -> tuple[Ints, list[int]]:
    """Each value's index among the distinct values, and the distinct values."""
    lowest = values.min()
    present = np.bincount(values - lowest) > 0
    return (np.cumsum(present) - 1).take(values - lowest), (np.flatnonzero(present) + lowest).tolist()


def _murmur2(starts: Sequence[bytes], start_of: Ints, stamps: Sequence[str], stamp_of: Ints) -> Words:
    """Kafka's hash of each key (a start, then a stamp), vectorised. The client's function takes one key at a time."""
    size = len(stamps[0])
    # A start's whole words are hashed once. What is left of it, up to three bytes, joins the stamp.
    states = np.array([_SEED ^ (len(start) + size) for start in starts], np.uint32)
    lengths = np.array(list(map(len, starts)))
    width = lengths.max() // 4 * 4 + 4
    words = np.frombuffer(b"".join(start.ljust(width, b"\0") for start in starts), "<u4").reshape(len(starts), -1)
    for place, word in enumerate(words.T):
        states = np.where(place < lengths // 4, states * _MIX ^ _mixed(word), states)
    rests, hashes = words[np.arange(len(starts)), lengths // 4], np.empty(len(start_of), np.uint32)
    text = np.frombuffer("".join(stamps).encode(), np.uint8).reshape(-1, size)
    left_of_row = (lengths % 4).take(start_of)
    for left in set((lengths % 4).tolist()):
        rows = np.flatnonzero(left_of_row == left)
        start, stamp = start_of[rows], stamp_of[rows]
        whole, spare = divmod(left + size, 4)
        shifted = np.zeros((len(stamps), 4 * whole + 4), np.uint8)
        shifted[:, left : left + size] = text
        first, *middle, last = np.ascontiguousarray(shifted.view("<u4").T)
        state = states.take(start) * _MIX ^ _mixed(rests.take(start) | first.take(stamp))
        for word in middle:
            state = state * _MIX ^ _mixed(word).take(stamp)
        hashes[rows] = (state ^ last.take(stamp)) * _MIX if spare else state
    hashes = (hashes ^ hashes >> np.uint32(13)) * _MIX
    return hashes ^ hashes >> np.uint32(15)


def _mixed(words: Words) -> Words:
    words = words * _MIX
    return (words ^ words >> np.uint32(24)) * _MIX
