"""The operator's capacity credits: one column a Capacity Year. Everything else about a facility is the register's."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from wem_refunds.engine.events import clean_code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoder import Entry
from wem_refunds.feeds.references import References
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.operator import EXTRACTED_AT
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR

_FACILITY = "Facility"
_YEARS = {f"{year}-{(year + 1) % 100:02}": year for year in range(FIRST_YEAR, LAST_YEAR)}
FORMAT: Format[Any] = Format(
    "capacity credits",
    None,
    (_FACILITY,),
    (*_YEARS, EXTRACTED_AT, "Market Participant"),
    numbers=tuple(_YEARS),
    any_of=("2021-22", *_YEARS),
)


def read_credits(table: Table, references: References) -> Iterator[Entry]:
    if not references.records:
        raise UnreadableFileError(
            table.name, "capacity credits give no kinds or participant codes. List a register too, or give --register"
        )
    columns = [column for column in _YEARS if column in table.header.places]
    for record in table.records():
        try:
            code = record.whole().parsed(_FACILITY, clean_code)
            if code is None:
                raise BadValueError(f"{_FACILITY} is empty")
            if not references.records_of(code) and any(map(record.text, columns)):
                raise BadValueError(f"{code} is not in the register, so its kind and participant are unknown")
        except BadValueError as error:
            yield record.entry(error)
            continue
        yield from _years(record, code, columns, references)


def _years(record: Record, code: str, columns: list[str], references: References) -> Iterator[Entry]:
    registered = references.records_of(code)
    existed = False
    for column in columns:
        start, end = (f"{_YEARS[column] + later}-10-01T08:00:00+08:00" for later in (0, 1))
        try:
            credits_mw = record.number(column)
        except BadValueError as error:
            yield record.entry(error)
            continue
        existed = existed or credits_mw is not None or any(own["effective_from"] <= start for own in registered)
        # A record that starts within the year, such as a change of owner, has that year's credits too.
        starts = {own["effective_from"] for own in registered if start < own["effective_from"] < end}
        for moment in sorted(starts | ({start} if existed else set())):
            changes = {
                "effective_from": moment,
                "credits_mw": credits_mw or Decimal(0),
                "revision": record.table.revision,
            }
            yield record.entry((references.record_at(code, moment) or {}) | changes)
