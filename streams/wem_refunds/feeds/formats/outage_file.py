"""Read the operator's outages by interval (Outage Type, Ex-Ante Outage (MW), Ex-Post Outage (MW)) as `outage` events.

Rows for one facility, interval and kind add up. With `--complete`, the file also gives an `outage_issue` event.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from decimal import Decimal
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.layouts import OUTAGE_KINDS
from wem_refunds.errors import BadValueError
from wem_refunds.events import MAX_QUANTITY, clean_code
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.decoding.outage_words import kind_of
from wem_refunds.feeds.decoding.row_flags import with_flags_applied
from wem_refunds.feeds.formats.scada_and_forecasts import BESIDE_TRADING_INTERVAL, FACILITY_CODE, TRADING_TIMES
from wem_refunds.feeds.formats.several_owners import contested, participant_of
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.survey import PARTICIPANT_CODE, TRADING_INTERVAL
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, stamp

_KIND, _EX_ANTE, _EX_POST = "Outage Type", "Ex-Ante Outage (MW)", "Ex-Post Outage (MW)"
_LONGEST_GAP = 366 * INTERVALS_PER_DAY


class _Part(NamedTuple):
    revision: int
    interval: int
    facility: str
    kind: str
    cells: str
    mw: str
    source: str
    text: str
    participant: str
    ex_post: bool


def _outages(table: Table) -> Iterator[Entry]:
    """Rows are sorted in a temporary database, so that memory does not grow with the file."""
    with closing(sqlite3.connect("")) as db:
        key = ", ".join(_Part._fields[:5])
        db.execute(f"CREATE TABLE parts ({', '.join(_Part._fields)}, PRIMARY KEY ({key})) WITHOUT ROWID")
        all_read = True
        for record in table.records():
            try:
                part: tuple[object, ...] = (table.revision, *_part(record.whole()), record.source, record.row.text)
                part += (participant_of(record), bool(record.text(_EX_POST)))
            except BadValueError as error:
                all_read = False
                yield record.entry(error)
                continue
            if not db.execute("INSERT OR IGNORE INTO parts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", part).rowcount:
                table.report.warn(Code.REPEATED_ROW, "the same row is there twice, and was counted once", record.source)
        parts = map(_Part._make, db.execute("SELECT * FROM parts ORDER BY 1, 2, 3, 4"))
        for _, group in groupby(parts, lambda part: part[:4]):
            yield _added_up(list(group), table.report)
        if table.options.complete and not table.options.covers and _has_stray_date(db):
            table.report.warn(
                Code.NOT_COMPLETE,
                "its rows are over a year apart, so it was not taken as complete. Give --covers",
                table.name,
            )
        elif table.options.complete:
            spans = db.execute("SELECT revision, min(interval), max(interval) FROM parts GROUP BY 1").fetchall()
            yield from _completeness(table, spans, all_read)


def _added_up(parts: list[_Part], report: Report) -> Entry:
    """Sum each participant's rows. Rows under a second participant are the same outage again, and are not added."""
    first, sums = parts[0], defaultdict[str, Decimal](Decimal)
    for part in parts:
        sums[part.participant] += Decimal(part.mw)
    event = {"type": "outage", "facility": first.facility, "interval": stamp(first.interval), "kind": first.kind}
    event |= {"source_kind": "ex_post" if any(part.ex_post for part in parts) else "ex_ante"}
    fields: dict[str, Any] = {**event, "revision": first.revision, "mw": sums[first.participant]}
    if len(sums) > 1:
        fields = contested(fields, "mw", sums, [part.source for part in parts], report)
    return Entry(first.source, fields, first.text)


def _has_stray_date(db: sqlite3.Connection) -> bool:
    """Whether an issue has a gap of over a year. A mistyped year would stretch its span and void years of outages."""
    pairs = pairwise(db.execute("SELECT DISTINCT revision, interval FROM parts ORDER BY 1, 2"))
    return any(earlier[0] == later[0] and later[1] - earlier[1] > _LONGEST_GAP for earlier, later in pairs)


def _part(record: Record) -> tuple[int, str, str, str, str]:
    interval = parse_interval(record.stamp(TRADING_INTERVAL))
    facility, kind = record.parsed(FACILITY_CODE, clean_code), (record.text(_KIND) or "").lower()
    kind, flagged = kind_of(kind) or kind, with_flags_applied({"type": "outage", **record.flags()})
    if flagged.warning:
        record.table.report.warn(*flagged.warning, record.source)
    # Rows add up, so one that was cancelled adds nothing, and still replaces an earlier issue's figure.
    mw = Decimal(0) if flagged.retracts else record.number(_EX_POST if record.text(_EX_POST) else _EX_ANTE)
    if facility is None:
        raise BadValueError(f"{FACILITY_CODE} is empty")
    if kind not in OUTAGE_KINDS:
        raise BadValueError(f"{_KIND} must be one of {', '.join(OUTAGE_KINDS)}, not {kind[:40]!r}")
    if mw is None:
        raise BadValueError(f"{_EX_ANTE} and {_EX_POST} are both empty")
    if not 0 <= mw <= MAX_QUANTITY:
        raise BadValueError(f"an outage must be from 0 to {MAX_QUANTITY:,} MW, not {mw}")
    # Only the first row has the time of issue, so it plays no part in telling whether a row is a repeat.
    cells = [cell for place, cell in enumerate(record.row.cells) if place != record.table.survey.issue_place]
    return interval, facility, kind, "\t".join(cells).rstrip("\t"), str(mw)


def _completeness(table: Table, spans: list[tuple[int, int, int]], all_read: bool) -> Iterator[Entry]:
    """Yield the `outage_issue` events, which void the outages that earlier issues listed and this issue does not."""
    covers = table.options.covers
    if covers:
        spans = [(revision, *covers) for revision in {span[0] for span in spans} or {table.revision}]
    for revision, first, last in spans:
        revision = revision if table.options.revision is None else table.options.revision
        if not all_read:
            table.report.warn(
                Code.NOT_COMPLETE, "some rows were rejected, so the file was not taken as complete", table.name
            )
        elif not revision:
            table.report.warn(
                Code.NOT_COMPLETE,
                "it has no time of issue and no --revision, so it replaces no earlier issue",
                table.name,
            )
        else:
            span = {"first_interval": stamp(first), "last_interval": stamp(last), "revision": revision}
            yield Entry(table.name, {"type": "outage_issue", **span}, "")


FORMAT = Format(
    "outages",
    _outages,
    (TRADING_INTERVAL, FACILITY_CODE, _KIND, _EX_ANTE, _EX_POST),
    (*BESIDE_TRADING_INTERVAL, PARTICIPANT_CODE),
    numbers=(_EX_ANTE, _EX_POST),
    times=TRADING_TIMES,
)
