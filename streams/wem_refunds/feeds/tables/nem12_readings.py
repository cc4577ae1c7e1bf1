"""NEM12 channels added up into facilities' readings."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from datetime import date, datetime, timedelta
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoder import Entry
from wem_refunds.feeds.references import References
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.nem12 import ChannelDay, Nem12
from wem_refunds.feeds.tables.numbers import Mark
from wem_refunds.feeds.tables.sheet import Sheet
from wem_refunds.rules.time import WA_TIME


class _Stored(NamedTuple):
    facility: str
    day: str
    nmi: str
    suffix: str
    declared: str
    revision: int
    half_hours: str
    source: str


class Nem12Readings:
    """A reading needs every energy channel of every meter of its facility. Without one it is missing, not less."""

    def __init__(self, sheet: Sheet, references: References, report: Report, mark: Mark | None) -> None:
        self._sheet, self._references, self._report, self._mark = sheet, references, report, mark
        self._seen: dict[str, set[str]] = defaultdict(set)
        self._meters_of: dict[str, list[str]] = defaultdict(list)
        for nmi, meter in references.meters.items():
            self._meters_of[meter.facility].append(nmi)

    def entries(self) -> Iterator[Entry]:
        """Channels are sorted in a temporary database, so that memory does not grow with the file."""
        with closing(sqlite3.connect("")) as db:
            db.execute(f"CREATE TABLE days ({', '.join(_Stored._fields)}, PRIMARY KEY (day, facility, nmi, suffix))")
            unmapped = None
            for item in Nem12(self._sheet, self._report, self._mark).days():
                if isinstance(item, Entry):
                    yield item
                elif item.channel.nmi in self._references.meters:
                    self._store(db, item)
                elif not self._references.meters:
                    needs = "List a table with the columns NMI and facility too, or give --nmi-map"
                    raise UnreadableFileError(self._sheet.file.name, f"NEM12 names meters, not facilities. {needs}")
                elif unmapped != item.channel.nmi:
                    unmapped = item.channel.nmi
                    error = BadValueError(f"the NMI {unmapped[:20]} is not in the map, so its readings were not used")
                    yield Entry(self._sheet.source(item.row), error, item.row.text)
            if not self._seen:
                self._report.note("it gave no readings", self._sheet.file.name)
            stored = map(_Stored._make, db.execute("SELECT * FROM days ORDER BY day, facility"))
            for _, channels in groupby(stored, lambda row: (row.facility, row.day)):
                yield from self._readings(list(channels))

    def _store(self, db: sqlite3.Connection, item: ChannelDay) -> None:
        channel, source = item.channel, self._sheet.source(item.row)
        meter = self._references.meters[channel.nmi]
        if meter.channels is not None and channel.suffix not in meter.channels:
            return
        self._seen[channel.nmi].add(channel.suffix)
        key = (meter.facility, item.day.isoformat(), channel.nmi, channel.suffix)
        known = db.execute(
            "SELECT revision FROM days WHERE (facility, day, nmi, suffix) = (?, ?, ?, ?)", key
        ).fetchone()
        if known:
            self._report.note("this channel's day is in the file twice; the later issue stands", source)
        if not known or known[0] <= item.revision:
            values = ",".join("" if mwh is None else str(mwh) for mwh in item.half_hours_mwh())
            row = _Stored(*key, " ".join(channel.declared), item.revision, values, source)
            db.execute("REPLACE INTO days VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row)

    def _readings(self, channels: list[_Stored]) -> Iterator[Entry]:
        facility, day, source = channels[0].facility, channels[0].day, channels[0].source
        if lacking := self._lacking(facility, channels):
            reason = (
                f"{facility} has no readings for {day}, because the file has no usable data for {', '.join(lacking)}"
            )
            yield Entry(source, BadValueError(reason), "")
            return
        midnight = datetime.combine(date.fromisoformat(day), datetime.min.time(), WA_TIME)
        counted = "E" if self._is_dsp(channels[0], midnight) else "B"
        signs = [1 if channel.suffix[0] == counted else -1 for channel in channels]
        common = {"type": "metering", "facility": facility, "revision": max(channel.revision for channel in channels)}
        for number, parts in enumerate(zip(*(channel.half_hours.split(",") for channel in channels), strict=True)):
            if all(parts):
                energy_mwh = sum(sign * Decimal(part) for sign, part in zip(signs, parts, strict=True))
                interval = (midnight + timedelta(minutes=30 * number)).isoformat()
                yield Entry(source, common | {"interval": interval, "energy_mwh": energy_mwh}, f"{facility} {interval}")
            else:
                self._report.note("a value is null, so its reading is missing, not 0", source)

    def _lacking(self, facility: str, channels: list[_Stored]) -> list[str]:
        lacking = []
        for nmi in self._meters_of[facility]:
            own = [channel for channel in channels if channel.nmi == nmi]
            declared = {suffix for channel in own for suffix in channel.declared.split()}
            needed = self._references.meters[nmi].channels or declared or self._seen[nmi]
            absent = sorted(needed - {channel.suffix for channel in own})
            lacking += [f"{nmi} channel {suffix}" for suffix in absent] if own else [nmi]
        return lacking

    def _is_dsp(self, channel: _Stored, moment: datetime) -> bool:
        """A DSP's reading is what it consumed; a generator's, what it sent out."""
        if (stated := self._references.meters[channel.nmi].is_dsp) is not None:
            return stated
        record = self._references.record_at(channel.facility, moment.isoformat())
        if record is None:
            self._report.note(
                f"{channel.facility} is taken as a generator: no register or map gives its kind", channel.source
            )
        return record is not None and record["kind"] == "dsp"
