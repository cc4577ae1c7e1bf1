"""Define a table format by its columns, and find the row and the format that match a file's header."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from difflib import SequenceMatcher
from functools import cached_property
from itertools import islice
from typing import Generic, TypeVar

from wem_refunds.errors import UnknownFormatError, UnreadableFileError
from wem_refunds.feeds.decoding.row_flags import flag_named
from wem_refunds.feeds.io.unpack import UnpackedFile
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.tables.sheet import DELIMITERS, Row, Sheet

ROWS_SEARCHED = 50
_MOST_LINES_OF_FREE_TEXT = 1_000
_IN_MANY_TABLES = {
    *("tradingdate", "tradingday", "tradinginterval", "dispatchinterval", "intervalnumber", "interval", "month"),
    *("capacityyear", "start", "end", "starttime", "endtime", "extractedat", "revision", "market", "id", "source"),
    *("facility", "facilitycode", "component", "participant", "participantcode", "participantname"),
    *("marketparticipant", "type", "status", "reason", "mw", "from", "to"),
}
_LEAST_LIKENESS, _TELLING_LETTERS, _TELLING_COLUMNS = 0.7, 4, 4
_OPERATIONAL_DEMAND = (
    "this is the operator's file of operational demand, which is a total for the whole system. It holds no readings of "
    "facilities, so no refund can be worked out from it. Give the facility SCADA files"
)
Meaning = TypeVar("Meaning")
_Candidate = tuple[Sheet, Row, list[str]]


def plain_name(heading: str) -> str:
    """A column's name without its case, spacing or punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKC", heading[:200]).lower())


@dataclass(frozen=True)
class Format(Generic[Meaning]):
    """A kind of table, recognised by a header with every `required` column and at least one of `any_of`.

    `meaning` is what the caller gets for a match: for input files, the function that turns the table into events. The
    columns in `numbers` and `times` are examined to learn how the file writes numbers and dates. A `catch_all` format
    has the columns of many others, and loses a tie. `rank` breaks any tie that remains. `day_first` is set if the
    publisher writes dates day first, and `free_text` if a cell may run to many lines. `renamed` maps other headings to
    the format's column names, both as `plain_name` gives them. Rows that agree in the `identity` columns are about one
    thing, such as the steps of one outage.
    """

    title: str
    meaning: Meaning
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    any_of: tuple[str, ...] = ()
    rank: Callable[[set[str]], float] = field(default=lambda names: 0)
    catch_all: bool = False
    day_first: bool = False
    free_text: bool = False
    renamed: Callable[[list[str]], list[str]] = list
    identity: tuple[str, ...] = ()

    @cached_property
    def plain(self) -> dict[str, str]:
        return {column: plain_name(column) for column in self.required + self.optional}

    def lacks(self, names: set[str]) -> list[str]:
        missing = [column for column in self.required if self.plain[column] not in names]
        if self.any_of and not names.intersection(map(self.plain.get, self.any_of)):
            missing.append(" or ".join(self.any_of[:3]))
        return missing

    def names_in(self, headings: list[str]) -> set[str]:
        return set(self.renamed(headings)) - {""}

    def is_nearly(self, names: set[str], is_expected: bool) -> bool:
        """Whether a header that lacks a column was meant as this format. Columns common to many tables show little."""
        missing, shared = self.lacks(names), names.intersection(self.plain.values())
        if not missing or len(shared) < max(1, min(2, len(self.required) - 1)):
            return False
        distinctive, others = shared - _IN_MANY_TABLES, names - shared
        if is_expected or not others or len(distinctive) > 1:
            return True
        needed = len(self.required) + bool(self.any_of)
        if self.catch_all or 2 * len(missing) > needed:
            return False
        if len(missing) == 1 and needed > _TELLING_COLUMNS:
            return True
        wanted = [plain_name(name) for column in missing for name in column.split(" or ")]
        return bool(distinctive) or any(
            _are_alike(name, other) for name in wanted for other in others - _IN_MANY_TABLES
        )

    def fit(self, names: set[str]) -> tuple[float, ...]:
        """A sort key for how well the headings match this format. Greater is better."""
        lacking = len(self.lacks(names))
        return self.matches(names), not lacking, not self.catch_all, -lacking, self.rank(names)

    def matches(self, names: set[str]) -> int:
        return len(names.intersection(self.plain.values()))


@dataclass(frozen=True)
class Header(Generic[Meaning]):
    """A table's header row and its format. `places` has the index of each of the format's columns that is present."""

    sheet: Sheet
    row: Row
    format: Format[Meaning]
    places: dict[str, int]

    @cached_property
    def flag_places(self) -> dict[str, int]:
        """The indexes of columns outside the format that say whether a row counts, such as Quality."""
        others = ((place, cell) for place, cell in enumerate(self.row.cells) if place not in self.places.values())
        return {flag: place for place, cell in others if (flag := flag_named(cell[:40]))}

    @property
    def places_under_no_heading(self) -> list[int]:
        """The indexes of blank headings, and of the cell just past the header's end.

        Those before the first heading are left out: pandas puts its index there.
        """
        cells = [*self.row.cells, ""]
        first = next(place for place, cell in enumerate(cells) if cell)
        return [place for place, cell in enumerate(cells) if place > first and not cell]

    def body(self) -> Iterator[Row]:
        return self.body_among(self.sheet.rows())

    def body_among(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows below the header, without the repeats of it that come from joining files end to end."""
        headings = set(self.row.cells) - {""}
        one_heading = max(headings)
        for row in rows:
            if row.line <= self.row.line or row.cells == self.row.cells:
                continue
            if one_heading not in row.cells or not headings.issubset(row.cells):
                yield row
            elif any(row.cells[place : place + 1] != [self.row.cells[place]] for place in self.places.values()):
                reason = "this is a second header, with its columns in other places. Split the file here"
                raise UnreadableFileError(self.sheet.source(row), reason)


def first_rows(file: UnpackedFile, limits: Limits) -> list[tuple[Sheet, list[Row]]]:
    """The top of the file, under each delimiter that it might use."""
    sheets = (Sheet(file, delimiter, limits) for delimiter in ("," if file.from_workbook else DELIMITERS))
    return [(sheet, list(islice(sheet.rows(), ROWS_SEARCHED))) for sheet in sheets]


def unknown_format(tops: list[tuple[Sheet, list[Row]]]) -> UnknownFormatError:
    sheet, first = max(((sheet, rows[0]) for sheet, rows in tops if rows), key=lambda top: len(top[1].cells))
    if any(_is_operational_demand(row) for _, rows in tops for row in rows):
        return UnknownFormatError(sheet.file.name, _OPERATIONAL_DEMAND)
    return UnknownFormatError(sheet.file.name, f"this is no known format. Its first row is {_shown(first)}")


def _is_operational_demand(row: Row) -> bool:
    names = [plain_name(cell) for cell in row.cells[:500] if cell]
    return len(names) > 1 and any(name.startswith("operationaldemand") for name in names)


def _shown(row: Row) -> str:
    return ", ".join(repr(cell[:40]) for cell in row.cells[:30] if cell)


def _are_alike(name: str, other: str) -> bool:
    starts_alike = name[:_TELLING_LETTERS] == other[:_TELLING_LETTERS]
    is_its_unit = other == "mwh" and name.endswith(other)
    return starts_alike or is_its_unit or SequenceMatcher(None, name, other).ratio() >= _LEAST_LIKENESS


def _with_a_known_name(candidates: list[_Candidate], formats: Sequence[Format[Meaning]]) -> list[_Candidate]:
    """The rows that have a known heading. Trying every format on the others takes longer than reading a day's file."""
    known = {plain for form in formats for plain in form.plain.values()}
    renamings = {form.renamed for form in formats}
    return [
        candidate
        for candidate in candidates
        if any(not known.isdisjoint(renamed(candidate[2])) for renamed in renamings)
    ]


def find_header(tops: list[tuple[Sheet, list[Row]]], formats: Sequence[Format[Meaning]]) -> Header[Meaning]:
    """Choose the row and format with the most columns in common. If a column is missing, the error names it."""
    candidates = [(sheet, row, list(map(plain_name, row.cells[:500]))) for sheet, rows in tops for row in rows]
    sheet, row, plain, best = max(
        ((*candidate, form) for candidate in _with_a_known_name(candidates, formats) or candidates for form in formats),
        key=lambda fit: (*fit[3].fit(fit[3].names_in(fit[2])), -fit[1].line),
    )
    whole = [form for form in formats if not form.lacks(form.names_in(plain))]
    if best.catch_all and len(whole) == 1:
        best = whole[0]
    if best not in whole:
        near = [form for form in formats if form.is_nearly(form.names_in(plain), is_expected=len(formats) == 1)]
        if not near:
            raise unknown_format(tops)
        best = max(near, key=lambda form: form.fit(form.names_in(plain)))
        missing = best.lacks(best.names_in(plain))
        needs = f"the column{'s' * (len(missing) > 1)} {', '.join(map(repr, missing))}"
        raise UnreadableFileError(
            sheet.file.name, f"this looks like {best.title}, but lacks {needs}. It has {_shown(row)}"
        )
    headings = best.renamed(list(map(plain_name, row.cells)))
    places = {}
    for column in best.required + best.optional:
        if headings.count(plain_name(column)) > 1:
            raise UnreadableFileError(sheet.file.name, f"it has two columns named {column!r}")
        if plain_name(column) in headings:
            places[column] = headings.index(plain_name(column))
    sheet = replace(sheet, most_lines=_MOST_LINES_OF_FREE_TEXT) if best.free_text else sheet
    return Header(sheet, row, best, places)
