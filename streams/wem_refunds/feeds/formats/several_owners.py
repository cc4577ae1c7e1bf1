"""Handle SCADA or outage rows that list one facility and interval under several participants, as after a sale."""

from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.records import Record
from wem_refunds.feeds.tables.survey import PARTICIPANT_CODE


def participant_of(record: Record) -> str:
    return (record.text(PARTICIPANT_CODE) or "(BLANK)").upper()


def contested(
    event: Mapping[str, Any], field: str, values: Mapping[str, Decimal | None], sources: Sequence[str], report: Report
) -> dict[str, Any]:
    """The event with the participants' value, if they agree. Otherwise a `contested_rows` event with every value.

    The engine then chooses among the values, once it has the register.
    """
    names = some_of([code[:64] for code in sorted(values)])
    said = f"{str(event['facility'])[:64]} has rows for one interval under {names}"
    if len(set(values.values())) == 1:
        report.warn(Code.TWO_OWNERS, f"{said}. They agree, and were counted once", *sources)
        return {**event, field: next(iter(values.values()))}
    report.warn(Code.TWO_OWNERS, f"{said}. Only that of its participant in the register counts", *sources)
    return {**event, "type": "contested_rows", "of": event.get("kind", "metering"), "by_participant": values}
