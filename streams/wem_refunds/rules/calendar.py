"""Times of day and day types, for arrays of intervals."""

from bisect import bisect_left, bisect_right

import numpy as np

from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import INTERVALS_PER_DAY

_INTERVALS_FROM_MIDNIGHT_TO_DAY_START = 16
_DAY_ZERO_WEEKDAY = 3


def minute_of_day(intervals: Ints) -> Ints:
    """Minutes from midnight, WA time, to the start of each interval."""
    return (intervals + _INTERVALS_FROM_MIDNIGHT_TO_DAY_START) % INTERVALS_PER_DAY * 30


def in_business_day(intervals: Ints, rules: Rules) -> Flags:
    """A Business Day is a Trading Day that starts on a weekday that is not a WA public holiday."""
    days = intervals // INTERVALS_PER_DAY
    holidays = rules.holidays[bisect_left(rules.holidays, days.min()) : bisect_right(rules.holidays, days.max())]
    business: Flags = ((days + _DAY_ZERO_WEEKDAY) % 7 < 5) & ~np.isin(days, holidays)
    return business
