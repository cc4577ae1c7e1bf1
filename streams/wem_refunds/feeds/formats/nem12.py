"""Parse a NEM12 meter data file (records 100 to 900). `nem12_readings` turns the result into `meter_day` events.

The nemreader package is not used: it holds a whole file in memory, and ignores a wrong count of values.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from itertools import dropwhile

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.nmi_map import energy_channels
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.decimal_mark import MarkEvidence
from wem_refunds.feeds.tables.numbers import Mark, as_digits, parse_number
from wem_refunds.feeds.tables.sheet import Row, Sheet, joined_lines_warning
from wem_refunds.rules.time import WA_TIME

_MWH_PER_UNIT = {"WH": Decimal("1e-6"), "KWH": Decimal("1e-3"), "MWH": Decimal(1)}
_QUALITY = re.compile(r"[AEFNSV](\d\d)?")
_NULL, _VARIABLE = "N", "V"
_BEST_TO_WORST = "AFSEN"
_RECORDS = ("100", "200", "300", "400", "500", "900")


def is_nem12(rows: list[Row]) -> bool:
    def opens(cells: list[str]) -> bool:
        if as_digits(cells[0]) == "100":
            return cells[1].upper() == "NEM12"
        return as_digits(cells[0]) == "200" and as_digits(cells[8]).isdigit() and cells[7].upper().endswith("H")

    return any(opens(row.cells + [""] * 9) for row in rows)


def _epoch_seconds(cell: str) -> int:
    """Parse a time such as 202211160300. Anything else gives 0."""
    with suppress(ValueError):
        if re.fullmatch(r"20\d{10}(\d\d)?", text := as_digits(cell), re.ASCII):
            return int(datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S").replace(tzinfo=WA_TIME).timestamp())
    return 0


def _decimal_mark(sheet: Sheet, told: Mark | None, report: Report) -> Mark:
    if sheet.delimiter == "," and not any('"' in row.text for row in sheet.rows()):
        return "point"
    evidence = MarkEvidence(sheet)
    for row in sheet.rows():
        for cell in row.cells[2:] if as_digits(row.cells[0]) == "300" else ():
            if _QUALITY.fullmatch(cell.upper()):
                break
            evidence.see(row, cell)
    mark = evidence.settled(told)
    evidence.warn_of_a_guess(report)
    return mark


@dataclass(frozen=True)
class Channel:
    """One channel of a meter, from a 200 record. `declared` are the energy channels that the meter says it has."""

    nmi: str
    suffix: str
    declared: frozenset[str]
    mwh_per_unit: Decimal
    values_a_day: int


@dataclass
class ChannelDay:
    """One channel's values for one calendar day, from a 300 record and its 400 records.

    `revision` is the day's UpdateDateTime, or else `issued`, the time of its file.
    """

    channel: Channel
    day: date
    values: list[Decimal | None]
    revision: int
    row: Row
    unexplained: set[int] = field(default_factory=set)
    qualities: list[str] = field(default_factory=list)
    issued: int = 0

    def half_hour_qualities(self) -> str:
        """A quality flag for each half hour: the worst among the values in it."""
        flags = [_NULL if value is None else flag for value, flag in zip(self.values, self.qualities, strict=True)]
        step = len(flags) // 48
        return "".join(
            max(flags[start : start + step], key=_BEST_TO_WORST.index) for start in range(0, len(flags), step)
        )

    def half_hours_mwh(self) -> list[Decimal | None]:
        """The energy in each half hour from midnight. None wherever any part of the half hour is null."""
        step = len(self.values) // 48
        parts = (self.values[start : start + step] for start in range(0, len(self.values), step))
        return [
            None if None in part else sum(filter(None, part), Decimal()) * self.channel.mwh_per_unit for part in parts
        ]


class Nem12:
    """A NEM12 parser. `days` yields each good day of an energy channel, and an entry for each rejected record."""

    def __init__(self, sheet: Sheet, report: Report, mark: Mark | None) -> None:
        self._sheet, self._report, self._mark = sheet, report, _decimal_mark(sheet, mark, report)
        self._header: Row | None = None
        self._channel: Channel | None = None
        self._passing_over = False
        self._day: ChannelDay | None = None

    def days(self) -> Iterator[ChannelDay | Entry]:
        last: Row | None = None
        rows = (row._replace(cells=[as_digits(row.cells[0]), *row.cells[1:]]) for row in self._sheet.rows())
        # Whatever is above the first record is a title.
        for row in dropwhile(lambda row: row.cells[0] not in _RECORDS, rows):
            if row.cells[0] != "400":
                yield from self._finished_day()
            if any(line.partition(self._sheet.delimiter)[0] in _RECORDS for line in row.text.split("\n")[1:]):
                self._report.warn(Code.LINES_JOINED, joined_lines_warning(row), self._sheet.source(row))
            try:
                self._read(row)
            except BadValueError as error:
                if row.cells[0] == "400":
                    self._day = None
                cut_off = "" if row.ended else ". The file is cut off in this row"
                yield Entry(self._sheet.source(row), BadValueError(f"{error}{cut_off}"), row.text)
            last = row if row.cells[0] in _RECORDS else last
        yield from self._finished_day()
        if last and last.cells[0] != "900":
            yield Entry(
                self._sheet.source(last), BadValueError("the file has no end record (900), so it is cut off"), ""
            )

    def channels_by_meter(self) -> dict[str, set[str]]:
        """The energy channels that the file has any data for."""
        found: dict[str, set[str]] = defaultdict(set)
        for cells in (
            row.cells for row in self._sheet.rows() if as_digits(row.cells[0]) == "200" and len(row.cells) > 4
        ):
            found[as_digits(cells[1]).upper()] |= energy_channels(cells[4])
        return found

    def _read(self, row: Row) -> None:
        indicator, cells = row.cells[0], row.cells + [""] * 9
        if indicator in ("100", "200", "900"):
            # Files are sometimes joined end to end, so records may follow a 900.
            self._channel, self._passing_over = None, False
        if indicator == "100":
            self._header = row
        elif indicator == "200":
            self._passing_over = True
            if cells[4][:1].upper() in ("B", "E"):
                self._channel, self._passing_over = _channel(cells), False
            elif not cells[4]:
                raise BadValueError("the 200 record names no channel")
            elif cells[7].upper() in _MWH_PER_UNIT:
                said = f"the channel {cells[4][:9]} measures energy, but is neither B nor E, and was not used"
                self._report.warn(Code.IGNORED_CHANNEL, said, self._sheet.source(row))
        elif indicator == "300" and not self._passing_over:
            if self._channel is None:
                raise BadValueError("this 300 record follows no 200 record, so its meter is unknown")
            self._day = self._channel_day(self._channel, row)
        elif indicator == "400" and self._day:
            _apply_quality(self._day, cells)
        elif indicator not in _RECORDS:
            # If this was a 200 record, the days that follow belong to another channel.
            if 1 < sum(map(bool, cells)) < 48:
                self._channel, self._passing_over = None, False
            raise BadValueError(f"{indicator[:20]!r} is not a NEM12 record")

    def _times(self, update_cell: str, row: Row) -> tuple[int, int]:
        """A day's revision, and the time of its file."""
        header_cell = "".join(self._header.cells[2:3]) if self._header else ""
        updated, issued = _epoch_seconds(update_cell), _epoch_seconds(header_cell)
        if not updated and (update_cell or (header_cell and not issued)):
            instead = "the file's time of issue" if issued else "0"
            unread = "UpdateDateTime" if update_cell else "the time of issue"
            said = f"{unread} cannot be read, so the revision is {instead}"
            self._report.warn(Code.NO_ISSUE_TIME, said, self._sheet.source(row))
        return updated or issued, issued

    def _channel_day(self, channel: Channel, row: Row) -> ChannelDay:
        cells = row.cells[2:]
        count = next((place for place, cell in enumerate(cells) if _QUALITY.fullmatch(cell.upper())), None)
        if count != channel.values_a_day:
            found = f"{count} values" if count is not None else "no quality flag"
            minutes = 24 * 60 // channel.values_a_day
            raise BadValueError(f"the row has {found}, but {minutes}-minute data has {channel.values_a_day} a day")
        try:
            if not re.fullmatch(r"20\d{6}", as_digits(row.cells[1]), re.ASCII):
                raise ValueError
            day = date.fromisoformat(as_digits(row.cells[1]))
        except ValueError:
            raise BadValueError(f"{row.cells[1][:20]!r} is not a date such as 20230318, in 2000 to 2099") from None
        quality = cells[count][0].upper()
        values = [parse_number(cell, self._mark) if cell and quality != _NULL else None for cell in cells[:count]]
        unexplained = set(range(count) if quality == _VARIABLE else ())
        revision, issued = self._times("".join(cells[count + 3 : count + 4]), row)
        return ChannelDay(channel, day, values, revision, row, unexplained, [quality] * count, issued)

    def _finished_day(self) -> Iterator[ChannelDay | Entry]:
        day, self._day = self._day, None
        if day and day.unexplained:
            reason = (
                f"its quality varies, and no 400 record covers value {min(day.unexplained) + 1} of {len(day.values)}"
            )
            yield Entry(self._sheet.source(day.row), BadValueError(reason), day.row.text)
        elif day:
            yield day


def _channel(cells: list[str]) -> Channel:
    nmi, configuration, suffix, unit, minutes = (as_digits(cells[place]).upper() for place in (1, 2, 4, 7, 8))
    if unit not in _MWH_PER_UNIT:
        raise BadValueError(f"the unit must be Wh, kWh or MWh, not {cells[7][:20]!r}. This channel was not used")
    if minutes.lstrip("0") not in ("5", "15", "30"):
        raise BadValueError(
            f"the interval must be 5, 15 or 30 minutes, not {minutes[:20]!r}. This channel was not used"
        )
    return Channel(nmi, suffix, energy_channels(configuration), _MWH_PER_UNIT[unit], 24 * 60 // int(minutes))


def _apply_quality(day: ChannelDay, cells: list[str]) -> None:
    first, last = (int(cell) if re.fullmatch(r"\d{1,4}", cell, re.ASCII) else 0 for cell in map(as_digits, cells[1:3]))
    quality = cells[3].upper()
    if not 1 <= first <= last <= len(day.values):
        raise BadValueError(
            f"it covers values {cells[1][:9]} to {cells[2][:9]} of a day with {len(day.values)}. The day was not used"
        )
    if not _QUALITY.fullmatch(quality) or quality[0] == _VARIABLE:
        raise BadValueError(f"{quality[:9]!r} is not a quality that a 400 record can give. The day was not used")
    day.unexplained -= set(range(first - 1, last))
    day.qualities[first - 1 : last] = quality[0] * (last - first + 1)
    if quality[0] == _NULL:
        day.values[first - 1 : last] = [None] * (last - first + 1)
