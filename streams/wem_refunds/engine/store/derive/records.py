"""Combine facility records with the credits that the operator lists for each Capacity Year."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import msgspec
import orjson

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.documents import Document, DocumentsByKey, to_document
from wem_refunds.engine.store.register import FOREVER
from wem_refunds.events import Facility
from wem_refunds.rules import time


def with_listed_credits(records: DocumentsByKey, listed: DocumentsByKey) -> tuple[DocumentsByKey, list[WarningCause]]:
    """The combined records, and causes of warnings. A cause covers a record's whole period, with results or not."""
    stated: dict[str, dict[int, Document]] = defaultdict(dict)
    for document in records.values():
        code, start = document.key.split("|")
        stated[code][time.parse_interval(start)] = document
    years: dict[str, dict[int, Document]] = defaultdict(dict)
    for document in (document for document in listed.values() if document.stands):
        code, year = document.key.split("|")
        years[code][int(year)] = document

    combined, causes = dict(records), []
    for code, by_start in sorted(stated.items()):
        standing = [document for document in by_start.values() if document.stands]
        if standing and (code in years or any(b"takes_listed_credits" in document.body for document in standing)):
            timeline = _Timeline(code, by_start, years[code])
            combined |= {document.key: document for document in timeline.records()}
            causes += timeline.causes
    return combined, causes


class _Timeline:
    """One facility's credits over time. The list gives each year's, and the register any change within a year."""

    def __init__(self, code: str, stated: Mapping[int, Document], years: Mapping[int, Document]) -> None:
        self._code, self._stated, self._years = code, stated, years
        self._standing = {start: document for start, document in sorted(stated.items()) if document.stands}
        self._starts = sorted({*self._standing, *map(_start_of_year, years)})
        self.causes: list[WarningCause] = []

    def records(self) -> Iterator[Document]:
        """The records that the list adds or changes."""
        previous: Document | None = None
        credits_mw = 0.0
        for start, stop in zip(self._starts, [*self._starts[1:], FOREVER], strict=True):
            year = time.capacity_year_of(time.month_of(start // time.INTERVALS_PER_DAY))
            listing, record = self._years.get(year), self._standing.get(start)
            if record is None:
                assert listing is not None
                if self._starts_a_record(start, listing, previous):
                    credits_mw, template = _credits(listing), previous or next(iter(self._standing.values()))
                    yield _with_credits(template, start, credits_mw, listing)
                    if previous is None and credits_mw:
                        self._warn(
                            Code.RECORD_ASSUMED, start, stop, "owner and kind are those of a later record", template
                        )
            elif self._stands_as_stated(record, previous, listing, start > _start_of_year(year)):
                credits_mw = _credits(record)
            else:
                if listing and (previous is None or start == _start_of_year(year)):
                    credits_mw = _credits(listing)
                    if credits_mw != _credits(record) and not _says_nothing_of_credits(record, previous):
                        said = f"{_credits(record):g} MW in the register and {credits_mw:g} MW in the list"
                        self._warn(Code.CREDITS_DIFFER, start, stop, said, record, listing)
                if credits_mw != _credits(record):
                    yield _with_credits(record, start, credits_mw, listing or record)
            previous = record or previous
            if listing and year + 1 not in self._years and credits_mw and stop > (after := _start_of_year(year + 1)):
                self._warn(Code.RECORD_ASSUMED, after, stop, "credits are those of the last year listed", listing)

    def _starts_a_record(self, start: int, listing: Document, previous: Document | None) -> bool:
        if start in self._stated and self._stated[start].revision > listing.revision:
            return False
        held = (_credits(listed) for year, listed in self._years.items() if _start_of_year(year) <= start)
        return previous is not None or any(held)

    def _stands_as_stated(
        self, record: Document, previous: Document | None, listing: Document | None, within: bool
    ) -> bool:
        if listing is None:
            return not orjson.loads(record.body).get("takes_listed_credits")
        if _says_nothing_of_credits(record, previous):
            return False
        changes_credits = within and previous is not None and _credits(record) != _credits(previous)
        return changes_credits or record.revision > listing.revision

    def _warn(self, code: Code, start: int, stop: int, detail: str, *documents: Document) -> None:
        sources = tuple(document.origin for document in documents)
        self.causes.append(
            WarningCause(code, 1, start, stop - 1, frozenset([self._code]), (f"{self._code}: {detail}",), sources)
        )


def _says_nothing_of_credits(record: Document, previous: Document | None) -> bool:
    """True if a record leaves its credits to the list, or only repeats them while changing another field."""
    now, before = (orjson.loads(document.body) | {"effective_from": ""} for document in (record, previous or record))
    return bool(now.get("takes_listed_credits")) or (now["credits_mw"] == before["credits_mw"] and now != before)


def _credits(document: Document) -> float:
    return float(orjson.loads(document.body)["credits_mw"])


def _with_credits(record: Document, start: int, credits_mw: float, listing: Document) -> Document:
    changed = msgspec.structs.replace(
        msgspec.json.decode(record.body, type=Facility),
        effective_from=time.stamp(start),
        credits_mw=credits_mw,
        takes_listed_credits=True,
        revision=max(record.revision, listing.revision),
    )
    return to_document(changed, listing.origin)


def _start_of_year(capacity_year: int) -> int:
    return time.days_of_year(capacity_year).start * time.INTERVALS_PER_DAY
