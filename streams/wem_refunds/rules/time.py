"""Market time: intervals, Trading Days, Trading Months and Capacity Years as numbers, and their text.

An interval is numbered in half hours since 1970 UTC. A Trading Day starts at 08:00 +08:00, which is
midnight UTC, so days, months and years of that count are the market's own.
"""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta, timezone
from functools import lru_cache

from wem_refunds.errors import BadValueError

WA_TIME = timezone(timedelta(hours=8))
INTERVAL_SECONDS = 1800
FIVE_MINUTES_SECONDS = 300
INTERVALS_PER_DAY = 48
FIRST_YEAR, LAST_YEAR = 2000, 2099
_EPOCH_ORDINAL = date(1970, 1, 1).toordinal()
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_CLOCKS = [f"T{slot // 2:02}:{slot % 2 * 30:02}:00+08:00" for slot in range(INTERVALS_PER_DAY)]
_SLOTS = {clock: slot for slot, clock in enumerate(_CLOCKS)}
_DATE_AND_TIME = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d")


def parse_moment(text: str) -> datetime:
    """Read an ISO 8601 time, in WA time unless it has an offset."""
    cleaned = text.strip().upper()
    try:
        # Parsed times are cached by their text, so a padded one must not be long.
        if len(text) > 64:
            raise ValueError
        moment = datetime.fromisoformat(cleaned)
        moment = moment.astimezone(WA_TIME) if moment.tzinfo else moment.replace(tzinfo=WA_TIME)
    except (ValueError, OverflowError):
        raise BadValueError(f"{text[:40]!r} is not an ISO 8601 time such as 2022-11-15T17:00:00+08:00") from None
    if not _DATE_AND_TIME.match(cleaned):
        raise BadValueError(f"{text[:40]!r} has no time of day (a Trading Day starts at 08:00, not midnight)")
    if not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise BadValueError(f"{text[:40]!r} is outside the years {FIRST_YEAR} to {LAST_YEAR}")
    return moment


@lru_cache(maxsize=16_384)
def parse_interval(text: str) -> int:
    """The number of the Trading Interval that starts at this time.

    >>> stamp(parse_interval("2022-11-15T09:00:00Z"))
    '2022-11-15T17:00:00+08:00'
    """
    if (slot := _SLOTS.get(text[10:])) and (midnight := _midnight_of(text[:10])):
        return midnight + slot
    interval, spare_seconds = divmod(parse_moment(text).timestamp(), INTERVAL_SECONDS)
    if spare_seconds:
        raise BadValueError(f"{text[:40]!r} is not on a half hour")
    return int(interval)


@lru_cache(maxsize=4_096)
def _midnight_of(day: str) -> int | None:
    with suppress(BadValueError):
        return parse_interval(day + _CLOCKS[0])
    return None


@lru_cache(maxsize=16_384)
def parse_five_minutes(text: str) -> int:
    """The number of the five minutes that start at this time: six to an interval."""
    number, spare_seconds = divmod(parse_moment(text).timestamp(), FIVE_MINUTES_SECONDS)
    if spare_seconds:
        raise BadValueError(f"{text[:40]!r} is not on a multiple of five minutes")
    return int(number)


def parse_clock(text: str) -> int:
    """Minutes since midnight, from `HH:MM`. `24:00` is the end of the day."""
    match = re.fullmatch(r"(\d?\d):([0-5]\d)(:00)?", text.strip())
    minutes = int(match[1]) * 60 + int(match[2]) if match else -1
    if not 0 <= minutes <= 24 * 60:
        raise BadValueError(f"{text[:40]!r} is not a time of day from 00:00 to 24:00")
    return minutes


def check_window(start: str, end: str, start_name: str, end_name: str) -> None:
    """Raise `BadValueError` unless some interval starts from the time of day `start` and before `end`."""
    first, after = parse_clock(start), parse_clock(end)
    if first >= after:
        raise BadValueError(f"{start_name} must be before {end_name}")
    if first + -first % 30 >= after:
        raise BadValueError(f"no interval starts from {start_name} {start} to {end_name} {end}")


@lru_cache(maxsize=16_384)
def five_minutes_stamp(number: int) -> str:
    return datetime.fromtimestamp(number * FIVE_MINUTES_SECONDS, WA_TIME).isoformat()


def start_of(interval: int) -> datetime:
    return datetime.fromtimestamp(interval * INTERVAL_SECONDS, WA_TIME)


@lru_cache(maxsize=16_384)
def stamp(interval: int) -> str:
    """An interval's start in ISO 8601 and WA time, as events and results write it."""
    day, slot = divmod(interval - midnight_before(0), INTERVALS_PER_DAY)
    return date_of(day).isoformat() + _CLOCKS[slot]


def spoken(interval: int) -> str:
    """An interval's start as messages write it, in WA time and day first.

    >>> spoken(parse_interval("2022-11-05T17:00"))
    '17:00 on 5 Nov 2022'
    """
    start = start_of(interval)
    return f"{start:%H:%M} on {start.day} {_MONTHS[start.month - 1]} {start.year}"


def day_number(trading_date: date) -> int:
    return trading_date.toordinal() - _EPOCH_ORDINAL


@lru_cache(maxsize=4096)
def parse_date(text: str) -> int:
    """The number of the Trading Day that starts on this calendar date."""
    with suppress(ValueError):
        if re.fullmatch(r"20\d\d-\d\d-\d\d", text, re.ASCII):
            return day_number(date.fromisoformat(text))
    raise BadValueError(f"{text[:40]!r} is not a date such as 2022-11-15, in {FIRST_YEAR} to {LAST_YEAR}")


def midnight_before(day: int) -> int:
    """The interval with which a calendar date starts, eight hours before its Trading Day does."""
    return day * INTERVALS_PER_DAY - 16


def date_of(day: int) -> date:
    return date.fromordinal(day + _EPOCH_ORDINAL)


def first_and_last_of(day: int) -> tuple[int, int]:
    """A Trading Day's first and last intervals."""
    return day * INTERVALS_PER_DAY, (day + 1) * INTERVALS_PER_DAY - 1


def month_of(day: int) -> int:
    """The Trading Month of a Trading Day, numbered as year x 12 + months since January."""
    trading_date = date_of(day)
    return trading_date.year * 12 + trading_date.month - 1


def month_name(month: int) -> str:
    return f"{month // 12}-{month % 12 + 1:02}"


def parse_month(text: str) -> int:
    match = re.fullmatch(r"(\d{4})-(0[1-9]|1[0-2])", text.strip())
    if not match or not FIRST_YEAR <= int(match[1]) <= LAST_YEAR:
        raise BadValueError(f"{text[:40]!r} is not a month such as 2022-11, in {FIRST_YEAR} to {LAST_YEAR}")
    return int(match[1]) * 12 + int(match[2]) - 1


@lru_cache(maxsize=2048)
def days_of_month(month: int) -> range:
    first, after = (day_number(date(m // 12, m % 12 + 1, 1)) for m in (month, month + 1))
    return range(first, after)


def intervals_of_month(month: int) -> range:
    days = days_of_month(month)
    return range(days.start * INTERVALS_PER_DAY, days.stop * INTERVALS_PER_DAY)


def parse_period(text: str) -> range:
    """The intervals of a month, of a Trading Day, or just one."""
    text = text.strip()
    if len(text) <= len("2022-11"):
        return intervals_of_month(parse_month(text))
    if len(text) <= len("2022-11-15"):
        first = parse_date(text) * INTERVALS_PER_DAY
        return range(first, first + INTERVALS_PER_DAY)
    return range(parse_interval(text), parse_interval(text) + 1)


def capacity_year_of(month: int) -> int:
    """The Capacity Year, named by the year of the 1 October on which it starts."""
    return (month - 9) // 12


def months_of_year(capacity_year: int) -> range:
    return range(capacity_year * 12 + 9, capacity_year * 12 + 21)


def days_of_year(capacity_year: int) -> range:
    months = months_of_year(capacity_year)
    return range(days_of_month(months[0]).start, days_of_month(months[-1]).stop)


def as_clock(since_midnight: timedelta) -> str:
    return "{:02}:{:02}".format(*divmod(round(since_midnight.total_seconds() / 60), 60))
