"""Turn a NEM12 meter data file into `meter_day` events. The engine adds up the channels, which may span files."""

from collections.abc import Iterator
from functools import cached_property

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Entry
from wem_refunds.feeds.formats.nem12 import ChannelDay, Nem12
from wem_refunds.feeds.formats.references import References
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.numbers import Mark
from wem_refunds.feeds.tables.sheet import Sheet


class Nem12Readings:
    """The events of one NEM12 file. Without a map of NMIs the file is refused, unless `map_may_follow`."""

    def __init__(
        self, sheet: Sheet, references: References, report: Report, mark: Mark | None, map_may_follow: bool = False
    ) -> None:
        self._sheet, self._meters, self._report = sheet, references.meters, report
        self._file, self._map_may_follow = Nem12(sheet, report, mark), map_may_follow

    def entries(self) -> Iterator[Entry]:
        unmapped, any_given = None, False
        for item in self._file.days():
            if isinstance(item, Entry):
                yield item
            elif item.channel.nmi in self._meters or (self._map_may_follow and not self._meters):
                any_given = True
                yield self._entry(item)
            elif not self._meters:
                needs = "List a table with the columns NMI and facility too, or give --nmi-map"
                raise UnreadableFileError(self._sheet.file.name, f"NEM12 names meters, not facilities. {needs}")
            elif unmapped != item.channel.nmi:
                unmapped = item.channel.nmi
                error = BadValueError(f"the NMI {unmapped[:20]} is not in the map, so its readings were not used")
                yield Entry(self._sheet.source(item.row), error, item.row.text)
        if not any_given:
            self._report.warn(Code.NO_ROWS, "it gave no readings", self._sheet.file.name)

    def _entry(self, day: ChannelDay) -> Entry:
        channel, source, quality = day.channel, self._sheet.source(day.row), day.half_hour_qualities()
        if "N" in quality:
            self._report.warn(Code.BLANK_VALUE, "a value is null, so its reading is missing, not 0", source)
        fields = {
            "type": "meter_day",
            "nmi": channel.nmi,
            "channel": channel.suffix,
            "date": day.day.isoformat(),
            "energy_mwh": [None if mwh is None else float(mwh) for mwh in day.half_hours_mwh()],
            "quality": quality,
            "declared": sorted(channel.declared or self._channels_in_file[channel.nmi]),
            "issued": day.issued,
            "revision": day.revision,
        }
        return Entry(source, fields, day.row.text)

    @cached_property
    def _channels_in_file(self) -> dict[str, set[str]]:
        return self._file.channels_by_meter()
