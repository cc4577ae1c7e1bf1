"""Add up interval amounts by Trading Day, and days by month. Monthly statements are made from these totals."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import fsum
from typing import Literal, NamedTuple

import numpy as np

from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.rules.time import INTERVALS_PER_DAY

Item = Literal["generator_deficit", "dsp_deficit", "dsp_shortfall", "participant_shortfall", "rebate", "unallocated"]


class Account(NamedTuple):
    """What a total is of: one kind of amount, for one participant and facility where those apply."""

    item: Item
    participant: str = ""
    facility: str = ""


@dataclass
class Totals:
    """Dollars before the annual caps, over a day or longer, with counts of all and of provisional intervals."""

    intervals: int = 0
    provisional: int = 0
    participants: set[str] = field(default_factory=set)
    amounts: dict[Account, float] = field(default_factory=dict)


def combined(parts: Iterable[Totals]) -> Totals:
    whole = Totals()
    terms: dict[Account, list[float]] = defaultdict(list)
    for part in parts:
        whole.intervals += part.intervals
        whole.provisional += part.provisional
        whole.participants |= part.participants
        for account, amount in part.amounts.items():
            terms[account].append(amount)
    whole.amounts = {account: fsum(amounts) for account, amounts in terms.items()}
    return whole


def totals_by_day(money: IntervalAmounts) -> dict[int, Totals]:
    """A day is always added up whole and in time order, so its totals do not depend on how its facts were batched."""
    grid, register = money.grid, money.grid.register
    day_numbers, day_of_row = np.unique(grid.intervals // INTERVALS_PER_DAY, return_inverse=True)
    counts, provisional = np.bincount(day_of_row), np.bincount(day_of_row, grid.provisional)
    days = [Totals(int(count), int(lacking)) for count, lacking in zip(counts, provisional, strict=True)]
    if money.market_price is None:
        return dict(zip(day_numbers.tolist(), days, strict=True))

    used, place = np.unique(grid.records, return_inverse=True)
    cells = (day_of_row[:, None] * len(used) + place.reshape(grid.records.shape)).ravel()
    refund, dsp_refund, rebate, held = (
        np.bincount(cells, np.broadcast_to(values, grid.shape).ravel(), len(days) * len(used))
        for values in (money.refund, money.dsp_refund, money.rebate, grid.holder)
    )
    records = [register.records[number] for number in used.tolist()]
    for cell in np.flatnonzero(held).tolist():
        days[cell // len(used)].participants.add(records[cell % len(used)].participant)

    def add(day: int, account: Account, amount: float) -> None:
        if amount:
            days[day].amounts[account] = days[day].amounts.get(account, 0) + amount

    for cell in np.flatnonzero(refund + dsp_refund + rebate).tolist():
        day, record = cell // len(used), records[cell % len(used)]
        deficit: Item = "dsp_deficit" if record.kind == "dsp" else "generator_deficit"
        if refund[cell] or dsp_refund[cell]:
            add(day, Account(deficit, record.participant, record.facility), float(refund[cell]))
            add(day, Account("dsp_shortfall", record.participant, record.facility), float(dsp_refund[cell]))
        add(day, Account("rebate", record.participant, record.facility), float(rebate[cell]))

    shortfalls = money.shortfalls
    for day, participant, amount in zip(
        day_of_row[shortfalls.row].tolist(), shortfalls.participants, shortfalls.refund.tolist(), strict=True
    ):
        days[day].participants.add(participant)
        add(day, Account("participant_shortfall", participant), amount)
    for day, amount in enumerate(np.bincount(day_of_row, money.unallocated).tolist()):
        add(day, Account("unallocated"), amount)
    return dict(zip(day_numbers.tolist(), days, strict=True))
