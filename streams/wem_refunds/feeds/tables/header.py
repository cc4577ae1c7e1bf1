"""Finding a table's header, and with it the table's format."""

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
from wem_refunds.feeds.io.unpack import Plain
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
    """A header has this format if it has every `required` column, and any one of `any_of`.

    Of the columns in `required` and `optional`, those in `numbers` and `times` settle how the file writes them.
    A `catch_all` format knows the columns of many others. `day_first` is set if the publisher writes dates so.
    One with `free_text` has cells that may run to many lines. `renamed` turns people's plain names into ours.
    Rows that agree in the `identity` columns are about one thing, such as the steps of one outage.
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
        """Whether a header that lacks a column was meant to be this. Sharing a facility and a time shows nothing."""
        missing, shared = self.lacks(names), names.intersection(self.plain.values())
        if not missing or len(shared) < max(1, min(2, len(self.required) - 1)):
            return False
        own, others = shared - _IN_MANY_TABLES, names - shared
        if is_expected or not others or len(own) > 1:
            return True
        needed = len(self.required) + bool(self.any_of)
        if self.catch_all or 2 * len(missing) > needed:
            return False
        if len(missing) == 1 and needed > _TELLING_COLUMNS:
            return True
        wanted = [plain_name(name) for column in missing for name in column.split(" or ")]
        return bool(own) or any(_are_alike(name, other) for name in wanted for other in others - _IN_MANY_TABLES)

    def fit(self, names: set[str]) -> tuple[float, ...]:
        """Greater is better."""
        lacking = len(self.lacks(names))
        return self.matches(names), not lacking, not self.catch_all, -lacking, self.rank(names)

    def matches(self, names: set[str]) -> int:
        return len(names.intersection(self.plain.values()))


@dataclass(frozen=True)
class Header(Generic[Meaning]):
    sheet: Sheet
    row: Row
    format: Format[Meaning]
    places: dict[str, int]

    @cached_property
    def flag_places(self) -> dict[str, int]:
        """Of the columns that are not the format's own, but say whether a row counts, such as Quality."""
        others = ((place, cell) for place, cell in enumerate(self.row.cells) if place not in self.places.values())
        return {flag: place for place, cell in others if (flag := flag_named(cell[:40]))}

    @property
    def places_under_no_heading(self) -> list[int]:
        """Up to one past the header's end. Those before the first heading are left out: pandas puts its index there."""
        cells = [*self.row.cells, ""]
        first = next(place for place, cell in enumerate(cells) if cell)
        return [place for place, cell in enumerate(cells) if place > first and not cell]

    def body(self) -> Iterator[Row]:
        return self.body_among(self.sheet.rows())

    def body_among(self, rows: Iterable[Row]) -> Iterator[Row]:
        """The rows below. Files joined end to end repeat their header."""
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


def first_rows(file: Plain, limits: Limits) -> list[tuple[Sheet, list[Row]]]:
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
    """The others cannot fit best, and trying every format on them takes longer than reading a day's file."""
    known = {plain for form in formats for plain in form.plain.values()}
    renamings = {form.renamed for form in formats}
    return [own for own in candidates if any(not known.isdisjoint(renamed(own[2])) for renamed in renamings)]


def find_header(tops: list[tuple[Sheet, list[Row]]], formats: Sequence[Format[Meaning]]) -> Header[Meaning]:
    """The row and format with the most columns in common. If that format lacks one, say which."""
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
