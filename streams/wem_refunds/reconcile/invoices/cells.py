"""Parse amounts and months as accountants write them, such as (1,234.50), $12 CR and Nov-22."""

import re
from calendar import monthrange
from datetime import time, timedelta

from wem_refunds.errors import BadValueError
from wem_refunds.feeds.tables.dates import is_numeric_date, parse_when
from wem_refunds.feeds.tables.numbers import parse_number

_CURRENCY = re.compile(r"(?:AUD?|A)?\s*\$|AUD", re.IGNORECASE)
_SIDE = re.compile(r"(?<![a-z])([CD])R\.?(?![a-z])", re.IGNORECASE)
_DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
_MONTH_FORMS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<year>20\d\d)[-/. ]?(?P<month>\d\d)",
        r"(?P<year>\d{4})[-/. ](?P<month>\d|[A-Za-z]{3,9})",
        r"(?P<month>\d\d?)[-/. ](?P<year>\d{4})",
        r"(?P<month>[A-Za-z]{3,9})[-/., ']*(?P<year>\d{4}|\d\d)",
    )
]


def plain_amount(cell: str) -> str:
    """The amount without its currency, and with its sign in front. Other text is left for `parse_number` to refuse."""
    if cell.replace(".", "").isdigit():
        return cell
    bare = _CURRENCY.sub("", cell, 1).strip()
    if bare and not bare.strip(_DASHES):
        return "0"
    if side := _SIDE.search(bare):
        bare = "+-"[side[1].upper() == "C"] + _SIDE.sub("", bare, 1).strip()
    elif bare.startswith("(") and bare.endswith(")"):
        bare = f"-{bare[1:-1].strip()}"
    elif bare.endswith(tuple(_DASHES)):
        bare = f"-{bare[:-1].strip()}"
    bare = re.sub(rf"^[{_DASHES}]\s*", "-", bare)
    return bare if _is_number(bare) else cell


def is_amount(cell: str) -> bool:
    return bool(cell) and _is_number(plain_amount(cell))


def looks_like_money(cell: str) -> bool:
    """Whether the cell is an amount with more than digits in it, unlike an account number or a page number."""
    return is_amount(cell) and not cell.isdigit()


def has_side(cell: str) -> bool:
    """Whether CR or DR gives the amount's sign."""
    return _SIDE.search(cell) is not None


def names_another_month(cell: str, month: str) -> bool:
    """Whether the cell names a month other than `month`. A date does not count: an invoice is dated after its month."""
    if cell.isdigit() or not any(pattern.fullmatch(cell) for pattern in _MONTH_FORMS) or is_amount(cell):
        return False
    try:
        return billed_month(cell, month_first=False) != month
    except BadValueError:
        return False


def billed_month(cell: str, month_first: bool) -> str:
    """The month, as 2022-11, from its name, its number or a date in it."""
    if form := next(filter(None, (pattern.fullmatch(cell) for pattern in _MONTH_FORMS)), None):
        try:
            return f"{parse_when('1-{month}-{year}'.format(**form.groupdict())).moment:%Y-%m}"
        except BadValueError:
            raise BadValueError(f"{cell[:40]!r} is not a month such as 2022-11") from None
    if not is_numeric_date(cell):
        return _month_of(cell, month_first)
    months = {order: _month_of(cell, order) for order in (False, True) if _is_date(cell, order)}
    if not months or (month_first and True in months):
        return _month_of(cell, month_first)
    if False not in months:
        raise BadValueError(f"{cell[:40]!r} has its month first. If all the dates do, add --month-first")
    moment = parse_when(cell).moment
    # A month is written as its first or last day, so any other day may well be a month.
    if len(set(months.values())) > 1 and moment.day not in (1, monthrange(moment.year, moment.month)[1]):
        raise BadValueError(
            f"{cell[:40]!r} could be in {months[False]} or {months[True]}. Write the month so, or add --month-first"
        )
    return months[False]


def _month_of(cell: str, month_first: bool) -> str:
    try:
        moment = parse_when(cell, month_first).moment
    except BadValueError as error:
        raise BadValueError(str(error).replace("a date and time", "a month such as 2022-11")) from None
    # Midnight is how spreadsheets write a bare date. Any other time is in a Trading Day, which starts at 08:00.
    return f"{moment if moment.time() == time() else moment - timedelta(hours=8):%Y-%m}"


def _is_date(cell: str, month_first: bool) -> bool:
    try:
        parse_when(cell, month_first)
    except BadValueError:
        return False
    return True


def _is_number(cell: str) -> bool:
    for mark in ("point", "comma"):
        try:
            parse_number(cell, mark)
        except BadValueError:
            continue
        return True
    return False
