"""Parse dates, times and months as spreadsheets write them."""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple

from wem_refunds.errors import BadValueError
from wem_refunds.rules.time import INTERVALS_PER_DAY, WA_TIME, parse_moment

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_DATES = [
    re.compile(pattern + r"(?=$|[T ,])", re.ASCII)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<first>\d\d?)[-/.](?P<second>\d\d?)[-/.](?P<year>\d{4}|\d\d)",
        r"(?P<day>\d\d?)[- /](?P<name>[A-Z]{3,9})[- /,]+(?P<year>\d{4}|\d\d)",
        r"(?P<name>[A-Z]{3,9}) (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
_TIME = re.compile(r"[T ,]+(\d\d?):(\d\d)(:\d\d(?:\.\d+)?)? ?(AM|PM)? ?(Z|UTC|AWST|[+-]\d\d(?::?\d\d)?)?", re.ASCII)
_PLAIN_ISO = re.compile(r"20\d\d-\d\d-\d\d[T ]([01]\d|2[0-3]):\d\d:\d\d(\.\d+)?", re.ASCII)
_DAY_NUMBER = re.compile(r"[3-7]\d{4}([.,]\d+(E0)?)?", re.ASCII)
# How Excel shows, and so saves as CSV, a time that has decimals of a second.
_MINUTES_AND_SECONDS = re.compile(r"\d\d:\d\d[.,]\d", re.ASCII)
_ANY_MIDNIGHT = datetime(2020, 1, 1, tzinfo=WA_TIME)
_ZONES = {"UTC": "Z", "AWST": ""}


class When(NamedTuple):
    """A parsed date and time. `moment` is in WA time, and is midnight if the cell had no time of day."""

    moment: datetime
    has_time: bool


@lru_cache(maxsize=8192)
def parse_when(cell: str, month_first: bool = False) -> When:
    # Results are cached by their text, so a padded one must not be long.
    text = cell.strip().upper() if len(cell) <= 64 else ""
    if _PLAIN_ISO.fullmatch(text):
        # Much the quickest way, for a file whose times seldom repeat. A fault gets its message below.
        with suppress(ValueError):
            return When(datetime.fromisoformat(text + "+08:00"), True)
    if _DAY_NUMBER.fullmatch(text):
        # A spreadsheet's day 0 is in 1899 or 1904, and the file does not say which.
        raise BadValueError(f"{cell[:40]!r} is a spreadsheet's day number: format the column as date and time")
    if _MINUTES_AND_SECONDS.fullmatch(text):
        raise BadValueError(f"{cell!r} is all that a spreadsheet kept of a date and time: use the original file")
    match = next(filter(None, (pattern.match(text) for pattern in _DATES)), None)
    clock = _TIME.fullmatch(text, match.end()) if match else None
    if not match or (match.end() < len(text) and not clock):
        raise BadValueError(f"{cell[:40]!r} is not a date and time")
    parts = match.groupdict()
    if "first" in parts:
        parts["month"], parts["day"] = (parts["first"], parts["second"])[:: 1 if month_first else -1]
    try:
        month = _MONTHS.index(parts["name"][:3]) + 1 if "name" in parts else int(parts["month"])
        day = date(int(parts["year"]) + (2000 if len(parts["year"]) == 2 else 0), month, int(parts["day"]))
    except ValueError:
        order = f", read {'month' if month_first else 'day'} first" if "first" in parts else ""
        raise BadValueError(f"{cell[:40]!r} is not a real date{order}") from None
    hour, minute, seconds, half, zone = clock.groups("") if clock else ("0", "00", "", "", "")
    hours = int(hour) % 12 + 12 * (half == "PM") if half and int(hour) <= 12 else int(hour)
    return When(parse_moment(f"{day}T{hours:02}:{minute}{seconds}{_ZONES.get(zone, zone)}"), clock is not None)


def parse_time_of_day(cell: str) -> timedelta:
    """The time since midnight. `24:00` is the end of the day."""
    if cell in ("24:00", "24:00:00"):
        return timedelta(days=1)
    try:
        moment = parse_when(f"{_ANY_MIDNIGHT:%Y-%m-%d} {cell}").moment
    except BadValueError:
        raise BadValueError(f"{cell[:40]!r} is not a time of day such as 16:30") from None
    return (moment - _ANY_MIDNIGHT) % timedelta(days=1)


def parse_month_name(cell: str, month_first: bool) -> str:
    if re.fullmatch(r"\d{4}-\d\d", cell):
        return cell
    is_named = re.fullmatch(r"[A-Za-z]{3,9}[- ](\d\d|\d{4})", cell)
    first = parse_when(f"1 {cell}" if is_named else cell, month_first).moment
    if first.day != 1:
        raise BadValueError(f"{cell[:40]!r} is not a month such as 2022-11")
    return f"{first:%Y-%m}"


def is_numeric_date(cell: str) -> bool:
    """Whether the cell's meaning depends on day-first against month-first."""
    return _DATES[1].match(cell) is not None


def start_by_number(trading_date: datetime, number: int) -> datetime:
    """The start of a numbered Trading Interval. Number 1 is at 08:00, so 33 to 48 fall on the next calendar date."""
    if not 1 <= number <= INTERVALS_PER_DAY:
        raise BadValueError(f"Interval Number {number} is not from 1 to {INTERVALS_PER_DAY}")
    return datetime.combine(trading_date.date(), time(8), WA_TIME) + timedelta(minutes=30 * (number - 1))
