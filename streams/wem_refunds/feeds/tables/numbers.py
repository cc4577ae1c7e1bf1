"""Parse numbers as spreadsheets write them: with a decimal point or comma, and perhaps thousands separators."""

import re
import unicodedata
from decimal import Decimal
from typing import Literal

from wem_refunds.errors import BadValueError

Mark = Literal["point", "comma"]
_EXPONENT = r"(?:[eE][+-]?\d{1,3})"
_FORMS: dict[Mark, re.Pattern[str]] = {
    "point": re.compile(rf"[+-]?(?:(?:\d+\.?\d*|\.\d+){_EXPONENT}?|[1-9]\d{{0,2}}(?:,\d{{3}})+(?:\.\d*)?)", re.ASCII),
    "comma": re.compile(rf"[+-]?(?:(?:\d+,?\d*|,\d+){_EXPONENT}?|[1-9]\d{{0,2}}(?:\.\d{{3}})+(?:,\d*)?)", re.ASCII),
}
_PLAIN_WITH_EXPONENT = re.compile(rf"[+-]?\d+\.\d+{_EXPONENT}", re.ASCII)
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u2019](?=\d{3}(?!\d))")
_CURRENCY = re.compile(r"^([-+(]?) ?\$ ?| ?\$$")
_WHOLE_NUMBER = re.compile(r"(\d{1,3}(?:,\d{3}){2,4}|\d{1,14})(?:[.,]0+)?", re.ASCII)
_LONGEST = 60


def marks_that_fit(cell: str) -> tuple[Mark, ...]:
    """The decimal marks under which a cell with a point or a comma is a number. Both means that it is ambiguous."""
    if len(cell) > _LONGEST or ("." not in cell and "," not in cell) or _PLAIN_WITH_EXPONENT.fullmatch(cell):
        return ()
    tidy = _tidied(cell)
    return tuple(mark for mark, form in _FORMS.items() if form.fullmatch(tidy))


def parse_number(cell: str, mark: Mark) -> Decimal:
    tidy = _tidied(cell[: _LONGEST + 1])
    if _PLAIN_WITH_EXPONENT.fullmatch(tidy):
        return Decimal(tidy)
    if len(cell) > _LONGEST or not _FORMS[mark].fullmatch(tidy):
        hint = f" in a file that uses a decimal {mark}" if marks_that_fit(cell) else ""
        hint = ", but a percentage. Write the quantity itself, in a cell not formatted as one" if "%" in cell else hint
        raise BadValueError(f"{cell[:40]!r} is not a number{hint}")
    return Decimal(tidy.replace(",", "") if mark == "point" else tidy.replace(".", "").replace(",", "."))


def parse_fraction(cell: str, mark: Mark) -> Decimal:
    """Parse a fraction, which is the only kind of number that may be written as a percentage."""
    return parse_number(cell[:-1].strip(), mark) / 100 if cell.endswith("%") else parse_number(cell, mark)


def _tidied(cell: str) -> str:
    if cell.replace(".", "").isdigit() and cell.isascii():
        return cell
    # Normalising would turn a footnote mark, as in 15², into one more digit.
    if any(character.isnumeric() and not character.isdecimal() for character in cell):
        return cell
    tidy = _SPACED_THOUSANDS.sub("", unicodedata.normalize("NFKC", cell)).replace("\u2212", "-").strip()
    tidy = _CURRENCY.sub(r"\1", tidy)
    return f"-{tidy[1:-1]}" if tidy.startswith("(") and tidy.endswith(")") else tidy


def as_digits(cell: str) -> str:
    """Undo a spreadsheet's number formatting of a record type, date or NMI, such as 300.0 or 20,230,318."""
    return match[1].replace(",", "") if (match := _WHOLE_NUMBER.fullmatch(cell)) else cell
