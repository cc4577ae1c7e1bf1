"""Group the equal rows of integer columns, by hashing."""

import numpy as np

from wem_refunds.rules.arrays import Ints

_SCATTER = np.uint64(0x9E3779B97F4A7C15)


def equal_rows(*columns: Ints) -> tuple[Ints, Ints]:
    """The index of each group's first row, in order, and each row's group number. Hashing is quicker than sorting."""
    count = len(columns[0])
    firsts, rows, hashes = np.arange(count), np.arange(count), np.zeros(count, np.uint64)
    left = columns = tuple(array for array in map(np.ascontiguousarray, columns) if (array != array[0]).any())
    if not columns:
        return np.zeros(1, np.int64), np.zeros(count, np.int64)
    while len(rows):
        for column in left:
            hashes ^= hashes >> np.uint64(29)
            hashes += column.view(np.uint64)
            hashes *= _SCATTER
        slots, table = (hashes >> np.uint64(48)).view(np.int64), np.full(1 << 16, count)
        np.minimum.at(table, slots, rows)
        found = table.take(slots)
        differs = np.zeros(len(rows), np.bool_)
        for column, values in zip(columns, left, strict=True):
            differs |= column.take(found) != values
        if len(rows) == count:
            firsts = found
        else:
            firsts[rows] = found
        # Rows that collided with a different row are hashed again.
        again = np.flatnonzero(differs)
        rows, hashes, left = rows[again], hashes[again], tuple(values[again] for values in left)
    leaders, sets = np.flatnonzero(firsts == np.arange(count)), np.empty(count, np.int64)
    sets[leaders] = np.arange(len(leaders))
    return leaders, sets.take(firsts)
