"""Read the operator's `facilities.csv`, from which `feeds.public_register` makes `facility` events.

The file lists today's facilities only. Its System Size is not credits, and is not used.
"""

from collections.abc import Iterator
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.references import ListedFacility
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.tables.survey import FACILITY_CODE, PARTICIPANT_CODE

_CLASS, _PARTICIPANT_NAME = "Facility Class", "Participant Name"
FORMAT: Format[Any] = Format(
    "a list of facilities", None, (PARTICIPANT_CODE, FACILITY_CODE, _CLASS), (_PARTICIPANT_NAME,)
)


def read_facilities(table: Table, found: dict[str, ListedFacility]) -> Iterator[Entry]:
    """Add each row to `found`, and yield an entry for each row that is rejected."""
    for record in table.records():
        try:
            code, participant = (clean_code(record.whole().filled(name)) for name in (FACILITY_CODE, PARTICIPANT_CODE))
            listed = ListedFacility(
                participant, record.text(_PARTICIPANT_NAME) or "", record.filled(_CLASS)[:40], record.source
            )
        except BadValueError as error:
            yield record.entry(error)
            continue
        warn_if_different(code, found.get(code, listed), listed, table.report)
        found[code] = listed


def warn_if_different(code: str, earlier: ListedFacility, later: ListedFacility, report: Report) -> None:
    if (earlier.participant, earlier.facility_class.lower()) != (later.participant, later.facility_class.lower()):
        said = f"{code} is listed twice, with another participant or class, and the later row stands"
        report.warn(Code.REPEATED_ROW, said, earlier.source, later.source)
