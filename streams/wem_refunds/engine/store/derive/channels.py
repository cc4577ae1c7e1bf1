"""Derive a facility's readings from its revenue meters' channels, one calendar date at a time."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import msgspec
import numpy as np

from wem_refunds.data_warnings.cause import WarningCause
from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.store.documents import Document, DocumentsByKey, layers_of
from wem_refunds.engine.store.register import NO_RECORD, Register
from wem_refunds.events import Meter, MeterDay, MeterSpan
from wem_refunds.rules.arrays import Flags, Floats, Ints, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY, midnight_before

# By place in `marks.QUALITIES`.
_QUALITY_FLAGS = "AFS"
_SUBSTITUTE = _QUALITY_FLAGS.index("S")
_decode = msgspec.json.Decoder(MeterDay).decode


class Channel:
    """One meter channel's 48 half hours on one date. Each is from the latest event that measured it, or is NaN."""

    def __init__(self, layers: list[Document]) -> None:
        self.layers = layers
        self.energy_mwh: Floats = np.full(INTERVALS_PER_DAY, np.nan)
        self.revision, self.quality, self.layer = np.zeros((3, INTERVALS_PER_DAY), np.int64)
        self.estimated = self.overruled = np.zeros(INTERVALS_PER_DAY, np.bool_)
        for number, document in enumerate(layers):
            day = _decode(document.body)
            measured, flags = np.array(day.measured()), np.frombuffer(day.quality.encode(), np.uint8)
            self.energy_mwh[measured] = np.array(day.energy_mwh, np.float64)[measured]
            self.revision[measured], self.layer[measured] = document.revision, number
            self.quality[measured] = sum(n * (flags[measured] == ord(flag)) for n, flag in enumerate(_QUALITY_FLAGS))
            self.estimated, self.overruled = flags == ord("E"), ~measured & ~np.isnan(self.energy_mwh)
        self.nmi, self.suffix, self.declared, self.origin = day.nmi, day.channel, day.declared, layers[-1].origin

    @property
    def name(self) -> str:
        return f"{self.nmi} {self.suffix}"


@dataclass
class FacilityMeterData:
    """One facility's meter data on one date.

    `counted` has each channel with its sign by half hour. `absent` names the meters and channels that have not arrived.
    """

    counted: dict[Channel, Ints] = field(default_factory=dict)
    absent: list[str] = field(default_factory=list)

    @property
    def whole(self) -> Flags:
        """By half hour, whether every channel has a value."""
        lacks = np.any([np.isnan(channel.energy_mwh) for channel in self.counted], axis=0)
        return np.broadcast_to(~lacks & (bool(self.counted) and not self.absent), INTERVALS_PER_DAY)

    def readings(self) -> tuple[Ints, Ints, Ints, Ints]:
        """The half hours from midnight that have every channel, and their watt-hours, revisions and qualities."""
        slots = np.flatnonzero(self.whole)
        parts = [
            (channel.energy_mwh[slots] * sign[slots], channel.revision[slots], channel.quality[slots])
            for channel, sign in self.counted.items()
        ]
        energy, revisions, qualities = zip(*parts, strict=True)
        return slots, millionths(np.sum(energy, axis=0)), np.max(revisions, axis=0), np.max(qualities, axis=0)


class MeterDate:
    """Every meter's data for one calendar date, assigned to facilities by the `meter` events (the meter map)."""

    def __init__(self, day: int, shelf: DocumentsByKey, meters: Mapping[str, Meter], register: Register) -> None:
        self._day, self._register = day, register
        self.intervals: Ints = midnight_before(day) + np.arange(INTERVALS_PER_DAY)
        self._channels: dict[str, dict[str, Channel]] = defaultdict(dict)
        for _, layers in sorted(layers_of(shelf).items()):
            if layers:
                channel = Channel(layers)
                self._channels[channel.nmi][channel.suffix] = channel
        self._meters = meters
        facilities: dict[str, FacilityMeterData] = defaultdict(FacilityMeterData)
        for meter in meters.values():
            for span in (span for span in meter.spans if day in span.days):
                self._share_out(meter, span, facilities[span.facility])
        # With nothing at all from its meters, a facility simply has no meter data yet.
        self.facilities = {code: metered for code, metered in sorted(facilities.items()) if metered.counted}

    def doubts(self) -> Iterator[WarningCause]:
        counted = {channel for of_facility in self.facilities.values() for channel in of_facility.counted}
        for nmi, channels in self._channels.items():
            for channel in channels.values():
                if channel not in counted and not self._is_left_out(nmi, channel):
                    yield self._cause(Code.UNMAPPED_METER, ~np.isnan(channel.energy_mwh), None, [channel.name], channel)
        for code, metered in self.facilities.items():
            if metered.absent or not metered.whole.all():
                yield self._cause(Code.AWAITING_CHANNELS, ~metered.whole, code, _awaited(metered), *metered.counted)
            for channel in metered.counted:
                if (substituted := metered.whole & (channel.quality == _SUBSTITUTE)).any():
                    yield self._cause(Code.SUBSTITUTED_READINGS, substituted, code, [channel.name], channel)
                if (passed_over := channel.overruled & channel.estimated).any():
                    cause = self._cause(Code.ESTIMATE_IGNORED, passed_over, code, [channel.name], channel)
                    yield msgspec.structs.replace(cause, subject="meter_day")

    def _share_out(self, meter: Meter, span: MeterSpan, target: FacilityMeterData) -> None:
        channels = self._channels.get(meter.nmi, {})
        needed = set(span.channels)
        if not needed:
            named = {suffix for other in meter.spans for suffix in other.channels}
            needed = {suffix for channel in channels.values() for suffix in (channel.suffix, *channel.declared)} - named
            target.absent += [meter.nmi] * (not channels)
        consumes = self._is_dsp(span)
        for suffix in sorted(needed):
            if suffix in channels:
                target.counted[channels[suffix]] = np.where(consumes == (suffix[0] == "E"), 1, -1)
            else:
                target.absent.append(f"{meter.nmi} {suffix}")

    def _is_dsp(self, span: MeterSpan) -> Flags:
        """A DSP's reading is what it consumed; a generator's, what it sent out."""
        register = self._register
        facility = register.facility_numbers.get(span.facility)
        if span.kind or facility is None:
            return np.full(INTERVALS_PER_DAY, span.kind == "dsp")
        records = register.record_of(np.array(facility), self.intervals)
        return register.is_dsp[np.where(records == NO_RECORD, np.searchsorted(register.facility, facility), records)]

    def _is_left_out(self, nmi: str, channel: Channel) -> bool:
        """Whether an unused channel needs no warning: it is empty, or the map names only the meter's other channels."""
        spans = self._meters[nmi].spans if nmi in self._meters else []
        chosen = any(self._day in span.days for span in spans) and all(span.channels for span in spans)
        return bool(np.isnan(channel.energy_mwh).all()) or (
            chosen and not any(channel.suffix in span.channels for span in spans)
        )

    def _cause(
        self, code: Code, slots: Flags, facility: str | None, details: list[str], *channels: Channel
    ) -> WarningCause:
        intervals = self.intervals[slots].tolist()
        facilities, sources = frozenset([facility] if facility else []), tuple(channel.origin for channel in channels)
        return WarningCause(code, len(intervals), intervals[0], intervals[-1], facilities, tuple(details), sources)


def _awaited(metered: FacilityMeterData) -> list[str]:
    gaps = {channel: np.isnan(channel.energy_mwh) for channel in metered.counted}
    return metered.absent + [
        f"{channel.name} (it has only {'a forward estimate' if (gap & channel.estimated).any() else 'nulls'} there)"
        for channel, gap in gaps.items()
        if gap.any()
    ]
