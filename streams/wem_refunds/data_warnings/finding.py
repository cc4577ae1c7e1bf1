"""`Finding`: one warning in words, and the grouping that lets a year's findings fit on a screen."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from math import fsum

from msgspec import Struct

from wem_refunds.data_warnings.codes import Code

MOST_SOURCES = 10
_MOST_MESSAGES = 3
# These warnings name facilities, so more messages are shown: a facility left off the list would go unnoticed.
_SAID_IN_FULL, _MOST_IN_FULL = (Code.FACILITY_LEFT_OUT, Code.REGISTER_GUESSED), 50


class Finding(Struct, frozen=True):
    """One thing to warn of, with its message. Findings with the same `code` and `subject` make one warning.

    `sources` say where in the input it was found. `first` and `last` are intervals. `count` is of whatever the message
    counts, and `dollars` is the amount at stake.
    """

    code: str
    message: str
    sources: tuple[str, ...] = ()
    count: int = 1
    subject: str = ""
    facilities: tuple[str, ...] = ()
    participants: tuple[str, ...] = ()
    first: int | None = None
    last: int | None = None
    dollars: float | None = None

    @property
    def digest(self) -> str:
        """The id by which a finding is acknowledged. It changes with the text, so it covers only what was seen."""
        said = "\n".join([self.code, self.subject, self.message, str(self.count), *self.sources])
        return hashlib.sha256(said.encode("utf-8", "backslashreplace")).hexdigest()[:16]

    def __str__(self) -> str:
        sources = [source for source in self.sources if f"({source})" not in self.message]
        return self.message + (f" ({some_of(sources, 4)})" if sources else "")


def grouped(findings: Iterable[Finding]) -> list[Finding]:
    """Merge the findings into one for each code and subject, in the order of `Code`."""
    groups: dict[tuple[str, str], list[Finding]] = defaultdict(list)
    for finding in findings:
        groups[finding.code, finding.subject].append(finding)
    places = {code.value: place for place, code in enumerate(Code)}
    return [_joined(groups[key]) for key in sorted(groups, key=lambda key: (places.get(key[0], len(places)), key))]


def _joined(alike: Sequence[Finding]) -> Finding:
    places = {finding.message: "".join(f" ({source})" for source in finding.sources[:1]) for finding in reversed(alike)}
    # Where the messages differ, each needs its source beside it.
    messages = [text + places[text] * (len(places) > 1) for text in dict.fromkeys(finding.message for finding in alike)]
    most = _MOST_MESSAGES
    if alike[0].code in _SAID_IN_FULL:
        messages, most = list(places)[::-1], _MOST_IN_FULL
    more = [f"and {len(messages) - most:,} more like these"] * (len(messages) > most)
    edges = [edge for finding in alike for edge in (finding.first, finding.last) if edge is not None]
    dollars = [finding.dollars for finding in alike if finding.dollars is not None]
    return Finding(
        str(alike[0].code),
        "; ".join([*messages[:most], *more]),
        tuple(dict.fromkeys(chain.from_iterable(finding.sources for finding in alike)))[:MOST_SOURCES],
        sum(finding.count for finding in alike),
        alike[0].subject,
        tuple(sorted({code for finding in alike for code in finding.facilities})),
        tuple(sorted({code for finding in alike for code in finding.participants})),
        min(edges, default=None),
        max(edges, default=None),
        fsum(dollars) if dollars else None,
    )


def some_of(names: Sequence[str], most: int = 5) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
