"""What scheduled and storage holders are obliged to provide, as arrays of interval x facility."""

from functools import cached_property
from typing import Protocol

import numpy as np

from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.store.layouts import DEFICIT_CAUSES
from wem_refunds.engine.store.register import Register
from wem_refunds.engine.store.series import KEY, VALUES, part_of
from wem_refunds.events import StorageWindow
from wem_refunds.rules import calendar, reformed
from wem_refunds.rules.arrays import Flags, Ints
from wem_refunds.rules.parameters import Parameters
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_clock, parse_date

_WHOLE_DAY_MINUTES = 24 * 60


class GridInputs(Protocol):
    """The part of a `Grid` that obligations are calculated from. The rest of a `Grid` depends on the obligations."""

    facts: Facts
    register: Register
    parameters: Parameters
    intervals: Ints
    first: int
    last: int
    records: Ints
    credits_w: Ints
    scheduled: Flags
    storage: Flags

    def spread(self, keys: Ints, values: Ints) -> Ints: ...


class Obligations:
    """The capacity obligations and the operator's deficits for one grid, with batteries' obligation windows.

    For a grid with no battery, obligation or deficit, each array is a single row or value, which broadcasts.
    """

    def __init__(self, grid: GridInputs) -> None:
        facts, register = grid.facts, grid.register
        self._intervals, self._credits_w, self._storage = grid.intervals, grid.credits_w, grid.storage
        self._hours = register.from_minute[grid.records], register.to_minute[grid.records]
        self._parameters, self._windows = grid.parameters, facts.documents["storage_window"]

        given = facts.series["obligation"].standing(grid.first, grid.last)
        # Shifted, so that an empty cell differs from an obligation of 0.
        self.given_w: Ints = grid.spread(given[KEY], given[VALUES] + 1) - 1 if given.size else np.array([[-1]])
        deficits = facts.series["deficit"].standing(grid.first, grid.last)
        self.deficits_w: dict[str, Ints] = {
            cause: grid.spread(of_cause[KEY], of_cause[VALUES]) * grid.scheduled
            if of_cause.size
            else np.zeros((1, 1), np.int64)
            for part, cause in enumerate(DEFICIT_CAUSES)
            for of_cause in [deficits[:, part_of(deficits[KEY]) == part]]
        }

    @cached_property
    def has_own_hours(self) -> Flags:
        """Where a facility's record limits its hours to less than the whole day."""
        limited: Flags = self._hours[1] - self._hours[0] < _WHOLE_DAY_MINUTES
        return limited

    @cached_property
    def _days_windows(self) -> Ints:
        """By interval, its day's storage window: the first minute, the end, and whether the operator gave it."""
        days, place = np.unique(self._intervals // INTERVALS_PER_DAY, return_inverse=True)
        given = {
            parse_date(window.trading_day): (parse_clock(window.start), parse_clock(window.end), True)
            for window in self._windows.standing(StorageWindow, days.tolist())
        }
        usual = parse_clock(self._parameters.storage_from), parse_clock(self._parameters.storage_to), False
        windows: Ints = np.array([given.get(day, usual) for day in days.tolist()], np.int64)[place].T[:, :, None]
        return windows

    @cached_property
    def window(self) -> tuple[Ints, Ints]:
        """When a battery is obliged, in minutes from midnight: by its record, else the operator, else the rules."""
        start, end = (np.where(self.has_own_hours, self._hours[edge], self._days_windows[edge]) for edge in (0, 1))
        return start, end

    @cached_property
    def window_is_assumed(self) -> Flags:
        assumed: Flags = self._storage & ~self.has_own_hours & (self._days_windows[2] == 0)
        return assumed

    @cached_property
    def full_w(self) -> Ints:
        if not self._storage.any():
            return self._credits_w
        minute, (start, end) = calendar.minute_of_day(self._intervals)[:, None], self.window
        return reformed.full_obligation_w(self._credits_w, self._storage, (start <= minute) & (minute < end))

    @cached_property
    def obligation_w(self) -> Ints:
        return reformed.obligation_w(self._credits_w, self.full_w, self.given_w)

    def deficit_w(self, forced_w: Ints) -> Ints:
        """The deficit of a holder whose status is `operating`."""
        planned_w, *others_w = self.deficits_w.values()
        return reformed.deficit_w(self._credits_w, self.obligation_w, sum(others_w, forced_w), planned_w)
