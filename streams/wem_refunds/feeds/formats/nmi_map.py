"""Read a map of meters to facilities (columns NMI and facility) as `meter` events. NEM12 files need this map."""

import re
from datetime import time
from typing import Any

from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.events import clean_code
from wem_refunds.feeds.decoding.parsing import from_fields
from wem_refunds.feeds.formats.references import Meter
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.numbers import as_digits
from wem_refunds.feeds.tables.records import Record, Table

_CHANNELS = ("channels", "channel")
_FIRST = ("from", "from_date", "first_date", "start", "start_date", "effective_from")
_LAST = ("to", "to_date", "last_date", "end", "end_date", "effective_to")
FORMAT: Format[Any] = Format(
    "a map of NMIs", None, ("NMI", "facility"), ("kind", *_CHANNELS, *_FIRST, *_LAST), times=(*_FIRST, *_LAST)
)


def energy_channels(text: str) -> frozenset[str]:
    """The channels in a list such as `E1B1Q1` that measure energy: B is sent out, and E consumed."""
    return frozenset(suffix for suffix in re.findall(r"[A-Z][A-Z0-9]", text.upper()) if suffix[0] in "BE")


def read_meters(table: Table) -> dict[str, Meter]:
    """The meters by NMI. One bad row refuses the map: a meter left out would make its facility's readings wrong."""
    meters: dict[str, Meter] = {}
    table.warn_of_other_columns("mean nothing in a map of NMIs")
    for record in table.records():
        try:
            nmi, span = _row(record.whole())
            is_dsp, channels = span["kind"] and span["kind"] == "dsp", frozenset(span["channels"]) or None
            known = meters.get(nmi) or Meter(span["facility"], is_dsp, channels, (), record.source)
            meters[nmi] = known._replace(spans=(*known.spans, span))
            from_fields(meter_event(nmi, meters[nmi]))
        except BadValueError as error:
            raise UnreadableFileError(record.source, str(error)) from None
    return meters


def meter_event(nmi: str, meter: Meter) -> dict[str, Any]:
    return {"type": "meter", "nmi": nmi, "spans": list(meter.spans)}


def _row(record: Record) -> tuple[str, dict[str, Any]]:
    nmi, facility = (record.parsed(column, clean_code) for column in FORMAT.required)
    kind, channels = record.parsed("kind", str.lower), record.parsed(_filled(record, _CHANNELS), energy_channels)
    if not nmi or not facility:
        raise BadValueError("it needs both an NMI and a facility")
    if kind not in (None, "dsp", "generator", "scheduled", "non_scheduled", "storage"):
        raise BadValueError(f"kind must be generator or dsp, not {kind!r}")
    if channels is not None and not channels:
        raise BadValueError("channels must list energy channels, such as B1 E1")
    span = {
        "facility": facility,
        "channels": sorted(channels or ()),
        "kind": kind and ("dsp" if kind == "dsp" else "generator"),
    }
    return as_digits(nmi), span | {"first_date": _date(record, _FIRST), "last_date": _date(record, _LAST)}


def _date(record: Record, columns: tuple[str, ...]) -> str | None:
    column = _filled(record, columns)
    # As NEM12 itself writes dates.
    if compact := re.fullmatch(r"(20\d\d)(\d\d)(\d\d)", record.text(column) or ""):
        return "-".join(compact.groups())
    moment = record.moment(column)
    if moment and moment.time() != time():
        raise BadValueError(f"{column} must be a date with no time: a meter's days run from midnight")
    return moment.date().isoformat() if moment else None


def _filled(record: Record, columns: tuple[str, ...]) -> str:
    """Whichever of these names for one column the map uses."""
    filled = [column for column in columns if record.text(column)]
    if len(filled) > 1:
        raise BadValueError(f"it gives both {filled[0]} and {filled[1]}, which mean the same")
    return (filled or columns)[0]
