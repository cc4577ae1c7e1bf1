"""A register as a table for a person to edit."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import msgspec
import polars as pl

from wem_refunds.engine.events import Event, Facility
from wem_refunds.feeds.public_register import GUESSED_FROM
from wem_refunds.feeds.tables.events import GUESS
from wem_refunds.outputs.csv_text import write_csv

_ALWAYS = ("facility", "effective_from", "participant", "kind", "credits_mw", "status")
# Blank, but there for whoever adds a DSP.
_OF_A_DSP = ("relevant_demand_mw", "min_load_mw", "max_hours")
_NEVER = (*Event.__struct_fields__, "type", "takes_listed_credits")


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
