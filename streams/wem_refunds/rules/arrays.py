"""Array types and units.

Quantities are taken to six decimals of a MW or MWh, so they are held as whole watts (`_w`) and
watt-hours (`_wh`). Sums and comparisons of them are exact.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

MILLION = 1_000_000


def millionths(values: ArrayLike) -> Ints:
    """MW to W, or MWh to Wh, with halves rounded away from zero."""
    # The first rounding removes binary noise, so that a half as written is a half here.
    scaled = np.round(np.asarray(values, dtype=np.float64) * MILLION, 4)
    return np.asarray(scaled + np.copysign(0.5, scaled)).astype(np.int64)


def six_decimals(values: Floats) -> Floats:
    """Round to six decimals, with halves up, as values are published."""
    return np.floor(values * MILLION + 0.5) / MILLION


def at_least_zero(values: Ints) -> Ints:
    floored: Ints = np.maximum(0, values)
    return floored


def ratio(part: Ints | Floats, whole: Ints | Floats) -> Floats:
    """part / whole, or 0 where the whole is 0."""
    result: Floats = np.divide(part, whole, out=np.zeros(np.broadcast(part, whole).shape), where=whole != 0)
    return result
