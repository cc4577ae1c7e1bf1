"""The map of NMIs to facilities that NEM12 files need."""

import re
from typing import Any

from wem_refunds.engine.events import clean_code
from wem_refunds.errors import BadValueError, UnreadableFileError
from wem_refunds.feeds.references import Meter
from wem_refunds.feeds.tables.header import Format
from wem_refunds.feeds.tables.records import Table

FORMAT: Format[Any] = Format("a map of NMIs", None, ("NMI", "facility"), ("kind", "channels"))


def energy_channels(text: str) -> frozenset[str]:
    """Those of `E1B1Q1` that measure energy: B is sent out, and E consumed."""
    return frozenset(suffix for suffix in re.findall(r"[A-Z][A-Z0-9]", text.upper()) if suffix[0] in "BE")


def read_meters(table: Table) -> dict[str, Meter]:
    """One bad row refuses the whole map: a meter left out would make its facility's readings wrong."""
    meters: dict[str, Meter] = {}
    for record in table.records():
        try:
            nmi, facility = (record.whole().parsed(column, clean_code) for column in FORMAT.required)
            kind, channels = record.parsed("kind", str.lower), record.parsed("channels", energy_channels)
            if not nmi or not facility:
                raise BadValueError("it needs both an NMI and a facility")
            if kind not in (None, "dsp", "generator", "scheduled", "non_scheduled"):
                raise BadValueError(f"kind must be generator or dsp, not {kind!r}")
            if meters.setdefault(nmi, Meter(facility, kind == "dsp" if kind else None, channels)).facility != facility:
                raise BadValueError(f"{nmi} is mapped to two facilities")
        except BadValueError as error:
            raise UnreadableFileError(record.source, str(error)) from None
    return meters
