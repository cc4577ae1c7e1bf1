"""`EventColumns`: many per-interval events of one type, held as one array for each field."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from operator import attrgetter
from typing import Any, TypeVar

import msgspec
import numpy as np

from wem_refunds.events import Event
from wem_refunds.rules.arrays import Floats, Ints

Value = TypeVar("Value")


def numbered(values: Iterable[Value], count: int) -> tuple[list[Value], Ints]:
    """The distinct values in order of first appearance, and each value's place among them."""
    places: dict[Value, int] = defaultdict(itertools.count().__next__)
    numbers = np.fromiter(map(places.__getitem__, values), np.int64, count)
    return list(places), numbers


@cache
def fields_of(event_class: type[Event]) -> dict[str, msgspec.structs.FieldInfo]:
    return {field.name: field for field in msgspec.structs.fields(event_class)}


@cache
def quantities_of(event_class: type[Event]) -> frozenset[str]:
    def is_float(kind: msgspec.inspect.Type) -> bool:
        return isinstance(kind, msgspec.inspect.FloatType)

    return frozenset(
        name for name, field in fields_of(event_class).items() if is_float(msgspec.inspect.type_info(field.type))
    )


@dataclass(frozen=True)
class EventColumns:
    """Events of one class, with an array for each field.

    `quantities` has the float fields. `others` has the rest, each as distinct values and indices from `numbered`. A
    field that is in neither has its default.
    """

    event_class: type[Event]
    count: int
    quantities: dict[str, Floats]
    others: dict[str, tuple[list[Any], Ints]]

    @classmethod
    def of(cls, events: Sequence[Event]) -> "EventColumns":
        """`events` must not be empty, and must all be of one class."""
        event_class, count = type(events[0]), len(events)
        values = {name: map(attrgetter(name), events) for name in event_class.__struct_fields__}
        quantities = {name: np.fromiter(values.pop(name), np.float64, count) for name in quantities_of(event_class)}
        return cls(
            event_class, count, quantities, {name: numbered(of_field, count) for name, of_field in values.items()}
        )

    def values(self, name: str) -> list[Any]:
        """The distinct values of a field."""
        return self.others[name][0] if name in self.others else [fields_of(self.event_class)[name].default]

    def column(self, name: str, convert: Callable[[Any], int]) -> Ints:
        """A field as numbers, converting each distinct value once."""
        converted: Ints = np.array(list(map(convert, self.values(name))), np.int64)
        return converted.repeat(self.count) if len(converted) == 1 else converted[self.others[name][1]]

    def quantity(self, name: str) -> Floats:
        if name in self.quantities:
            return self.quantities[name]
        return np.full(self.count, fields_of(self.event_class)[name].default, np.float64)

    def at(self, places: Ints) -> "EventColumns":
        others = {}
        for name, (values, numbers) in self.others.items():
            used, renumbered = numbered(numbers[places].tolist(), len(places))
            others[name] = [values[number] for number in used], renumbered
        return EventColumns(
            self.event_class,
            len(places),
            {name: quantity[places] for name, quantity in self.quantities.items()},
            others,
        )
