"""Check that an invoice's totals are the sums of its rows, allowing for subtotals and GST."""

import re
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from typing import NamedTuple

_TAX = re.compile(r"\b(gst|tax)\b", re.IGNORECASE)
_WITH_TAX = re.compile(r"\b(inc\w*|plus|with|after)\b", re.IGNORECASE)
_WITHOUT_TAX = re.compile(r"\b(ex|exc\w*|before)\b", re.IGNORECASE)
_GST_RATE, _HALF_A_CENT = Decimal("0.1"), Decimal("0.005")


class Line(NamedTuple):
    """A row of figures, or a total. `label` is all of a total's text."""

    number: int
    keys: tuple[str, ...]
    amounts: Mapping[str, Decimal]
    label: str = ""

    @property
    def is_tax(self) -> bool:
        return bool(_TAX.search(self.label)) and not (_WITH_TAX.search(self.label) or _WITHOUT_TAX.search(self.label))


class Mismatch(NamedTuple):
    column: str
    stated: Decimal
    summed: Decimal


def mismatch(total: Line, rows: Sequence[Line], totals: Sequence[Line]) -> Mismatch | None:
    """None if the total matches any group of rows that it could stand for. Otherwise the closest group's mismatch."""
    if total.is_tax or not total.amounts:
        return None

    def worst(lines: Sequence[Line], scale: Decimal) -> Mismatch:
        found = (
            Mismatch(column, stated, scale * sum(line.amounts.get(column, 0) for line in lines))
            for column, stated in total.amounts.items()
        )
        return max(found, key=_gap)

    closest = min((worst(*choice) for choice in _choices(total, rows, totals)), key=_gap)
    return closest if _gap(closest) > _HALF_A_CENT else None


def _choices(total: Line, rows: Sequence[Line], totals: Sequence[Line]) -> Iterator[tuple[list[Line], Decimal]]:
    earlier = [line for line in totals if line.number < total.number]
    taxes = [line for line in earlier if line.is_tax]
    for group in _groups(total, rows, [line.number for line in earlier if not line.is_tax]):
        yield group, Decimal(1)
        if taxes:
            yield group + [tax for tax in taxes if not group or tax.number > group[0].number], Decimal(1)
        elif _WITH_TAX.search(total.label):
            yield group, 1 + _GST_RATE


def _groups(total: Line, rows: Sequence[Line], earlier_totals: Sequence[int]) -> Iterator[list[Line]]:
    yield list(rows)
    if "grand" in total.label.lower():
        return
    above = [row for row in rows if row.number < total.number]
    if not above:
        return
    start = max((number for number in earlier_totals if number < above[-1].number), default=0)
    yield [row for row in above if row.number > start]
    if total.number < rows[-1].number or len(total.label.split()) > 1 or any(total.keys):
        # A subtotal of the last row's month, or of its participant.
        yield from ([row for row in above if row.keys[place] == key] for place, key in enumerate(above[-1].keys))


def _gap(found: Mismatch) -> Decimal:
    return abs(found.stated - found.summed)
