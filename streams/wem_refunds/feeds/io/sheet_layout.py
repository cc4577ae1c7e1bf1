"""Find a worksheet's merged cells and formulas with no stored value, which openpyxl's read-only mode does not show."""

from collections import defaultdict
from typing import IO, NamedTuple
from xml.parsers import expat

from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries


class Merged(NamedTuple):
    """A range of merged cells. Columns are numbered from 0."""

    columns: range
    last_row: int


class SheetLayout:
    """One worksheet's merged ranges and uncalculated formulas, parsed from its XML.

    Both are keyed by row number, from 1. `merged` has the ranges that start in the row, and `uncalculated` the columns
    of its formulas that have no stored value.
    """

    def __init__(self, xml: IO[bytes]) -> None:
        self.merged: dict[int, list[Merged]] = defaultdict(list)
        self.uncalculated: dict[int, list[int]] = defaultdict(list)
        self._row = self._column = 0
        self._is_text = self._has_formula = self._has_value = False
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        self._parser.StartDoctypeDeclHandler = self._refuse
        self._parser.ParseFile(xml)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        match tag.rpartition(":")[2]:
            case "c":
                self._column = coordinate_to_tuple(attributes["r"])[1] if "r" in attributes else self._column + 1
                self._is_text, self._has_formula, self._has_value = attributes.get("t") == "str", False, False
            case "f":
                self._has_formula = True
            case "v" | "is" if self._has_formula:
                # A formula may well give empty text, but never an empty number.
                self._has_value = self._is_text
                self._parser.CharacterDataHandler = self._see_value
            case "row":
                self._row, self._column = int(float(attributes.get("r", self._row + 1))), 0
            case "mergeCell":
                left, top, right, bottom = range_boundaries(attributes["ref"])
                if left and top and right and bottom:
                    self.merged[top].append(Merged(range(left - 1, right), bottom))

    def _see_value(self, text: str) -> None:
        self._has_value |= bool(text.strip())

    def _end(self, tag: str) -> None:
        if self._has_formula and tag.rpartition(":")[2] == "c":
            self._parser.CharacterDataHandler, self._has_formula = None, False
            if not self._has_value:
                self.uncalculated[self._row].append(self._column - 1)

    def _refuse(self, *_: object) -> None:
        raise ValueError("a sheet declares XML entities")
