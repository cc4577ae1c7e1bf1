"""Formats a statement's amounts and times, whatever the locale."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime
from decimal import Decimal

from wem_refunds.billing.documents.model import Cell, Kind, plain
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_cents, to_dollars

# `strftime` would follow the locale.
_MONTHS = "January February March April May June July August September October November December"
_STAMP = re.compile(r"(?<!\S)20\d\d-\d\d-\d\dT\d\d:\d\d:00\+08:00")
_DECIMALS = {Kind.MONEY: 2, Kind.EXACT: 6, Kind.NUMBER: 2, Kind.COUNT: 0}


def in_cents(amount: float) -> Decimal:
    return to_dollars(to_cents(amount))


def dollars(amount: Decimal) -> str:
    return f"{'-' * (amount < 0)}${abs(amount):,.2f}"


def month_text(month: int) -> str:
    return f"{_MONTHS.split()[month % 12]} {month // 12}"


def day_text(day: date) -> str:
    return f"{day.day} {_MONTHS.split()[day.month - 1][:3]} {day.year}"


def time_text(moment: datetime) -> str:
    return f"{day_text(moment)} {moment:%H:%M}"


def with_plain_times(text: str) -> str:
    """Rewrite the ISO 8601 times in a message in the form 15 Nov 2022 17:00."""

    def spelt(found: re.Match[str]) -> str:
        # A code may look like a time and be none.
        with suppress(ValueError):
            return time_text(datetime.fromisoformat(found[0]))
        return found[0]

    return _STAMP.sub(spelt, text)


def clock_time(interval: int) -> datetime:
    """When an interval starts, in WA time. Spreadsheets have no time zones."""
    return time.start_of(interval).replace(tzinfo=None)


def period_text(intervals: range) -> str:
    return f"{time_text(clock_time(intervals.start))} to {time_text(clock_time(intervals.stop))}"


def is_numeric(kind: Kind) -> bool:
    return kind in _DECIMALS


def cell_text(cell: Cell, kind: Kind) -> str:
    value = plain(cell)
    if isinstance(value, str):
        return value
    if isinstance(value, date):
        return time_text(value) if isinstance(value, datetime) else day_text(value)
    return f"{value:z,.{_DECIMALS[kind]}f}"


def blanks_after_label(row: Sequence[Cell]) -> int:
    """The number of blank cells after a row's first cell, over which that cell may spread."""
    return next((count for count, cell in enumerate(row[1:]) if cell != ""), 0)
