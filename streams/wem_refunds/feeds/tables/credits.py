"""The operator's capacity credits: one column a Capacity Year. Everything else about a facility is the register's."""

import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from wem_refunds.engine.events import clean_code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoder import Entry
from wem_refunds.feeds.references import References
from wem_refunds.feeds.tables.header import Format, plain_name
from wem_refunds.feeds.tables.operator import EXTRACTED_AT
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR
from wem_refunds.warnings.codes import Code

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
    if not references.records and not table.options.for_a_stream:
        raise UnreadableFileError(
            table.name, "capacity credits give no kinds or participant codes. List a register too, or give --register"
        )
    columns = [column for column in _YEARS if column in table.header.places]
    for cell in table.header.row.cells:
        if re.match(r"\W*20\d\d", cell) and plain_name(cell) not in map(plain_name, columns):
            table.report.warn(
                Code.IGNORED_COLUMN, f"{cell[:40]!r} is no Capacity Year such as 2022-23, and was ignored", table.name
            )
    for record in table.records():
        try:
            code = record.whole().parsed(_FACILITY, clean_code)
            if code is None:
                raise BadValueError(f"{_FACILITY} is empty")
            if references.records and not references.records_of(code):
                if any(map(record.text, columns)):
                    raise BadValueError(f"{code} is not in the register, so its kind and participant are unknown")
                continue
        except BadValueError as error:
            yield record.entry(error)
            continue
        yield from (_year(record, code, column) for column in columns)


def _year(record: Record, code: str, column: str) -> Entry:
    """A blank means that none were held."""
    try:
        credits_mw = record.number(column) or Decimal(0)
    except BadValueError as error:
        return record.entry(error)
    listed = {"facility": code, "capacity_year": _YEARS[column], "credits_mw": credits_mw}
    return record.entry({"type": "capacity_credits", **listed, "revision": record.table.revision})
