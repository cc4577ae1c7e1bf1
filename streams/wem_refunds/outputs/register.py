"""Write the register as a CSV file for a user to edit, for the `register` command."""

import io
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import msgspec
import polars as pl
from msgspec.structs import replace

from wem_refunds.events import Event, Facility
from wem_refunds.feeds.formats.event_tables import GUESS
from wem_refunds.feeds.public_register import GUESSED_FROM
from wem_refunds.outputs.csv_text import write_csv

_ALWAYS = ("facility", "effective_from", "participant", "kind", "credits_mw", "status", "price_class")
# These columns are written even when blank, for whoever adds a DSP.
_OF_A_DSP = ("relevant_demand_mw", "min_load_mw", "max_hours")
TRANSITIONAL_FROM = "2021-10-01T08:00:00+08:00"
_NEVER = (*Event.__struct_fields__, "type", "takes_listed_credits")


def as_transitional(records: Sequence[Facility], codes: Collection[str]) -> list[Facility]:
    """The records, with these facilities in the price class `transitional` from the day on which that price began."""
    by_start = {(record.facility, record.effective_from): record for record in records}
    for record in records:
        if record.facility in codes and record.effective_from <= TRANSITIONAL_FROM:
            by_start[record.facility, TRANSITIONAL_FROM] = replace(record, effective_from=TRANSITIONAL_FROM)
    return [
        replace(record, price_class="transitional") if code in codes and start >= TRANSITIONAL_FROM else record
        for (code, start), record in sorted(by_start.items())
    ]


def register_csv(records: Sequence[Facility], guesses: Mapping[str, Sequence[str]]) -> bytes:
    """The CSV file of `records`, which are in order of facility and time. A record that changes nothing is left out."""
    first_start = min((each.effective_from for each in records if each.effective_from != GUESSED_FROM), default="")
    by_start: dict[tuple[str, str], dict[str, Any]] = {}
    for record in records:
        start = first_start or GUESSED_FROM if record.effective_from == GUESSED_FROM else record.effective_from
        fields = {name: value for name, value in msgspec.to_builtins(record).items() if name not in _NEVER}
        by_start[record.facility, start] = fields | {"status": record.status, "effective_from": None}
    rows, previous = [], None
    for (code, start), fields in by_start.items():
        if fields != previous:
            rows.append(
                fields | {"effective_from": start[:16].replace("T", " "), GUESS: "; ".join(guesses.get(code, ()))}
            )
        previous = fields
    used = (name for name in Facility.__struct_fields__ if any(name in row for row in rows))
    columns = dict.fromkeys((*_ALWAYS, *_OF_A_DSP, *used, GUESS), pl.String)
    file = io.BytesIO()
    write_csv(pl.DataFrame([[_cell(row.get(name)) for name in columns] for row in rows], columns, orient="row"), file)
    return file.getvalue()


def _cell(value: object) -> str | None:
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    return None if value in (None, "") else str(value)
