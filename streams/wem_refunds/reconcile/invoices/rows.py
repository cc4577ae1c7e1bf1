"""Classify an invoice's rows as figures, totals or text."""

import re
from collections.abc import Collection, Sequence
from enum import Enum, auto

from wem_refunds.engine.tables import Table
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.tables.dates import parse_when
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.tables.sheet import Row
from wem_refunds.reconcile.invoices.cells import billed_month, is_amount, looks_like_money

_TOTAL = re.compile(r"\b(?:(?:sub|grand)?[- ]?totals?|sum|gst|tax|balance|due|payable)\b", re.IGNORECASE)
_PLAINLY_TOTAL = re.compile(r"^\W*(?:sub|grand)?[- ]?totals?\b|\b(?:sub)?totals?\W*$", re.IGNORECASE)
_BESIDE_TOTAL = re.compile(
    r"\b(?:amount|payment|invoice|net|for|of|all|month|inc|incl|including|ex|excl|excluding|plus|aud)\b"
    r"|\d+ ?%|[():.$@*]",
    re.IGNORECASE,
)


class Kind(Enum):
    FIGURES = auto()
    TOTAL = auto()
    # A total's label where a code belongs, in a row that has every key.
    TOTAL_OR_CODE = auto()
    TEXT = auto()
    # A footer with a bare number under an amount's heading, such as an account number.
    STRAY_NUMBER = auto()


class InvoiceRowClassifier:
    """Gives each row a `Kind`. An ambiguous row is taken as figures, and so is either compared or refused."""

    def __init__(self, header: Header[Table], amount_places: Collection[int]) -> None:
        self._header, self._amounts = header, amount_places
        self._period, *codes = header.format.meaning.key[1:]
        self._code = codes[0] if codes else ""
        self._codes_seen: set[str] = set()
        self._keys_seen: set[tuple[str, ...]] = set()

    def kinds(self, rows: Sequence[Row]) -> list[Kind]:
        self._codes_seen = {self.code_of(row) for row in rows if self.has_every_key(row)}
        last = max((row.line for row in rows if self.has_every_key(row)), default=0)
        return [self._kind(row, row.line > last) for row in rows]

    def code_of(self, row: Row) -> str:
        return self._cell(row, self._code).upper()

    def has_every_key(self, row: Row) -> bool:
        places = self._header.places
        return (self._code not in places or bool(self.code_of(row))) and (
            self._period not in places or self._is_period(self._cell(row, self._period))
        )

    def amounts_in(self, row: Row) -> list[str]:
        return [cell for place, cell in enumerate(row.cells) if place in self._amounts and is_amount(cell)]

    def _kind(self, row: Row, is_footer: bool) -> Kind:
        if self.has_every_key(row):
            return self._kind_with_every_key(row)
        if not any(map(str.isalnum, "".join(row.cells))):
            # A ruled line, though a dash alone is 0.
            return Kind.TEXT
        period, code, amounts = self._cell(row, self._period), self.code_of(row), self.amounts_in(row)
        if self._is_total_label(code) or self._labelled_elsewhere(row):
            return Kind.TOTAL if amounts or not self._has_digits(row) else Kind.FIGURES
        if not amounts:
            is_damaged = period[:1].isdigit() and (bool(code) or not row.ended)
            return Kind.FIGURES if is_damaged or (self._has_digits(row) and not is_footer) else Kind.TEXT
        words = [cell for cell in row.cells if cell and not is_amount(cell)]
        if not code and set(words) <= {period, self._cell(row, "market")} and (not period or self._is_period(period)):
            return Kind.TOTAL
        is_label = bool(period) and not any(map(str.isdigit, period))
        return Kind.STRAY_NUMBER if is_footer and is_label and not any(map(looks_like_money, amounts)) else Kind.FIGURES

    def _kind_with_every_key(self, row: Row) -> Kind:
        code = self.code_of(row)
        if self._is_total_label(code):
            return Kind.TOTAL_OR_CODE
        key = (self._cell(row, "market"), self._cell(row, self._period), code)
        if key in self._keys_seen and self._labelled_elsewhere(row):
            return Kind.TOTAL
        # Where a flag gives the month, any line of text has every key.
        if self._period not in self._header.places and (not code or " " in code) and not self._has_digits(row):
            return Kind.TEXT
        self._keys_seen.add(key)
        return Kind.FIGURES

    def _is_total_label(self, code: str) -> bool:
        """`Total`, `ALPHA subtotal` or `Total for Nov-22`, but not `TOTAL ENERGIES`."""
        if not _TOTAL.search(code):
            return False
        rest = _BESIDE_TOTAL.sub(" ", _TOTAL.sub(" ", code)).strip(" -,")
        return not rest or rest in self._codes_seen or _is_month(rest)

    def _labelled_elsewhere(self, row: Row) -> bool:
        """Whether a cell outside the code columns labels the row as a total.

        A charge may be described as `Refund ex GST`, so the label must be plain. A code with no other row has nothing
        to total, so then only the period's cell counts.
        """
        code, codes = self.code_of(row), [self._header.places.get(name) for name in ("participant", "facility")]
        cells = [cell for place, cell in enumerate(row.cells) if place not in codes]
        if code and code not in self._codes_seen:
            cells = [self._cell(row, self._period)]
        return any(_PLAINLY_TOTAL.search(cell) or self._is_total_label(cell.upper()) for cell in cells)

    def _has_digits(self, row: Row) -> bool:
        """Whether a cell under an amount's heading is or starts with a number. Digits in a sentence do not count."""
        cells = (cell for place, cell in enumerate(row.cells) if place in self._amounts)
        return any(is_amount(cell) or re.match(r"\W*\d", cell) for cell in cells)

    def _is_period(self, cell: str) -> bool:
        if self._period == "month":
            return _is_month(cell)
        for month_first in (False, True):
            try:
                return bool(parse_when(cell, month_first))
            except BadValueError:
                continue
        return False

    def _cell(self, row: Row, column: str) -> str:
        place = self._header.places.get(column, len(row.cells))
        return row.cells[place] if place < len(row.cells) else ""


def _is_month(cell: str) -> bool:
    try:
        return bool(billed_month(cell, month_first=True))
    except BadValueError:
        return False
