"""Round an outage's start and end to five minutes, and supply a missing end. Each assumption gets a warning."""

from datetime import datetime

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.events.outages import FIVE_MINUTES_PER_DAY, MOST_SPAN_DAYS
from wem_refunds.feeds.tables.records import Record
from wem_refunds.rules.time import FIVE_MINUTES_SECONDS, LAST_YEAR, WA_TIME, five_minutes_stamp

_LATEST = int(datetime(LAST_YEAR, 12, 31, tzinfo=WA_TIME).timestamp()) // FIVE_MINUTES_SECONDS


def span_between(record: Record, start: datetime, end: datetime | None) -> dict[str, str]:
    """The `start` and `end` of an `outage_span`. `end` is not included, and is None if the outage goes on."""
    if end is not None and end <= start:
        raise BadValueError(f"the outage must end after it starts, not {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}")
    first = _nearest(record, start)
    if end is None:
        assumed(record, f"an outage with no end was taken to go on, for up to {MOST_SPAN_DAYS:,} days")
        after = min(first + MOST_SPAN_DAYS * FIVE_MINUTES_PER_DAY, _LATEST)
    else:
        # Rounding must not make a short outage vanish.
        after = max(_nearest(record, end), first + 1)
    return {"start": five_minutes_stamp(first), "end": five_minutes_stamp(after)}


def assumed(record: Record, what: str) -> None:
    record.table.report.warn(Code.TIME_ASSUMED, what, record.source)


def _nearest(record: Record, moment: datetime) -> int:
    number, spare_seconds = divmod(moment.timestamp(), FIVE_MINUTES_SECONDS)
    if spare_seconds:
        assumed(record, "an outage's time was rounded to the nearest five minutes")
    return int(number) + (2 * spare_seconds >= FIVE_MINUTES_SECONDS)
