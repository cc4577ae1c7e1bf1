"""Compare two outcomes: each participant's gain or loss, and the caveats."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from wem_refunds.rules.cents import to_dollars
from wem_refunds.whatif.outcome import Outcome


@dataclass(frozen=True)
class Side:
    """One side of a comparison, A or B: its rule set's name, title and assumptions, and its outcome."""

    name: str
    title: str
    assumed: list[str]
    outcome: Outcome


class Gain(NamedTuple):
    """A participant's rebates less its refunds, under each side."""

    participant: str
    a: Decimal
    b: Decimal
    gain: Decimal


def gains(a: Outcome, b: Outcome) -> list[Gain]:
    """Each participant's gain, ordered from the greatest gain under B to the greatest loss."""
    cents = ((code, a.net_cents.get(code, 0), b.net_cents.get(code, 0)) for code in {*a.net_cents, *b.net_cents})
    found = (
        Gain(code, to_dollars(before), to_dollars(after), to_dollars(after - before)) for code, before, after in cents
    )
    return sorted(found, key=lambda gain: (-gain.gain, gain.participant))


def caveats(a: Side, b: Side) -> list[str]:
    notes = [f"Assumed in {label}: {note}" for label, side in (("A", a), ("B", b)) for note in side.assumed]
    if months := sorted({*a.outcome.unpriced_months, *b.outcome.unpriced_months}):
        notes.append(f"These months have no price, and so no money: {', '.join(months)}.")
    if count := max(a.outcome.provisional_intervals, b.outcome.provisional_intervals):
        notes.append(f"{count:,} intervals are provisional: they lack a reading.")
    return notes
