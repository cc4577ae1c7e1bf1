"""The operator's list of today's facilities. Its System Size is not credits, and is not used."""

from collections.abc import Iterator
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.events import clean_code
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.references import Listed
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.tables.survey import FACILITY_CODE, PARTICIPANT_CODE

_CLASS, _OWNER = "Facility Class", "Participant Name"
FORMAT: Format[Any] = Format("a list of facilities", None, (PARTICIPANT_CODE, FACILITY_CODE, _CLASS), (_OWNER,))


def read_facilities(table: Table, found: dict[str, Listed]) -> Iterator[Entry]:
    """Adds each row to `found`, and gives those that cannot be used."""
    for record in table.records():
        try:
            code, participant = (clean_code(record.whole().filled(name)) for name in (FACILITY_CODE, PARTICIPANT_CODE))
            own = Listed(participant, record.text(_OWNER) or "", record.filled(_CLASS)[:40], record.source)
        except BadValueError as error:
            yield record.entry(error)
            continue
        warn_if_different(code, found.get(code, own), own, table.report)
        found[code] = own


def warn_if_different(code: str, earlier: Listed, later: Listed, report: Report) -> None:
    if (earlier.participant, earlier.facility_class.lower()) != (later.participant, later.facility_class.lower()):
        said = f"{code} is listed twice, with another participant or class, and the later row stands"
        report.warn(Code.REPEATED_ROW, said, earlier.source, later.source)
