"""What some formats must borrow from other files: the register, and the map of meters to facilities."""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from wem_refunds.errors import UnreadableFileError


class Meter(NamedTuple):
    """`spans` has every row that the map gives a meter. The fields before it are the first row's, or None."""

    facility: str
    is_dsp: bool | None
    channels: frozenset[str] | None
    spans: tuple[dict[str, Any], ...] = ()
    source: str = ""


class Listed(NamedTuple):
    """A row of the operator's list of facilities."""

    participant: str
    participant_name: str
    facility_class: str
    source: str


class Held(NamedTuple):
    """A row of the operator's capacity credits, without the years in which it held none."""

    participant_name: str
    mw_by_year: dict[int, Decimal]


@dataclass
class References:
    """`records` holds `facility` events of the default market, by facility and then `effective_from`.

    `lent` has, by facility, those of a register that is only consulted, each with its source. The rest is from the
    operator's public files, of which a register can be made.
    """

    records: dict[str, dict[str, dict[str, Any]]] = field(default_factory=lambda: defaultdict(dict))
    meters: dict[str, Meter] = field(default_factory=dict)
    map_fault: UnreadableFileError | None = None
    lent: dict[str, list[tuple[str, dict[str, Any]]]] = field(default_factory=lambda: defaultdict(list))
    facilities: dict[str, Listed] = field(default_factory=dict)
    facilities_source: str = ""
    facilities_are_lent: bool = False
    credits: dict[str, Held] = field(default_factory=dict)
    with_obligations: list[Path] = field(default_factory=list)
    # Why a file that could have given the register did not.
    register_fault: UnreadableFileError | None = None

    def add_record(self, event: dict[str, Any]) -> None:
        own = self.records[event["facility"]]
        if event["revision"] >= own.get(event["effective_from"], event)["revision"]:
            own[event["effective_from"]] = event

    def records_of(self, facility: str) -> list[dict[str, Any]]:
        """In order of time."""
        return [event for _, event in sorted(self.records.get(facility, {}).items()) if not event.get("retracted")]

    def record_at(self, facility: str, stamp: str) -> dict[str, Any] | None:
        """The record in force then; before the first, the first."""
        own = self.records_of(facility)
        return next((event for event in reversed(own) if event["effective_from"] <= stamp), own[0] if own else None)
