"""Converts a Python, NumPy or pandas time into the text of the interval or month to explain."""

from datetime import date, datetime
from typing import Any

import numpy as np

from wem_refunds.engine.market import Market
from wem_refunds.errors import BadValueError
from wem_refunds.rules.time import parse_interval, stamp

_UNITS_OF_FRAMES = ("ms", "us", "ns")


def when_as_text(when: Any, market: Market) -> str:
    """A time names an interval, and a date its month. A pandas `Period` prints as what it names."""
    if str(when) == "NaT":
        raise BadValueError("NaT names no interval or month")
    if isinstance(when, np.datetime64):
        return _numpy_time(when, market)
    if isinstance(when, datetime):
        return when.isoformat()
    return f"{when:%Y-%m}" if isinstance(when, date) else str(when)


def _numpy_time(when: np.datetime64, market: Market) -> str:
    """NumPy has no zones, and frames hand it their times in UTC. So one from a frame could be either."""
    unit, _ = np.datetime_data(when.dtype)
    if unit in ("M", "D"):
        return str(when)[: len("2022-11")]
    text = str(when.astype("datetime64[us]"))
    local, utc = parse_interval(text), parse_interval(f"{text}Z")
    if unit not in _UNITS_OF_FRAMES or not market.has_results(utc):
        return stamp(local)
    if market.has_results(local):
        raise BadValueError(
            f"a NumPy time has no zone, so this could be {stamp(local)} or, if it came from a column with a zone, "
            f"{stamp(utc)}. Give one of those, or take the value from the frame itself"
        )
    return stamp(utc)
