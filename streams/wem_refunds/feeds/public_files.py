"""The operator's list of facilities and its capacity credits, which need each other, in whichever order they come."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats import credits, facilities, obligations
from wem_refunds.feeds.formats.references import Listed, References
from wem_refunds.feeds.public_register import PublicRegister
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.records import Table


class PublicFiles:
    """A file that is read need not be among those that `references` came from, so it may add to them."""

    def __init__(self, references: References, headers_in: Callable[[Path], Iterator[Header[Any]]]) -> None:
        self._references, self._headers_in = references, headers_in
        self._register: PublicRegister | None = None

    @property
    def guesses(self) -> Mapping[str, Sequence[str]]:
        return self._register.guesses if self._register else {}

    def read_credits(self, table: Table) -> Iterator[Entry]:
        known = self._references
        if not known.facilities:
            return credits.read_credits(table, known)
        if unseen := {code: own for code, own in credits.credits_held(table) if code not in known.credits}:
            known.credits |= unseen
            self._register = None
        return credits.read_credits(table, known, self._made(table).records)

    def read_facilities(self, table: Table) -> Iterator[Entry]:
        known, own = self._references, dict[str, Listed]()
        yield from facilities.read_facilities(table, own)
        for code, row in own.items():
            if code not in known.facilities:
                known.facilities[code], known.facilities_source, self._register = row, table.name, None
            facilities.warn_if_different(code, row, known.facilities[code], table.report)
        if own:
            yield from (record for code, record in self._made(table).records.items() if code in own)

    def lent_records(self) -> Iterator[Entry]:
        """Those of a list that is only consulted, and so is not read for itself."""
        return iter(self._register.records.values() if self._register and self._references.facilities_are_lent else ())

    def _made(self, table: Table) -> PublicRegister:
        """Its warnings go with the first file that needs it."""
        if self._register is None:
            self._register = PublicRegister(self._references, self._components(), table.options.for_a_stream)
            table.report.add(self._register.findings())
        return self._register

    def _components(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for path in dict.fromkeys(self._references.with_obligations):
            # A neighbour's faults are reported when it is read for itself.
            with suppress(UnreadableFileError):
                for header in (own for own in self._headers_in(path) if own.format is obligations.FORMAT):
                    for facility, component in obligations.components_in(header):
                        found[facility].add(component)
        return found
