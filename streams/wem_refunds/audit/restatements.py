"""Summarises a restatement, which is a version that changed published results: its causes, and whose money moved."""

from collections.abc import Iterator
from itertools import chain, islice

import msgspec

from wem_refunds.audit.corrections import (
    INTERVAL_TYPES,
    OUTAGE_TYPES,
    Correction,
    interval_corrections,
    standing_corrections,
)
from wem_refunds.engine.affected_intervals import AffectedIntervals
from wem_refunds.engine.market import Market
from wem_refunds.rules.cents import to_dollars
from wem_refunds.rules.time import month_name

# These keep a checkpoint small.
_CAUSES_KEPT, _CAUSES_COUNTED, _CHANGES_KEPT = 5, 1_000, 200


class NetChange(msgspec.Struct):
    month: str
    participant: str
    change: str


class Restatement(msgspec.Struct):
    """Why published results changed, and by how much.

    `cause_count` stops at 1,000. `net_changes` are the largest, and include any new intervals of the same batch.
    """

    causes: list[str]
    cause_count: int
    net_changes: list[NetChange]


def describe_restatement(old: Market, new: Market, reach: AffectedIntervals) -> Restatement:
    rules = [f"the rules changed to {new.rules.fingerprint}"] if old.rules != new.rules else []
    causes = list(islice(chain(rules, _corrections(old, new)), _CAUSES_COUNTED))
    changes = []
    for month in reach.months:
        before, after = (settled.statements if (settled := market.settled(month)) else {} for market in (old, new))
        for code in before.keys() | after.keys():
            was, now = (statements[code].net_cents if code in statements else 0 for statements in (before, after))
            changes += [(month, code, now - was)] * (now != was)
    largest = sorted(changes, key=lambda change: (-abs(change[2]), change))[:_CHANGES_KEPT]
    net_changes = [NetChange(month_name(month), code, str(to_dollars(cents))) for month, code, cents in largest]
    return Restatement([str(cause)[:400] for cause in causes[:_CAUSES_KEPT]], len(causes), net_changes)


def revises_settlement(old: Market, new: Market) -> bool:
    """Whether a monthly input was corrected. That changes no interval's rows, so comparing rows would miss it."""
    return any(
        correction.was and "month" in correction.event for correction in standing_corrections(old.facts, new.facts)
    )


def _corrections(old: Market, new: Market) -> Iterator[Correction]:
    yield from standing_corrections(old.facts, new.facts)
    published_end = (old.facts.latest_metered or 0) + 1
    while published_end - 1 in old.held:
        published_end -= 1
    for name in sorted(INTERVAL_TYPES, key=lambda name: name not in OUTAGE_TYPES):
        yield from interval_corrections(old.facts, new.facts, name, range(published_end))
