"""Read a user's outage log (facility, start, end, kind, and mw or remaining_mw) as `outage_span` events.

`_OTHER_NAMES` lists the other headings that are accepted. A table of `outage_span` events is read here too.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.envelopes import DELETED
from wem_refunds.feeds.decoding.row_flags import STATUS, with_flags_applied
from wem_refunds.feeds.formats import event_tables
from wem_refunds.feeds.formats.outage_steps import spans_in
from wem_refunds.feeds.formats.span_times import assumed, span_between
from wem_refunds.feeds.tables import dates
from wem_refunds.feeds.tables.header import Format, plain_name
from wem_refunds.feeds.tables.records import Record, Table

_OTHER_NAMES = {
    "facility": "Facility Code, Unit",
    "id": "Outage ID, Outage Number, Outage No, Ref, Reference",
    "kind": "Type, Outage Type, Outage Kind",
    "start": "From, Start Date, From Date, Date From, Start Date Time, Outage Start, Started",
    "end": "To, Until, Finish, End Date, To Date, Date To, End Date Time, Outage End, Ended",
    "start_time": "From Time, Time From",
    "end_time": "To Time, Time To",
    "mw": "MW Out, Out MW, Outage MW, MW Lost, Lost MW, Unavailable MW, MW Unavailable",
    "remaining_mw": "Remaining, MW Remaining, Remaining Capacity, Remaining Capacity MW, Available MW, MW Available",
}
_COLUMN_OF = {plain_name(name): plain_name(field) for field, names in _OTHER_NAMES.items() for name in names.split(",")}
_REMARKS = ("Note", "Notes", "Comment", "Comments", "Description", "Reason", "Cause")
_TIMES = ("start", "end", "start_time", "end_time")
_STILL_OUT = ("ongoing", "open", "tba", "tbc", "tbd")
_END_OF_DAY = re.compile(r"(.*?)[T ,]+24:00(:00)?")
_DAY = timedelta(days=1)


def _renamed(headings: list[str]) -> list[str]:
    """Map people's headings to field names, unless the table also has the field's name as a heading.

    Start Time is the whole start, unless another column has the start's date.
    """
    names = [column if (column := _COLUMN_OF.get(name, name)) not in headings else name for name in headings]
    whole = {f"{edge}time": edge for edge in ("start", "end") if edge not in names}
    return [whole.get(name, name) for name in names]


class _Log:
    def __init__(self) -> None:
        self._without_id: dict[tuple[str, ...], list[int]] = defaultdict(list)

    def span(self, record: Record) -> dict[str, Any] | None:
        fields = event_tables.fields_of(record, "outage_span", leave_out=_TIMES)
        if with_flags_applied(fields | record.flags()).retracts:
            fields["retracted"] = True
        if not (fields.get("retracted") is True and "id" in fields):
            fields |= _period(record)
        elif record.table.survey.identity_of(record.row) in record.table.survey.repeated_identities:
            # Its times say which step it retracts.
            with suppress(BadValueError):
                fields |= _period(record)
        return fields if "id" in fields else self._with_id(record, fields)

    def _with_id(self, record: Record, fields: dict[str, Any]) -> dict[str, Any] | None:
        """Give a row with no id one made from its start alone, since people correct a row's end, size and kind."""
        start, report = fields["start"][:16], record.table.report
        same_start = self._without_id[fields.get("market", "").upper(), record.filled("facility").upper(), start]
        if (row := hash(tuple(record.row.cells))) in same_start:
            report.warn(Code.REPEATED_ROW, "the same row is there twice, and was counted once", record.source)
            return None
        same_start.append(row)
        report.warn(
            Code.ID_ASSUMED,
            "an outage with no id is known by its facility and start. If you change those or delete the row, an "
            "earlier copy that was published, or is read too, still counts. Add a column of ids",
            record.source,
        )
        return fields | {"id": start + f"#{len(same_start)}" * (len(same_start) > 1)}


def _spans(table: Table) -> Iterator[Entry]:
    table.warn_of_other_columns("mean nothing in an outage log", _REMARKS, (STATUS, DELETED))
    return spans_in(table, _Log().span)


def _period(record: Record) -> dict[str, str]:
    start = _when(record, "start")
    if not start.has_time:
        assumed(record, "a start with no time of day was taken as the midnight that begins that date")
    if (record.text("end") or "").lower() in ("", *_STILL_OUT) and not record.text("end_time"):
        return span_between(record, start.moment, None)
    end = _when(record, "end")
    last_interval = timedelta(minutes=record.table.options.end_is_last_interval or 0)
    if end.has_time and end.moment + last_interval == start.moment:
        raise BadValueError(
            f"the outage must end after it starts, and both are {start.moment:%Y-%m-%d %H:%M}. If the log gives the "
            "start of the last interval as the end, add --end-is-last-interval MINUTES, with 30 or 5"
        )
    if end.has_time:
        return span_between(record, start.moment, end.moment + last_interval)
    others_are_timed = record.table.header.places["end"] in record.table.survey.places_with_times
    if start.has_time and others_are_timed and end.moment + last_interval > start.moment:
        assumed(record, "an end with no time of day, among others with one, was taken as 00:00 on that date")
        return span_between(record, start.moment, end.moment + last_interval)
    assumed(record, "an end with no time of day was taken to include all of that date")
    return span_between(record, start.moment, end.moment + _DAY)


def _when(record: Record, edge: str) -> dates.When:
    cell, clock = record.filled(edge), record.parsed(f"{edge}_time", dates.parse_time_of_day)
    day_ends = _END_OF_DAY.fullmatch(cell[:64])
    try:
        when = dates.parse_when(day_ends[1] if day_ends else cell, record.table.survey.month_first)
    except BadValueError as error:
        raise BadValueError(f"{edge}: {error}") from None
    if clock is None:
        return dates.When(when.moment + _DAY, True) if day_ends else when
    midnight = datetime.combine(when.moment.date(), datetime.min.time(), when.moment.tzinfo)
    if day_ends or when.moment not in (midnight, midnight + clock):
        raise BadValueError(f"{edge} and {edge}_time give two times of day")
    return dates.When(midnight + clock, True)


_OF_EVENTS = event_tables.FORMATS["outage_span"]
FORMAT = Format(
    "an outage log",
    _spans,
    ("facility", "start", "end", "kind"),
    ("id", "start_time", "end_time", *_OF_EVENTS.optional),
    numbers=_OF_EVENTS.numbers,
    times=("start", "end"),
    any_of=("mw", "remaining_mw"),
    free_text=True,
    renamed=_renamed,
    identity=("id", "facility", "market", "revision"),
)
