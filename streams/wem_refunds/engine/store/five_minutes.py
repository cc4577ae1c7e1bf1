"""Add up five-minute readings, six at a time, into half-hourly readings."""

import numpy as np

from wem_refunds.engine.store.series import KEY, VALUES, code_of, find, interval_of, make_key
from wem_refunds.rules.arrays import Ints

PARTS = 6


def with_five_minute_sums(half_hourly: Ints, five_minute: Ints) -> tuple[Ints, Ints]:
    """All half-hourly readings, and the keys that have no reading because only some of their six have arrived.

    A half-hourly reading overrides five-minute ones, because settlement metering corrects telemetry.
    """
    firsts, lasts = five_minute[KEY, ::PARTS], five_minute[KEY, PARTS - 1 :: PARTS]
    if not half_hourly.size and np.array_equal(firsts + (PARTS - 1), lasts):
        # As on most days, every reading has its six.
        sums = five_minute[:, ::PARTS].copy()
        for part in range(1, PARTS):
            sums[VALUES] += five_minute[VALUES, part::PARTS]
        return sums, np.empty(0, np.int64)
    keys = make_key(interval_of(five_minute[KEY]), code_of(five_minute[KEY]))
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    sums = five_minute[:, starts]
    sums[KEY], sums[VALUES] = keys[starts], np.add.reduceat(five_minute[VALUES], starts)
    whole = np.diff(starts, append=len(keys)) == PARTS
    _, outranked = find(half_hourly[KEY], sums[KEY])
    readings = np.concatenate([half_hourly, sums[:, whole & ~outranked]], axis=1)
    return readings[:, np.argsort(readings[KEY], kind="stable")], sums[KEY][~whole & ~outranked]
