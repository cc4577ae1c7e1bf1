"""Read the operator's obligations (Component, Trading Interval, Rcoq DI1 to DI6) as `obligation` events.

A facility's obligation is the mean of an interval's six values, summed over the facility's components.
"""

import sqlite3
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from decimal import ROUND_HALF_UP, Decimal
from itertools import groupby
from typing import Any, NamedTuple

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.events import MAX_QUANTITY, clean_code
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.scada_and_forecasts import BESIDE_TRADING_INTERVAL, FACILITY_CODE, TRADING_TIMES
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format, Header
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.survey import TRADING_INTERVAL
from wem_refunds.rules.time import INTERVALS_PER_DAY, parse_interval, stamp

COMPONENT = "Component"
_SIX = tuple(f"Rcoq DI{number}" for number in range(1, 7))
_A_WATT = Decimal("0.000001")


class Part(NamedTuple):
    """One row: a component in an interval. `sum_mw` is the sum of its six values, or None if any is missing."""

    revision: int
    facility: str
    interval: int
    component: str
    sum_mw: str | None
    source: str


def _obligations(table: Table) -> Iterator[Entry]:
    """Rows are sorted in a temporary database, so that memory does not grow with the file."""
    with closing(sqlite3.connect("")) as db:
        db.execute(f"CREATE TABLE parts ({', '.join(Part._fields)})")
        for record in table.records():
            if part := (yield from part_in(record)):
                db.execute("INSERT INTO parts VALUES (?, ?, ?, ?, ?, ?)", part)
        parts = map(Part._make, db.execute("SELECT * FROM parts ORDER BY 1, 2, 3, rowid"))
        for _, of_a_day in groupby(parts, lambda part: (*part[:2], part.interval // INTERVALS_PER_DAY)):
            yield from added_up(of_a_day, table.report)


def part_in(record: Record) -> Generator[Entry, None, Part | None]:
    """Return the row's `Part`, and yield any rejection. A row with bad values gives a part with no sum."""
    key = sum_mw = None
    try:
        key = _key(record.whole())
        sum_mw = _sum_of_six(record)
    except BadValueError as error:
        yield record.entry(error)
    return Part(record.table.revision, *key, sum_mw, record.source) if key else None


def component_named(cell: str | None, facility: str) -> str:
    return (cell or facility).upper()[:100]


def components_in(header: Header[Any]) -> set[tuple[str, str]]:
    """Every pair of a facility and a component in the file."""
    facility, component = header.places[FACILITY_CODE], header.places[COMPONENT]
    rows = (row.cells for row in header.body() if len(row.cells) > max(facility, component) and row.ended)
    return {(cells[facility].upper()[:100], cells[component].upper()[:100]) for cells in rows if cells[component]}


def _key(record: Record) -> tuple[str, int, str]:
    facility, interval = clean_code(record.filled(FACILITY_CODE)), parse_interval(record.stamp(TRADING_INTERVAL))
    return facility, interval, component_named(record.text(COMPONENT), facility)


def _sum_of_six(record: Record) -> str | None:
    values = [value for value in map(record.number, _SIX) if value is not None]
    if outside := [value for value in values if not 0 <= value <= MAX_QUANTITY]:
        raise BadValueError(f"an obligation must be from 0 to {MAX_QUANTITY:,} MW, not {outside[0]}")
    if len(values) < len(_SIX):
        said = "an Rcoq DI is blank, so the facility's obligation in that interval is missing, not 0"
        record.table.report.warn(Code.BLANK_VALUE, said, record.source)
        return None
    return str(sum(values))


def added_up(of_a_day: Iterable[Part], report: Report) -> Iterator[Entry]:
    """Yield one facility's obligations for a day. An interval that lacks a component gets none: it would be too low."""
    intervals: dict[int, dict[str, Part]] = defaultdict(dict)
    for part in of_a_day:
        if earlier := intervals[part.interval].get(part.component):
            _warn_of_a_repeat(earlier, part, report)
        if not earlier or part.sum_mw is not None:
            intervals[part.interval][part.component] = part
    components = set[str]().union(*intervals.values())
    for interval, parts in intervals.items():
        first, sums = next(iter(parts.values())), [Decimal(each.sum_mw) for each in parts.values() if each.sum_mw]
        if len(sums) == len(components):
            mean_mw = (sum(sums, Decimal(0)) / len(_SIX)).quantize(_A_WATT, ROUND_HALF_UP)
            fields = {"type": "obligation", "facility": first.facility, "interval": stamp(interval), "rcoq_mw": mean_mw}
            yield Entry(first.source, fields | {"revision": first.revision}, f"{first.facility} {stamp(interval)}")
        elif len(components) > 1:
            lacking = min(name for name in components if name not in parts or parts[name].sum_mw is None)
            said = f"{first.facility} has no obligation in an interval, for want of its component {lacking}"
            report.warn(Code.BLANK_VALUE, said, first.source)


def _warn_of_a_repeat(earlier: Part, later: Part, report: Report) -> None:
    differ = earlier.sum_mw and later.sum_mw and Decimal(earlier.sum_mw) != Decimal(later.sum_mw)
    outcome = "with other values, and the later row stands" if differ else "and was counted once"
    said = f"{later.component} is listed twice for one interval, {outcome}"
    report.warn(Code.REPEATED_ROW, said, earlier.source, later.source)


FORMAT = Format(
    "obligations",
    _obligations,
    (FACILITY_CODE, COMPONENT, TRADING_INTERVAL, *_SIX),
    BESIDE_TRADING_INTERVAL,
    numbers=_SIX,
    times=TRADING_TIMES,
)
