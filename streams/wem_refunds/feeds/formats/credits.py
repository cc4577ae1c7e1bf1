"""Read the operator's capacity credits (Facility, and a column for each year) as `capacity_credits` events.

The years are Capacity Years, such as 2022-23. Everything else about a facility comes from the register.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from decimal import Decimal
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.events import clean_code
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.references import CreditsHeld, References
from wem_refunds.feeds.formats.scada_and_forecasts import EXTRACTED_AT
from wem_refunds.feeds.tables.header import Format, plain_name
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.rules.time import FIRST_YEAR, LAST_YEAR

_FACILITY, _PARTICIPANT = "Facility", "Market Participant"
_YEARS = {f"{year}-{(year + 1) % 100:02}": year for year in range(FIRST_YEAR, LAST_YEAR)}
FORMAT: Format[Any] = Format(
    "capacity credits",
    None,
    (_FACILITY,),
    (*_YEARS, EXTRACTED_AT, _PARTICIPANT),
    numbers=tuple(_YEARS),
    any_of=("2021-22", *_YEARS),
)


def read_credits(table: Table, references: References, guessed: Collection[str] = ()) -> Iterator[Entry]:
    """Yield an event for each facility and year.

    `guessed` are the facilities of a register made from `facilities.csv`. That register warns of any that it lacks.
    """
    if not (references.records or references.facilities or table.options.for_a_stream):
        if fault := references.register_fault:
            raise UnreadableFileError(fault.source, f"{fault.reason}. Without it, {table.name} has no register")
        raise UnreadableFileError(
            table.name,
            "capacity credits give no kinds or participant codes. List a register too, or give --register. "
            "The operator's facilities.csv will do",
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
            if (references.records or references.facilities) and not (code in guessed or references.records_of(code)):
                if any(map(record.text, columns)) and not (references.facilities and _is_sound(record, columns)):
                    raise BadValueError(f"{code} is not in the register, so its kind and participant are unknown")
                continue
        except BadValueError as error:
            yield record.entry(error)
            continue
        yield from (_year(record, code, column) for column in columns)


def credits_held(table: Table) -> Iterator[tuple[str, CreditsHeld]]:
    """Each facility's credits by year, for reference. Bad rows are reported when the file is itself read as input."""
    years = {column: year for column, year in _YEARS.items() if column in table.header.places}
    for record in table.records():
        with suppress(BadValueError):
            code, held = clean_code(record.whole().filled(_FACILITY)), dict[int, Decimal]()
            for column, year in years.items():
                with suppress(BadValueError):
                    held |= {year: mw} if (mw := record.number(column)) else {}
            yield code, CreditsHeld(record.text(_PARTICIPANT) or "", held)


def _is_sound(record: Record, columns: list[str]) -> bool:
    """Whether every year's cell is a number or blank. The warning about a facility that is left out quotes its MW."""
    return all(isinstance(_year(record, "", column).fields, dict) for column in columns)


def _year(record: Record, code: str, column: str) -> Entry:
    """The event for one Capacity Year's cell. A blank means that no credits were held."""
    try:
        credits_mw = record.number(column) or Decimal(0)
    except BadValueError as error:
        return record.entry(error)
    listed = {"facility": code, "capacity_year": _YEARS[column], "credits_mw": credits_mw}
    return record.entry({"type": "capacity_credits", **listed, "revision": record.table.revision})
