"""Shows that random events reach a situation: take it out of them, and the outcome changes."""

from collections import Counter
from collections.abc import Callable, Iterable

Removal = Callable[[list[dict]], list[dict]]
ENOUGH = 3


def reached(situations: dict[str, Removal], samples: Iterable[list[dict]], outcome: Callable) -> set[str]:
    """The situations that decide the outcome of several samples."""
    seen = Counter()
    for events in samples:
        wanted = [name for name in situations if seen[name] < ENOUGH]
        if not wanted:
            break
        usual = outcome(events)
        seen.update(name for name in wanted if outcome(situations[name](events)) != usual)
    return {name for name in situations if seen[name] >= ENOUGH}


def without(**marks) -> Removal:
    return lambda events: [event for event in events if any(event.get(name) != mark for name, mark in marks.items())]


def ignoring(field: str) -> Removal:
    return lambda events: [{name: value for name, value in event.items() if name != field} for event in events]


def unnamed_last(events: list[dict]) -> list[dict]:
    """So that no statement is displaced."""
    return sorted(events, key=lambda event: "source_kind" not in event)
