"""Facts that come per code and interval, held as sorted integer columns in one block per Trading Day.

A block is an array with one fact per column. Its rows are `KEY`, `REVISION`, `STANDS` (0 once
retracted) and then the fact's values. Blocks are never changed in place, so an earlier state of a
market costs only the days that have changed since.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY

KEY, REVISION, STANDS, VALUES = 0, 1, 2, 3
_PART_BITS, _CODE_BITS = 3, 21
_INTERVAL_SHIFT = _PART_BITS + _CODE_BITS
MAX_CODES = 1 << _CODE_BITS


def make_key(interval: Ints, code: Ints, part: Ints | int = 0) -> Ints:
    """`part` tells apart facts of one code and interval, such as the kinds of outage."""
    return interval << _INTERVAL_SHIFT | code << _PART_BITS | part


def interval_of(key: Ints) -> Ints:
    return key >> _INTERVAL_SHIFT


def code_of(key: Ints) -> Ints:
    return key >> _PART_BITS & (MAX_CODES - 1)


def part_of(key: Ints) -> Ints:
    return key & ((1 << _PART_BITS) - 1)


def find(sorted_values: Ints, wanted: Ints) -> tuple[Ints, Flags]:
    """Where each wanted value is, and whether it is there at all."""
    if not len(sorted_values):
        return np.zeros(len(wanted), np.int64), np.zeros(len(wanted), np.bool_)
    places = np.minimum(np.searchsorted(sorted_values, wanted), len(sorted_values) - 1)
    return places, sorted_values[places] == wanted


@dataclass
class Collisions:
    """Events that spoke of a fact that another event also spoke of."""

    duplicates: int = 0
    conflicts: int = 0
    superseded: int = 0

    def __add__(self, other: "Collisions") -> "Collisions":
        return Collisions(
            self.duplicates + other.duplicates, self.conflicts + other.conflicts, self.superseded + other.superseded
        )


@dataclass(frozen=True)
class Series:
    """The latest statement of every fact of one type."""

    height: int
    days: Mapping[int, Ints] = field(default_factory=dict)

    def merged(self, arrivals: Ints, collisions: Collisions) -> "Series":
        """This series with the arrivals, which are in the order in which they came."""
        arrivals = arrivals[:, np.argsort(arrivals[KEY], kind="stable")]
        day_numbers = interval_of(arrivals[KEY]) // INTERVALS_PER_DAY
        starts = np.flatnonzero(np.diff(day_numbers, prepend=-1))
        days = dict(self.days)
        for day, fresh in zip(day_numbers[starts].tolist(), np.split(arrivals, starts[1:], axis=1), strict=True):
            known = days.get(day)
            block = _latest(fresh if known is None else np.concatenate([known, fresh], axis=1), collisions)
            if known is None or not np.array_equal(known, block):
                days[day] = block
        return Series(self.height, days)

    def standing(self, first: int, last: int) -> Ints:
        """The facts that stand in the intervals `first` to `last`, sorted by key."""
        wanted = range(first // INTERVALS_PER_DAY, last // INTERVALS_PER_DAY + 1)
        blocks = [self.days[day] for day in wanted if day in self.days]
        if not blocks:
            return np.empty((self.height, 0), np.int64)
        facts = np.concatenate(blocks, axis=1)
        start, stop = np.searchsorted(facts[KEY], [first << _INTERVAL_SHIFT, (last + 1) << _INTERVAL_SHIFT])
        facts = facts[:, start:stop]
        return facts if facts[STANDS].all() else facts.compress(facts[STANDS] == 1, axis=1)

    def days_changed_since(self, earlier: "Series") -> set[int]:
        if self is earlier:
            return set()
        return {day for day, block in self.days.items() if earlier.days.get(day) is not block}


def _latest(statements: Ints, collisions: Collisions) -> Ints:
    """Keep each fact's highest revision, and of equals the later."""
    if (np.diff(statements[KEY]) > 0).all():
        return np.array(statements, order="C")
    ordered = statements.take(np.lexsort((statements[REVISION], statements[KEY])), axis=1)
    same_as_next = ordered[:, :-1] == ordered[:, 1:]
    loses = same_as_next[KEY]
    ties = int((loses & same_as_next[REVISION]).sum())
    duplicates = int(same_as_next.all(axis=0).sum())
    collisions.duplicates += duplicates
    collisions.conflicts += ties - duplicates
    collisions.superseded += int(loses.sum()) - ties
    return ordered.compress(np.append(~loses, True), axis=1)
