"""The bit fields stored with each event in a series: whether it is retracted, its source, quality and origin.

These "marks" are all packed into the `STANDS` row, so they take no extra memory. Journals of format 1 hold only the
lowest bit, which reads as: no kind of source named, and no origin known.
"""

from collections.abc import Sequence

import numpy as np

from wem_refunds.rules.arrays import Flags, Ints

IN_FORCE = 1
# The event's `source_kind`: none, the weaker of its type's `SOURCE_KINDS`, or the stronger.
UNNAMED, WEAK, STRONG = range(3)
SOURCE_COUNT = 3
SOURCE_SHIFT = 1
SOURCE_BITS = 3 << SOURCE_SHIFT
# The event lost, and is kept for a warning. With `UNDATED`, it lost because its revision is not a time.
BEATEN, UNDATED = 1 << 3, 1 << 4
# The engine derived the value, from a meter's channels or from contested rows.
DERIVED = 1 << 5
QUALITIES = ("actual", "final substitute", "substitute")
QUALITY_SHIFT = 6
# An outage that was worked out from spans. It has no quality, so the bit is free.
FROM_SPANS = 1 << QUALITY_SHIFT

# An origin is a line or an offset, and the number from 1 of a name such as "scada.csv line".
PLACE_SHIFT, _NAME_SHIFT = 8, 39
MAX_PLACE = (1 << _NAME_SHIFT - PLACE_SHIFT) - 1
_MOST_NAMES = (1 << 63 - _NAME_SHIFT) - 1
ORIGIN_BITS = ~((1 << PLACE_SHIFT) - 1)
# An event in an array also has a position, and an offset may pass `MAX_PLACE`. Then a name covers a range of lines or
# offsets, and ends in `RANGE_MARK` and the range's number. The place holds the step into the range, and the position.
RANGE_MARK, POSITION_BITS = "\0", 18
PLACES_IN_A_RANGE = (MAX_PLACE + 1) >> POSITION_BITS

# Revisions from here on are taken for epoch seconds: this is in 2000, the first year that we read.
FIRST_TIME_REVISION = 946_000_000


def in_force(marks: Ints) -> Flags:
    """False for a retraction."""
    return (marks & IN_FORCE).astype(np.bool_)


def source_of(marks: Ints) -> Ints:
    return (marks & SOURCE_BITS) >> SOURCE_SHIFT


def quality_of(marks: int) -> str:
    """The quality of a reading that was added up from a meter's channels, which is that of the worst channel."""
    return QUALITIES[marks >> QUALITY_SHIFT & 3]


def origin_marks(names: Ints | int, places: Ints) -> Ints:
    """Pack origins, each a name's number and a line or offset, into marks. One that does not fit is left unknown."""
    fits = (names <= _MOST_NAMES) & (places >= 0) & (places <= MAX_PLACE)
    return np.where(fits, names << _NAME_SHIFT | places << PLACE_SHIFT, 0)


def with_names(marks: Ints, numbers: Ints, offsets: Ints | int) -> Ints:
    """The marks, with each origin's name `n` replaced by `numbers[n + offset]`."""
    names = numbers[name_numbers(marks) + offsets]
    return marks & (1 << _NAME_SHIFT) - 1 | np.where(names <= _MOST_NAMES, names, 0) << _NAME_SHIFT


def name_numbers(marks: Ints) -> Ints:
    """The number of each origin's name, or 0 where the origin is not known."""
    return marks >> _NAME_SHIFT


def origin_of(marks: int, names: Sequence[str]) -> str:
    """The origin as text, such as "scada.csv line 3" or "feed.jsonl line 3, event 2". Empty if it is not known."""
    number, place = divmod(marks >> PLACE_SHIFT, MAX_PLACE + 1)
    if not number:
        return ""
    name, is_range, start = names[number - 1].partition(RANGE_MARK)
    if not is_range:
        return f"{name} {place}"
    step, position = divmod(place, 1 << POSITION_BITS)
    return f"{name} {int(start) * PLACES_IN_A_RANGE + step}" + f", event {position}" * bool(position)
