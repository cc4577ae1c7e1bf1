"""What some formats look up in other files: the register, and the map of meters to facilities."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from wem_refunds.errors import UnreadableFileError


class Meter(NamedTuple):
    """One NMI in the map. `spans` has all its rows. The fields before `spans` are the first row's, or None."""

    facility: str
    is_dsp: bool | None
    channels: frozenset[str] | None
    spans: tuple[dict[str, Any], ...] = ()
    source: str = ""


class ListedFacility(NamedTuple):
    """A row of the operator's list of facilities."""

    participant: str
    participant_name: str
    facility_class: str
    source: str


class CreditsHeld(NamedTuple):
    """A row of the operator's capacity credits, without the years in which it held none."""

    participant_name: str
    mw_by_year: dict[int, Decimal]


@dataclass
class References:
    """The reference data gathered from all the files that were given together.

    `records` holds `facility` events of the default market, by facility and then `effective_from`. `lent` has, by
    facility, the events of a register that was given only as a reference, each with its source. `facilities`, `credits`
    and `with_obligations` come from the operator's public files, from which a register can be guessed.
    `facilities_are_lent` is set if `facilities.csv` was given only as a reference.
    """

    records: dict[str, dict[str, dict[str, Any]]] = field(default_factory=lambda: defaultdict(dict))
    meters: dict[str, Meter] = field(default_factory=dict)
    map_fault: UnreadableFileError | None = None
    lent: dict[str, list[tuple[str, dict[str, Any]]]] = field(default_factory=lambda: defaultdict(list))
    facilities: dict[str, ListedFacility] = field(default_factory=dict)
    facilities_source: str = ""
    facilities_are_lent: bool = False
    credits: dict[str, CreditsHeld] = field(default_factory=dict)
    with_obligations: list[Path] = field(default_factory=list)
    # Why a file that could have given the register did not.
    register_fault: UnreadableFileError | None = None

    def add_record(self, event: dict[str, Any]) -> None:
        by_start = self.records[event["facility"]]
        if event["revision"] >= by_start.get(event["effective_from"], event)["revision"]:
            by_start[event["effective_from"]] = event

    def records_of(self, facility: str) -> list[dict[str, Any]]:
        """The facility's records that are not retracted, in order of time."""
        return [event for _, event in sorted(self.records.get(facility, {}).items()) if not event.get("retracted")]

    def record_at(self, facility: str, stamp: str) -> dict[str, Any] | None:
        """The record in force at `stamp`, or the first record if none had begun."""
        records = self.records_of(facility)
        return next(
            (event for event in reversed(records) if event["effective_from"] <= stamp), records[0] if records else None
        )
