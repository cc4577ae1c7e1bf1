"""`WarningCause`: what one of the engine's checks found, before it is added up over days and put into words."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from math import fsum

from msgspec import Struct

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import MOST_SOURCES


class WarningCause(Struct, frozen=True):
    """The data behind a warning: how many things are affected, when, whose they are, and where they came from.

    `first` and `last` are intervals. `details` are phrases for the message, of which the first few are kept.
    """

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
    """Merge the causes into one for each code and subject."""
    groups: dict[tuple[Code, str], list[WarningCause]] = defaultdict(list)
    for cause in doubts:
        groups[cause.code, cause.subject].append(cause)
    return [_sum(alike) for _, alike in sorted(groups.items())]


def _sum(alike: Sequence[WarningCause]) -> WarningCause:
    dollars = [cause.dollars for cause in alike if cause.dollars is not None]
    return WarningCause(
        alike[0].code,
        sum(cause.count for cause in alike),
        min((cause.first for cause in alike if cause.first is not None), default=None),
        max((cause.last for cause in alike if cause.last is not None), default=None),
        frozenset(chain.from_iterable(cause.facilities for cause in alike)),
        _first_few(cause.details for cause in alike),
        _first_few(cause.sources for cause in alike),
        alike[0].subject,
        frozenset(chain.from_iterable(cause.participants for cause in alike)),
        fsum(dollars) if dollars else None,
    )


def _first_few(lists: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(filter(None, chain.from_iterable(lists))))[:MOST_SOURCES]
