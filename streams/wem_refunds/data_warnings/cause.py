"""A cause for a warning, as the engine finds it in one day's facts. Like ones add up over days."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from math import fsum

from msgspec import Struct

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import MOST_SOURCES


class WarningCause(Struct, frozen=True):
    """`first` and `last` are intervals. `details` are phrases for the message, of which the first few are kept."""

    code: Code
    count: int
    first: int | None = None
    last: int | None = None
    facilities: frozenset[str] = frozenset()
    details: tuple[str, ...] = ()
    sources: tuple[str, ...] = ()
    subject: str = ""
    participants: frozenset[str] = frozenset()
    dollars: float | None = None


def added_up(doubts: Iterable[WarningCause]) -> list[WarningCause]:
    """One for each code and subject."""
    groups: dict[tuple[Code, str], list[WarningCause]] = defaultdict(list)
    for doubt in doubts:
        groups[doubt.code, doubt.subject].append(doubt)
    return [_sum(alike) for _, alike in sorted(groups.items())]


def _sum(alike: Sequence[WarningCause]) -> WarningCause:
    dollars = [own.dollars for own in alike if own.dollars is not None]
    return WarningCause(
        alike[0].code,
        sum(own.count for own in alike),
        min((own.first for own in alike if own.first is not None), default=None),
        max((own.last for own in alike if own.last is not None), default=None),
        frozenset(chain.from_iterable(own.facilities for own in alike)),
        _first_few(own.details for own in alike),
        _first_few(own.sources for own in alike),
        alike[0].subject,
        frozenset(chain.from_iterable(own.participants for own in alike)),
        fsum(dollars) if dollars else None,
    )


def _first_few(lists: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, chain.from_iterable(lists))))[:MOST_SOURCES]
