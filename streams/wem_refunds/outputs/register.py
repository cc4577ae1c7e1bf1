"""A register as a table for a person to edit."""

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
# Blank, but there for whoever adds a DSP.
_OF_A_DSP = ("relevant_demand_mw", "min_load_mw", "max_hours")
TRANSITIONAL_FROM = "2021-10-01T08:00:00+08:00"
_NEVER = (*Event.__struct_fields__, "type", "takes_listed_credits")


def as_transitional(records: Sequence[Facility], codes: Collection[str]) -> list[Facility]:
    """The records, with these facilities in the price class `transitional` from the day on which that price began."""
    by_start = {(own.facility, own.effective_from): own for own in records}
    for own in records:
        if own.facility in codes and own.effective_from <= TRANSITIONAL_FROM:
            by_start[own.facility, TRANSITIONAL_FROM] = replace(own, effective_from=TRANSITIONAL_FROM)
    return [
        replace(own, price_class="transitional") if code in codes and start >= TRANSITIONAL_FROM else own
        for (code, start), own in sorted(by_start.items())
    ]


def register_csv(records: Sequence[Facility], guesses: Mapping[str, Sequence[str]]) -> bytes:
    """`records` are in order of facility and time. One that changes nothing is left out."""
    first_start = min((own.effective_from for own in records if own.effective_from != GUESSED_FROM), default="")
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
