"""An immutable mapping from Trading Day to a value, whose values can be paged out to a snapshot on disk."""

from collections.abc import Iterator, KeysView, Mapping
from typing import Any, Generic, Protocol, TypeVar

Value = TypeVar("Value")


class Page(Protocol):
    """Where a value is stored outside memory."""

    def read(self) -> Any:
        """Return a value equal to the one that was stored, or raise an error."""


class Cell(Generic[Value]):
    """One day's value, which never changes. It is in memory (`value`), on disk (`page`), or both.

    Successive states of a market share the cells of unchanged days. To tell whether a day changed, compare the cells'
    identity and not the values': a value that is read back from a page is a new object.
    """

    __slots__ = ("page", "value")

    def __init__(self, value: Value | None, page: Page | None = None) -> None:
        self.value, self.page = value, page

    def get(self) -> Value:
        if (value := self.value) is not None:
            return value
        assert self.page is not None
        stored: Value = self.page.read()
        return stored


class Days(Mapping[int, Value]):
    """Values by Trading Day. Never changed in place. Only looking up a day's value can read from disk."""

    __slots__ = ("cells",)

    def __init__(self, cells: dict[int, Cell[Value]] | None = None) -> None:
        self.cells = cells or {}

    @classmethod
    def of(cls, values: Mapping[int, Value]) -> "Days[Value]":
        return values if isinstance(values, Days) else cls().with_values(values)

    def __getitem__(self, day: int) -> Value:
        return self.cells[day].get()

    def __contains__(self, day: object) -> bool:
        return day in self.cells

    def __iter__(self) -> Iterator[int]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)

    def keys(self) -> KeysView[int]:
        return self.cells.keys()

    def with_values(self, values: Mapping[int, Value]) -> "Days[Value]":
        return self.with_cells({day: Cell(value) for day, value in values.items()})

    def with_cells(self, cells: dict[int, Cell[Value]]) -> "Days[Value]":
        return Days(self.cells | cells) if cells else self

    def cell_for(self, day: int, value: Value, had: Value | None) -> Cell[Value] | None:
        """The day's existing cell, for reuse, if `value` is the same object as `had`, the value read from that cell."""
        return self.cells.get(day) if value is had else None

    def changed_since(self, earlier: "Days[Value]") -> set[int]:
        if self is earlier:
            return set()
        known = earlier.cells.get
        return {day for day, cell in self.cells.items() if known(day) is not cell}
