"""Read the operator's `GeneratorOutages_*.csv` as `outage_span` events.

The file lists every outage since October 2023. Its format is known from third parties' notes, not from a real row.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import timedelta
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.outage_words import is_called_off, kind_of
from wem_refunds.feeds.formats.outage_steps import spans_in
from wem_refunds.feeds.formats.span_times import span_between
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.numbers import as_digits, parse_number
from wem_refunds.feeds.tables.records import Record, Table

_NUMBER, _FACILITY, _TYPE, _STATUS = "OutageNumber", "Facility", "OutageType", "Status"
_FIRST, _LAST, _REMAINING, _MODIFIED = "CommencementInterval", "EndInterval", "FacilityRAC", "ModifiedDateTime"
_STANDING = ("approved", "accepted")
_IN_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_FIVE_MINUTES = timedelta(minutes=5)


def _spans(table: Table) -> Iterator[Entry]:
    return spans_in(table, _span)


def _span(record: Record) -> dict[str, Any] | None:
    fields = {"type": "outage_span", "facility": record.filled(_FACILITY), "id": _id(record.filled(_NUMBER))}
    status, report = record.filled(_STATUS), record.table.report
    if status.lower() not in _STANDING:
        if not is_called_off(status):
            said = f"an outage whose {_STATUS} is {status[:40]!r} does not count: only Approved and Accepted do"
            report.warn(Code.UNKNOWN_WORD, said, record.source)
        # Its times say which step it retracts, if the outage has several.
        if record.table.survey.identity_of(record.row) in record.table.survey.repeated_identities:
            with suppress(BadValueError):
                fields |= _period(record)
        return {**fields, "retracted": True, "revision": _revision(record)}
    remaining_mw = record.number(_REMAINING)
    if remaining_mw is None:
        said = f"{_REMAINING} is blank, so it is missing, not 0, and the row was not used"
        report.warn(Code.BLANK_VALUE, said, record.source)
        return None
    fields |= _period(record)
    return {**fields, "kind": _kind(record), "remaining_mw": remaining_mw, "revision": _revision(record)}


def _period(record: Record) -> dict[str, str]:
    end = record.timed(_LAST) + _FIVE_MINUTES if record.text(_LAST) else None
    return span_between(record, record.timed(_FIRST), end)


def _id(cell: str) -> str:
    """The outage's number without a spreadsheet's formatting, so that a saved copy does not count as another outage."""
    if not (cell.isascii() and cell.isdigit()):
        with suppress(BadValueError):
            number = parse_number(
                re.sub("[.,]", "", cell) if _IN_THOUSANDS.fullmatch(cell) else as_digits(cell), "point"
            )
            return str(int(number)) if number == int(number) else cell
    return cell


def _kind(record: Record) -> str:
    given = record.filled(_TYPE)
    if kind := kind_of(given):
        return kind
    said = f"an outage whose {_TYPE} is {given[:40]!r} was taken as planned: only Forced and Unplanned are forced"
    record.table.report.warn(Code.UNKNOWN_WORD, said, record.source)
    return "planned"


def _revision(record: Record) -> int:
    if (told := record.table.options.revision) is not None:
        return told
    try:
        modified = record.moment(_MODIFIED)
    except BadValueError as error:
        raise BadValueError(f"{error}. Mend it, or give --revision") from None
    if modified is None:
        said = f"{_MODIFIED} is blank, so any dated row of that outage stands over this one"
        record.table.report.warn(Code.NO_ISSUE_TIME, said, record.source)
    return int(modified.timestamp()) if modified else 0


FORMAT = Format(
    "generator outages",
    _spans,
    (_NUMBER, _FACILITY, _TYPE, _FIRST, _LAST, _STATUS, _REMAINING, _MODIFIED),
    numbers=(_REMAINING,),
    times=(_FIRST, _LAST, _MODIFIED),
    free_text=True,
    identity=(_NUMBER, _FACILITY, _MODIFIED),
)
