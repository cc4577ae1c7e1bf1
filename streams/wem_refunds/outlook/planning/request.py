"""Validate the outage that is to be planned, against the register and the latest results."""

from dataclasses import dataclass
from math import isfinite

import numpy as np

from wem_refunds.audit.visibility import ALWAYS, holdings_of, may_see
from wem_refunds.engine.checks.warning_messages import period
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.layouts import OUTAGE_KINDS
from wem_refunds.errors import BadQuestionError, NoSuchRowError
from wem_refunds.rules.arrays import MILLION, millionths
from wem_refunds.rules.time import INTERVALS_PER_DAY

MOST_DAYS_OF_STARTS = 400
MOST_DAYS_OUT = 366


@dataclass(frozen=True)
class Request:
    """A validated outage to plan, with the range of its possible starts.

    `column` and `owner` are numbers in the register. `length` counts intervals, and all `starts` are after `now`.
    """

    facility: str
    column: int
    participant: str
    owner: int
    kind: str
    size_w: int
    is_whole: bool
    length: int
    starts: range
    now: int | None
    notes: tuple[str, ...]

    @property
    def is_forced(self) -> bool:
        return self.kind == "forced"

    @property
    def intervals(self) -> range:
        """Those that the outage covers for some start."""
        return range(self.starts.start, self.starts[-1] + self.length)


def checked_request(
    market: Market, facility: str, hours: float, first: int, last: int, mw: float | None, kind: str, viewer: str | None
) -> Request:
    check_figures(hours, first, last, mw, kind)
    register, now, notes = market.facts.register, market.now(), []
    if holdings := holdings_of(register, viewer):
        holdings.require(facility, ALWAYS, period(first, last))
    elif facility not in register.facility_numbers:
        raise NoSuchRowError(f"{market.code} has no facility {facility}")
    if now is not None and first <= now:
        latest = f"the last results are {period(now, now)}"
        if last <= now:
            raise BadQuestionError(f"those starts are all in the past: {latest}. `cost` says what a past outage cost")
        notes.append(f"Starts in the past are left out: {latest}.")
        first = now + 1
    if holdings:
        holdings.require(facility, range(first, last + 1), period(first, last))

    column = register.facility_numbers[facility]
    records = register.record_of(np.array(column), np.arange(first, last + 1))
    held = [register.records[n] for n in dict.fromkeys(records[register.holder[records]].tolist())]
    held = [record for record in held if may_see(viewer, record.participant)]
    if not held:
        raise BadQuestionError(
            f"{facility} has no Capacity Credits {period(first, last)}, so it has no refunds or rebates"
        )
    participant = held[0].participant
    if held[0].kind == "dsp":
        raise BadQuestionError(
            f"{facility} is a demand side programme. Its refunds and rebates follow its load and its dispatch, "
            "and an outage changes neither"
        )
    if held[0].kind == "non_scheduled":
        notes.append(
            f"{facility} is non-scheduled. It earns no rebates, adds nothing to spare capacity and refunds nothing "
            "for an outage, so every start is free. What its lost output does to the factor is not counted."
        )

    while_held = records[register.participant[records] == register.participant_numbers[participant]]
    whole_w = int(np.maximum(register.credits_w, register.capacity_w)[while_held].max())
    if mw is not None and mw > whole_w / MILLION:
        notes.append(f"{facility} counts for {whole_w / MILLION:,g} MW, so that is taken out, and not {mw:,g} MW.")
    size_w = whole_w if mw is None else int(millionths(min(mw, whole_w / MILLION)))
    owner, starts = register.participant_numbers[participant], range(first, last + 1)
    is_whole, length = size_w == whole_w, round(2 * hours)
    return Request(facility, column, participant, owner, kind, size_w, is_whole, length, starts, now, tuple(notes))


def check_figures(hours: float, first: int, last: int, mw: float | None, kind: str) -> None:
    if kind not in OUTAGE_KINDS:
        raise BadQuestionError(f"kind must be one of {', '.join(OUTAGE_KINDS)}, not {kind[:40]!r}")
    if not 0 < hours <= 24 * MOST_DAYS_OUT or hours % 0.5:
        raise BadQuestionError(f"hours must be whole or half hours, from 0.5 to {24 * MOST_DAYS_OUT:,}, not {hours}")
    if mw is not None and not (isfinite(mw) and mw >= 1 / MILLION):
        raise BadQuestionError(f"mw must be above 0, not {mw}. Leave it out for the whole facility")
    if last < first:
        raise BadQuestionError("the period ends before it starts: `to` must not be before `from`")
    if last - first >= MOST_DAYS_OF_STARTS * INTERVALS_PER_DAY:
        raise BadQuestionError(f"plan at most {MOST_DAYS_OF_STARTS} days of starts at a time")
