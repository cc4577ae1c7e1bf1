"""Five-minute SCADA straight to columns, since a year of it is millions of rows.

A row is plain if its time, code and number are in forms that leave no doubt. Every other row goes to the row-by-row
reader, which alone rejects and warns. So the outcome is that reader's, whatever the file.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from heapq import merge
from operator import itemgetter
from typing import Any, cast

import numpy as np

from wem_refunds.engine import marks
from wem_refunds.engine.batch import Batch, renumbered
from wem_refunds.engine.events import DEFAULT_MARKET, MAX_QUANTITY, clean_code
from wem_refunds.engine.five_minutes import PARTS
from wem_refunds.engine.series import KEY, STANDS, code_of, make_key
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoder import Decoded, Decoder, Entry
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.blocks import Block, TangledError, alike, blocks_of, digits_in, distinct, shapes
from wem_refunds.feeds.tables.dates import parse_when
from wem_refunds.feeds.tables.header import ROWS_SEARCHED, Header
from wem_refunds.feeds.tables.operator import EXTRACTED_AT, FIVE_MINUTE_SCADA, five_minute_fields
from wem_refunds.feeds.tables.records import Record, Table
from wem_refunds.feeds.tables.sheet import Row, Sheet
from wem_refunds.feeds.unpack import Plain
from wem_refunds.rules.arrays import Flags, Ints, millionths
from wem_refunds.rules.time import FIRST_YEAR, FIVE_MINUTES_SECONDS, LAST_YEAR

LEAST_BYTES = 8_192
# The survey's blocks are kept for the second pass up to here, so that memory does not grow with the file.
MOST_BLOCKS_KEPT = 32
_TYPE = "five_minute_metering"
_HEADINGS = (*FIVE_MINUTE_SCADA.required, EXTRACTED_AT)
_AS_PUBLISHED = re.compile(",".join(_HEADINGS) + rf'\n("[\d/: ]+","\w+",[-\d.]*,("[\d/: ]+")?\n){{{ROWS_SEARCHED}}}')
_STAMP = re.compile(r"(\d{1,4}[-/.](?:\d\d?|[A-Za-z]{3})[-/.]\d{1,4})([ T]\d\d?:\d\d.{0,20})", re.ASCII)
_NUMBER_SHAPE = re.compile(r"(-?)(0+)(?:([.,])(0+))?")
# A float holds this many digits exactly, so that dividing by a power of ten gives what reading the text would.
_MOST_DIGITS = 15
_ANY_DATE, _MOST_COLUMNS, _UNKNOWN = "2020-01-15", 100, -(1 << 40)


def header_as_published(file: Plain, head: str, limits: Limits) -> Header[Any] | None:
    """A short cut for a file that starts just as the operator's do. Searching takes as long as reading a day."""
    if not _AS_PUBLISHED.match(head):
        return None
    sheet = Sheet(file, ",", limits)
    return Header(sheet, next(sheet.rows()), FIVE_MINUTE_SCADA, {name: n for n, name in enumerate(_HEADINGS)})


def read_in_bulk(
    header: Header[Any], options: FileOptions, report: Report, decoder: Decoder
) -> Iterator[Decoded] | None:
    """None if the table is for the row-by-row reader."""
    if header.format is not FIVE_MINUTE_SCADA or header.sheet.file.path.stat().st_size < LEAST_BYTES:
        return None
    kept: list[_Sorted | None] = []

    def examples() -> Iterator[tuple[Row, int]]:
        for block in blocks_of(header.sheet):
            own = _Sorted(header, block)
            kept.append(own if len(kept) < MOST_BLOCKS_KEPT else None)
            yield from own.examples()

    try:
        table = Table(header, options, report, examples())
    except TangledError:
        return None
    if all(kept):
        blocks = (own for _ in range(len(kept)) if (own := kept.pop(0)))
    else:
        blocks = (_Sorted(header, block) for block in blocks_of(header.sheet))
    return (decoded for own in blocks for decoded in own.decoded(table, decoder))


class _Sorted:
    """A block's lines, sorted into the plain and the others. Its arrays have an element for each regular line."""

    def __init__(self, header: Header[Any], block: Block) -> None:
        self._header, self._block = header, block
        time, code, number = (header.places[name] for name in header.format.required)
        self._plain: Flags = block.regular + block.first_line > header.row.line
        if not (len(block.regular) and max(time, code, number) < block.width <= _MOST_COLUMNS):
            self._plain[:] = False
            return
        # Rows that agree in all of these tell the survey the same.
        traits = [self._read_times(time), self._read_numbers(number)]
        codes = distinct(block.cells(code))
        self._codes, self._code = list(map(_code_in, codes.texts)), codes.of_row
        self._require([own is not None for own in self._codes], codes.of_row)
        issue = np.zeros(len(block.regular), np.int64)
        for place in range(block.width):
            is_issue = place == header.places.get(EXTRACTED_AT)
            if place == number or (place in (time, code) and place < block.width - 1):
                continue
            texts, of_row = (distinct if is_issue else shapes)(block.cells(place))
            is_named = place < len(header.row.cells)
            self._require([text is not None and (is_named or not text) for text in texts], of_row)
            traits += [of_row] if is_issue or place == block.width - 1 else []
            issue = np.array([bool(text) for text in texts])[of_row] * (of_row + 1) if is_issue else issue
        block.forget_cells()
        self._plain &= ~block.within_reach(self._others(self._plain))[block.regular]
        # The row-by-row reader follows the time of issue, so it gets every row that may change it.
        repeats = self._plain[:-1] & (issue[1:] == issue[:-1]) & (np.diff(block.regular) == 1)
        self._plain &= (issue == 0) | np.append(False, repeats)
        firsts, sets = alike(*traits, self._plain.astype(np.int64))
        chosen = self._plain[firsts]
        self._examples, self._counts = block.regular[firsts[chosen]], np.bincount(sets)[chosen].tolist()

    def examples(self) -> Iterator[tuple[Row, int]]:
        """In order, each with how many rows it stands for."""
        others = ((row, 1) for row in self._body(self._others(self._plain)))
        if not self._plain.any():
            return others
        return merge(others, zip(self._block.rows(self._examples), self._counts, strict=True), key=itemgetter(0))

    def decoded(self, table: Table, decoder: Decoder) -> Iterator[Decoded]:
        block, plain = self._block, self._plain
        # Plain rows are all as wide, so one speaks for the rest.
        if not plain.any() or table.damage_in(next(block.rows(self._examples[:1]))):
            records = table.records(self._body(np.arange(block.line_count)))
            yield from decoder.in_chunks(table.entries(five_minute_fields, records))
            return
        midnights = np.array([_midnight(date, table.survey.month_first) for date in self._dates])
        five_minutes = (midnights[self._date_of_stamp] + self._clock_of_stamp).take(self._stamp)
        other_mark = "," if table.survey.mark == "point" else "."
        plain = plain & (five_minutes > 0) & (self._marks != other_mark).take(self._shape)
        lines, revisions, entries = [0], [table.revision], list[tuple[int, Entry]]()
        for record in table.records(self._body(self._others(plain))):
            entries += ((record.row.line, entry) for entry in table.entries(five_minute_fields, [record]))
            lines.append(record.row.line)
            revisions.append(table.revision)
        rows = np.flatnonzero(plain)
        line = block.regular[rows] + block.first_line
        revision = np.repeat(revisions, np.diff(np.searchsorted(line, lines), append=len(line)))
        interval = (five_minutes := five_minutes[rows]) // PARTS
        keys = make_key(interval, self._code[rows], five_minutes - interval * PARTS)
        columns = np.stack([keys, revision, marks.origin_marks(1, line) | marks.IN_FORCE, self._energy_wh[rows]])
        decoded = self._with_others(columns, [entry for _, entry in entries])
        if decoder.admission.admit_all(decoded.batches):
            yield decoded
            return
        # Which rows are over a limit depends on their order.
        plain_entries = (
            (record.row.line, entry._replace(fields={**cast("dict[str, Any]", entry.fields), "revision": own}))
            for record, own in zip(
                map(partial(Record, table), block.rows(block.regular[rows])), revision.tolist(), strict=True
            )
            for entry in table.entries(five_minute_fields, [record])
        )
        yield from decoder.in_chunks(entry for _, entry in merge(entries, plain_entries, key=itemgetter(0)))

    def _with_others(self, columns: Ints, entries: list[Entry]) -> Decoded:
        """One batch in the order of the lines, with its codes in the order in which they came."""
        unlimited = Decoder(Limits(max_facilities=len(entries)))
        others = next(unlimited.in_chunks(iter(entries), len(entries)), Decoded())
        codes = self._codes
        for batch in others.batches:
            own = renumbered(batch.series[_TYPE], np.arange(len(batch.codes)) + len(codes))
            columns = np.insert(columns, np.searchsorted(columns[STANDS], own[STANDS]), own, axis=1)
            codes = [*codes, *batch.codes]
        if not columns.size:
            return others
        firsts, numbers = np.full(len(codes), columns.shape[1]), dict[str, int]()
        np.minimum.at(firsts, code_of(columns[KEY]), np.arange(columns.shape[1]))
        for place in np.argsort(firsts)[: np.count_nonzero(firsts < columns.shape[1])].tolist():
            numbers.setdefault(codes[place] or "", len(numbers))
        renumbered(columns, np.array([numbers.get(code or "", 0) for code in codes]))
        origin = self._header.sheet.origin.encode("utf-8", "backslashreplace").decode()
        return replace(others, batches=[Batch(DEFAULT_MARKET, list(numbers), {_TYPE: columns}, origins=[origin])])

    def _read_times(self, place: int) -> Ints:
        """Gives each row's date. A stamp is taken as a date and a time of day, since few of either are distinct."""
        texts, self._stamp = distinct(self._block.cells(place))
        dates: dict[str, int] = {}
        parts = [match.groups() if (match := _STAMP.fullmatch(text or "")) else ("", "") for text in texts]
        self._date_of_stamp = np.array([dates.setdefault(date, len(dates)) for date, _ in parts])
        self._clock_of_stamp, self._dates = np.array([_since_midnight(clock) for _, clock in parts]), list(dates)
        is_date = np.array([max(_midnight(date, False), _midnight(date, True)) > 0 for date in dates])
        self._require(is_date[self._date_of_stamp] & (self._clock_of_stamp != _UNKNOWN), self._stamp)
        return self._date_of_stamp.take(self._stamp)

    def _read_numbers(self, place: int) -> Ints:
        """Gives each row's shape of number, and whether it starts with 0: 0.427 cannot mean 427, and 1.427 can."""
        cells = self._block.cells(place)
        texts, self._shape = shapes(cells)
        parts = [match.groups("") if (match := _NUMBER_SHAPE.fullmatch(text or "")) else ("",) * 4 for text in texts]
        counts = np.array([len(whole + decimals) for _, whole, _, decimals in parts])
        self._require((counts > 0) & (counts <= _MOST_DIGITS), self._shape)
        self._marks = np.array([mark for _, _, mark, _ in parts])
        scales = np.array([float(f"{sign}1e{len(decimals)}") for sign, _, _, decimals in parts])
        digits = digits_in(cells)
        energy_mwh = digits / scales.take(self._shape)
        self._plain &= np.abs(energy_mwh) <= MAX_QUANTITY
        self._energy_wh = millionths(energy_mwh * self._plain)
        starts_with_zero: Flags = digits < (10 ** (counts.clip(1, _MOST_DIGITS) - 1)).take(self._shape)
        return self._shape * 2 + starts_with_zero

    def _require(self, is_plain: list[bool] | Flags, of_row: Ints) -> None:
        if not np.all(is_plain):
            self._plain &= np.take(is_plain, of_row)

    def _others(self, plain: Flags) -> Ints:
        is_other = np.ones(self._block.line_count, np.bool_)
        is_other[self._block.regular] = ~plain
        return np.flatnonzero(is_other)

    def _body(self, lines: Ints) -> Iterator[Row]:
        return self._header.body_among(self._block.rows(lines))


@lru_cache(maxsize=4_096)
def _code_in(cell: str | None) -> str | None:
    with suppress(BadValueError):
        return clean_code(cell or "")
    return None


@lru_cache(maxsize=4_096)
def _midnight(date: str, month_first: bool) -> int:
    """In five minutes. In the first and last years, a time's zone could take it out of those that we read."""
    with suppress(BadValueError):
        if FIRST_YEAR < (moment := parse_when(date, month_first).moment).year < LAST_YEAR:
            return int(moment.timestamp()) // FIVE_MINUTES_SECONDS
    return _UNKNOWN


@lru_cache(maxsize=4_096)
def _since_midnight(clock: str) -> int:
    with suppress(BadValueError):
        when = parse_when(_ANY_DATE + clock)
        number, spare_seconds = divmod(when.moment.timestamp(), FIVE_MINUTES_SECONDS)
        if when.has_time and not spare_seconds:
            return int(number) - _midnight(_ANY_DATE, False)
    return _UNKNOWN
