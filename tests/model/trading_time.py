"""Trading Intervals as integers: half hours since the start of the Trading Day of 1 January 2000."""

from datetime import date, datetime, timedelta, timezone

import holidays

PERTH = timezone(timedelta(hours=8))
ORIGIN = datetime(2000, 1, 1, 8, tzinfo=PERTH)
HALF_HOUR = timedelta(minutes=30)
FIVE_MINUTES = timedelta(minutes=5)
HOLIDAYS = holidays.AU(subdiv="WA")


def interval(text: str) -> int:
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or PERTH) - ORIGIN) // HALF_HOUR


def five_minutes(text: str) -> int:
    """Six to an interval, from the same origin."""
    moment = datetime.fromisoformat(text)
    return (moment.replace(tzinfo=moment.tzinfo or PERTH) - ORIGIN) // FIVE_MINUTES


def start_of(t: int) -> datetime:
    return ORIGIN + t * HALF_HOUR


def stamp(t: int) -> str:
    return start_of(t).isoformat()


def clock(t: int) -> str:
    """The time of day as HH:MM, which sorts as times do."""
    return f"{start_of(t):%H:%M}"


def trading_day(t: int) -> date:
    return ORIGIN.date() + timedelta(days=t // 48)


def first_interval(day: date) -> int:
    return (day - ORIGIN.date()).days * 48


def is_business_day(t: int) -> bool:
    day = trading_day(t)
    return day.weekday() < 5 and day not in HOLIDAYS


def trading_month(t: int) -> range:
    first_day = trading_day(t).replace(day=1)
    next_first_day = (first_day + timedelta(days=31)).replace(day=1)
    return range(first_interval(first_day), first_interval(next_first_day))


def month_named(name: str) -> range:
    return trading_month(first_interval(date.fromisoformat(f"{name}-01")))


def month_name(t: int) -> str:
    return f"{trading_day(t):%Y-%m}"


def capacity_year(t: int) -> int:
    day = trading_day(t)
    return day.year if day.month >= 10 else day.year - 1


def capacity_year_start(year: int) -> int:
    return first_interval(date(year, 10, 1))


def months_of_capacity_year(year: int) -> list[range]:
    months = [trading_month(capacity_year_start(year))]
    while len(months) < 12:
        months.append(trading_month(months[-1].stop))
    return months
