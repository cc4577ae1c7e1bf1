"""Where each event came from, such as "scada.csv line 3", in the form that a series stores."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.rules.arrays import Ints

_NUMBERED = re.compile(r"(.*?) (0|[1-9]\d{0,17})(?:, event ([1-9]\d{0,17}))?", re.DOTALL | re.ASCII)
# Journal format 2 had 16 bits for an origin's name, above 39 for its line or offset.
_FORMAT_2_NAME_SHIFT = 47


class Origins(NamedTuple):
    """Where each of some events came from. Each of `marks` refers to one of `names`, counting from 1.

    A name is an origin without its line or offset, such as "scada.csv line".
    """

    names: list[str]
    marks: Ints

    @classmethod
    def at(cls, names: Sequence[str], numbers: Ints, places: Ints, positions: Ints | int = 0) -> "Origins":
        """Each event has the number of a name, a line or offset, and its position from 1 if it came in an array."""
        names = [name.replace(marks.RANGE_MARK, " ") for name in names]
        positions = np.where(positions < 1 << marks.POSITION_BITS, positions, 0)
        in_range = np.flatnonzero(((positions > 0) | (places > marks.MAX_PLACE)) & (numbers > 0))
        if in_range.size:
            starts, steps = np.divmod(places, marks.PLACES_IN_A_RANGE)
            ranges, which = np.unique(np.stack([numbers, starts])[:, in_range], axis=1, return_inverse=True)
            numbers, places = numbers.copy(), places.copy()
            numbers[in_range] = len(names) + 1 + which.ravel()
            places[in_range] = (steps << marks.POSITION_BITS | positions)[in_range]
            names += [f"{names[number - 1]}{marks.RANGE_MARK}{start}" for number, start in ranges.T.tolist()]
        return cls(names, marks.origin_marks(numbers, places))

    @classmethod
    def of(cls, sources: Iterable[str]) -> "Origins":
        """From texts such as "scada.csv line 3". A text that does not end in a number names a file of one event."""
        return cls.at(*_parsed(sources))

    @classmethod
    def of_arrays(cls, first_sources: Iterable[str], counts: Ints) -> "Origins":
        """From the source of each message's first event, and how many events the message has."""
        names, *firsts = _parsed(first_sources)
        numbers, places, positions = (np.repeat(values, counts) for values in firsts)
        earlier = np.arange(len(numbers)) - np.repeat(np.cumsum(counts) - counts, counts)
        # In a file that is one array, the event's position takes the place of a line number.
        return cls.at(names, numbers, places + earlier * (positions == 0), positions + earlier * (positions > 0))

    @classmethod
    def of_format_2(cls, names: Sequence[str], stored: Ints) -> "Origins":
        """From the marks of an older journal entry, which has a name for every array message."""
        numbers, places = np.divmod(stored >> marks.PLACE_SHIFT, 1 << _FORMAT_2_NAME_SHIFT - marks.PLACE_SHIFT)
        fewer_names, *firsts = _parsed(["", *(f"{name} 1" for name in names)])
        numbers, messages, is_array = (values[numbers] for values in firsts)
        return cls.at(fewer_names, numbers, np.where(is_array, messages, places), places * is_array)


def _parsed(sources: Iterable[str]) -> tuple[list[str], Ints, Ints, Ints]:
    """The arguments of `Origins.at`. An empty source is an origin that is not known."""
    numbers, rows = {"": 0}, []
    for source in sources:
        name, _, place = source.rpartition(" ")
        position = "0"
        # The pattern is slower, and most sources are a name and a line.
        if name.endswith(", event") or not (place.isdecimal() and len(place) < 19):
            match = _NUMBERED.fullmatch(source)
            name, place, position = match.groups("0") if match else (source and f"{source}, event", "1", "0")
        rows.append((numbers.setdefault(name, len(numbers)), int(place), int(position)))
    names, places, positions = np.array(rows, np.int64).reshape(-1, 3).T
    return list(numbers)[1:], names, places, positions
