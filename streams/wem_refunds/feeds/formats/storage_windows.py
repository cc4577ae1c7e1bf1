"""Read the operator's storage windows (ESROI Trading Interval Start and End) as `storage_window` events.

Each row gives the hours of one Trading Day in which batteries have an obligation.
"""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.scada_and_forecasts import EXTRACTED_AT
from wem_refunds.feeds.tables.dates import parse_time_of_day
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.survey import TRADING_DATE
from wem_refunds.rules.time import as_clock

_FIRST, _LAST = "ESROI Trading Interval Start", "ESROI Trading Interval End"
_INTERVAL = timedelta(minutes=30)


def _windows(table: Table) -> Iterator[Entry]:
    return table.entries(_window)


def _window(record: Record) -> dict[str, Any] | None:
    day = record.date(TRADING_DATE)
    first, last = (record.parsed(column, _start_of_interval) for column in (_FIRST, _LAST))
    if first is None or last is None:
        said = "a storage window's start or end is blank, so that day's window is missing"
        record.table.report.warn(Code.BLANK_VALUE, said, record.source)
        return None
    if last < first:
        raise BadValueError(f"{_LAST} is before {_FIRST}, and a window may not pass midnight")
    # The file's end is the start of the last interval.
    return {"type": "storage_window", "trading_day": day, "start": as_clock(first), "end": as_clock(last + _INTERVAL)}


def _start_of_interval(cell: str) -> timedelta:
    if (clock := parse_time_of_day(cell)) % _INTERVAL or clock.days:
        raise BadValueError(f"{cell[:40]!r} is not the start of a half hour")
    return clock


FORMAT = Format(
    "storage windows", _windows, required=(TRADING_DATE, _FIRST, _LAST), optional=(EXTRACTED_AT,), times=(TRADING_DATE,)
)
