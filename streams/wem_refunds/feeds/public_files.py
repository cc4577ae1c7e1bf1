"""Read the operator's `facilities.csv` and capacity credits together, in either order, since each needs the other."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats import credits, facilities, obligations
from wem_refunds.feeds.formats.references import ListedFacility, References
from wem_refunds.feeds.public_register import PublicRegister
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.records import Table


class PublicFiles:
    """Reads those two files, and builds a `PublicRegister` when either first needs it.

    The file being read may not be among those that `references` came from, so reading it may add to `references`.
    """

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
        if unseen := {code: held for code, held in credits.credits_held(table) if code not in known.credits}:
            known.credits |= unseen
            self._register = None
        return credits.read_credits(table, known, self._guessed_register(table).records)

    def read_facilities(self, table: Table) -> Iterator[Entry]:
        known, listed = self._references, dict[str, ListedFacility]()
        yield from facilities.read_facilities(table, listed)
        for code, row in listed.items():
            if code not in known.facilities:
                known.facilities[code], known.facilities_source, self._register = row, table.name, None
            facilities.warn_if_different(code, row, known.facilities[code], table.report)
        if listed:
            yield from (record for code, record in self._guessed_register(table).records.items() if code in listed)

    def lent_records(self) -> Iterator[Entry]:
        """The guessed facility records, if `facilities.csv` was given only as a reference and is not itself input."""
        return iter(self._register.records.values() if self._register and self._references.facilities_are_lent else ())

    def _guessed_register(self, table: Table) -> PublicRegister:
        """The register, built on first use. Its warnings go with the first file that needs it."""
        if self._register is None:
            self._register = PublicRegister(self._references, self._components(), table.options.for_a_stream)
            table.report.add(self._register.findings())
        return self._register

    def _components(self) -> dict[str, set[str]]:
        found: dict[str, set[str]] = defaultdict(set)
        for path in dict.fromkeys(self._references.with_obligations):
            # A neighbour's faults are reported when it is itself read as input.
            with suppress(UnreadableFileError):
                for header in (
                    candidate for candidate in self._headers_in(path) if candidate.format is obligations.FORMAT
                ):
                    for facility, component in obligations.components_in(header):
                        found[facility].add(component)
        return found
