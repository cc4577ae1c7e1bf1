"""Store per-interval facts, such as readings and outages, as integer arrays, and keep each one's highest revision.

There is one block for each Trading Day: an array with one fact per column, sorted by key. Its rows are `KEY` (the
interval, the number of a facility or participant code, and a part), `REVISION`, `STANDS` (the bits of `marks`) and then
the fact's values. Blocks are never changed in place, so keeping an earlier state of a market costs only the days that
have changed since.
"""

from dataclasses import dataclass, field

import numpy as np

from wem_refunds.engine.store import marks
from wem_refunds.engine.store.days import Days
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.time import INTERVALS_PER_DAY

KEY, REVISION, STANDS, VALUES = 0, 1, 2, 3
_PART_BITS, _CODE_BITS = 3, 21
_INTERVAL_SHIFT = _PART_BITS + _CODE_BITS
MAX_CODES = 1 << _CODE_BITS


def make_key(interval: Ints, code: Ints, part: Ints | int = 0) -> Ints:
    """Pack a series key. `part` tells apart facts of one code and interval, such as the kinds of outage."""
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
    """Counts of events about a fact that another event also gave.

    `duplicates` agreed at the same revision, `conflicts` disagreed at the same revision, and `superseded` had different
    revisions.
    """

    duplicates: int = 0
    conflicts: int = 0
    superseded: int = 0

    def __add__(self, other: "Collisions") -> "Collisions":
        return Collisions(
            self.duplicates + other.duplicates, self.conflicts + other.conflicts, self.superseded + other.superseded
        )


@dataclass(frozen=True)
class Series:
    """The per-interval facts of one event type, by Trading Day. `height` is the number of rows in a block.

    After `merged`, a fact that was sent more than once may have several columns: each source's latest, and losers that
    are kept for a warning. `sources.resolved` leaves one column for each fact, and only then may `standing` be used.
    """

    height: int
    days: Days[Ints] = field(default_factory=Days)

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", Days.of(self.days))

    def merged(self, arrivals: Ints, collisions: Collisions) -> "Series":
        """This series with the arrivals, which are in the order in which they came."""
        arrivals = arrivals[:, np.argsort(arrivals[KEY], kind="stable")]
        day_numbers = interval_of(arrivals[KEY]) // INTERVALS_PER_DAY
        starts = np.flatnonzero(np.diff(day_numbers, prepend=-1))
        days = {}
        for day, fresh in zip(day_numbers[starts].tolist(), np.split(arrivals, starts[1:], axis=1), strict=True):
            known = self.days.get(day)
            block = _kept(np.empty((self.height, 0), np.int64) if known is None else known, fresh, collisions)
            if known is None or not np.array_equal(known, block):
                days[day] = block
        return Series(self.height, self.days.with_values(days))

    def standing(self, first: int, last: int) -> Ints:
        """The facts that stand in the intervals `first` to `last`, sorted by key."""
        wanted = range(first // INTERVALS_PER_DAY, last // INTERVALS_PER_DAY + 1)
        cells = self.days.cells
        blocks = [cells[day].get() for day in wanted if day in cells]
        if not blocks:
            return np.empty((self.height, 0), np.int64)
        facts = np.concatenate(blocks, axis=1)
        start, stop = np.searchsorted(facts[KEY], [first << _INTERVAL_SHIFT, (last + 1) << _INTERVAL_SHIFT])
        facts = facts[:, start:stop]
        stands = marks.in_force(facts[STANDS])
        return facts if stands.all() else facts.compress(stands, axis=1)

    def days_changed_since(self, earlier: "Series") -> set[int]:
        return self.days.changed_since(earlier.days)


def has_one_column_a_fact(block: Ints) -> bool:
    return bool((block[KEY, 1:] > block[KEY, :-1]).all())


def say_the_same(left: Ints, right: Ints) -> Flags:
    """Column by column, whether two blocks have the same values, whatever their sources and revisions."""
    same: Flags = ((left[STANDS] ^ right[STANDS]) & marks.IN_FORCE == 0) & (left[VALUES:] == right[VALUES:]).all(axis=0)
    return same


class Slots:
    """Groups a block's events by fact and kind of source. Each such pair is a slot.

    `statements` has one column for each event, sorted by key, revision and arrival.
    """

    def __init__(self, statements: Ints) -> None:
        self.fact: Ints = np.cumsum(np.diff(statements[KEY], prepend=-1) != 0) - 1
        self.source = marks.source_of(statements[STANDS])
        self.slot = self.fact * marks.SOURCE_COUNT + self.source
        self._count = (int(self.fact[-1]) + 1) * marks.SOURCE_COUNT

    def last(self, among: Flags | None = None) -> Ints:
        """By fact and source, the column of the last event that is `among` those wanted, or -1."""
        columns = np.arange(len(self.slot)) if among is None else np.flatnonzero(among)
        found = np.full(self._count, -1)
        np.maximum.at(found, self.slot[columns], columns)
        return found.reshape(-1, marks.SOURCE_COUNT)

    def displacing(self, statements: Ints, unnamed: Ints) -> Flags:
        """Which events name a source, and came after their fact's `unnamed` (sourceless) event at the same revision."""
        other = unnamed[self.fact]
        later: Flags = (
            (other >= 0) & (other < np.arange(len(other))) & (statements[REVISION] == statements[REVISION, other])
        )
        stated: Flags = statements[STANDS] & (marks.IN_FORCE | marks.DERIVED) == marks.IN_FORCE
        return later & stated


def _kept(known: Ints, fresh: Ints, collisions: Collisions) -> Ints:
    """The columns to keep: for each fact and source, the highest revision, or of equal revisions the later.

    Losers that are worth a warning are kept too, marked `BEATEN`. What is kept never depends on batching.
    """
    statements = np.concatenate([known, fresh], axis=1)
    if has_one_column_a_fact(statements):
        return statements
    arrival = np.lexsort((statements[REVISION], statements[KEY]))
    ordered = statements.take(arrival, axis=1)
    if has_one_column_a_fact(ordered):
        return ordered
    _count(ordered, collisions, 1)
    _count(known, collisions, -1)

    slots, revisions = Slots(ordered), ordered[REVISION]
    winners = slots.last()
    winner = winners[slots.fact, slots.source]
    rivals = slots.last((revisions == revisions[winner]) & ~say_the_same(ordered, ordered[:, winner]))
    came_after = (arrival > arrival[winner]) | (ordered[STANDS] & marks.UNDATED > 0) & (
        arrival[winner] < known.shape[1]
    )
    # With no source named, an original that a later event corrects is the usual case, and needs no warning.
    undated = slots.last(
        (revisions < marks.FIRST_TIME_REVISION)
        & (revisions[winner] >= marks.FIRST_TIME_REVISION)
        & (came_after | (slots.source != marks.UNNAMED))
    )
    displacers = slots.last(slots.displacing(ordered, winners[:, marks.UNNAMED]))

    outcomes = np.full(len(arrival), -1)
    for columns, outcome in (
        (rivals, marks.BEATEN),
        (displacers, marks.BEATEN),
        (undated, marks.BEATEN | marks.UNDATED),
        (winners, 0),
    ):
        outcomes[columns[columns >= 0]] = outcome
    sent_late = (outcomes == marks.BEATEN | marks.UNDATED) & (slots.source == marks.UNNAMED)
    ordered[STANDS] = (
        np.where(sent_late, ordered[STANDS], _with_first_origin(ordered)) & ~(marks.BEATEN | marks.UNDATED) | outcomes
    )
    return ordered.compress(outcomes >= 0, axis=1)


def _with_first_origin(ordered: Ints) -> Ints:
    """The marks, with each repeat given the origin of what it repeats, so that a file sent twice changes nothing."""
    before, after = ordered[:, :-1], ordered[:, 1:]
    repeats = (before[:STANDS] == after[:STANDS]).all(axis=0) & say_the_same(before, after)
    repeats &= marks.source_of(before[STANDS]) == marks.source_of(after[STANDS])
    first = np.maximum.accumulate(np.arange(ordered.shape[1]) * np.append(True, ~repeats))
    combined: Ints = ordered[STANDS] & ~marks.ORIGIN_BITS | ordered[STANDS, first] & marks.ORIGIN_BITS
    return combined


def _count(ordered: Ints, collisions: Collisions, sign: int) -> None:
    ordered = ordered.compress(ordered[STANDS] & marks.BEATEN == 0, axis=1)
    before, after = ordered[:, :-1], ordered[:, 1:]
    same_fact = before[KEY] == after[KEY]
    ties = same_fact & (before[REVISION] == after[REVISION])
    duplicates = ties & say_the_same(before, after)
    collisions.duplicates += sign * int(duplicates.sum())
    collisions.conflicts += sign * int(ties.sum() - duplicates.sum())
    collisions.superseded += sign * int(same_fact.sum() - ties.sum())
