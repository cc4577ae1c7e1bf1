"""Participants' monthly statements: capacity payments, refunds after the annual caps, and rebates."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import groupby
from math import fsum
from operator import itemgetter
from typing import Literal, NamedTuple

import numpy as np

from wem_refunds.engine.months.inputs import monthly_facts
from wem_refunds.engine.months.totals import Account, Item, Totals
from wem_refunds.engine.store.facts import Facts
from wem_refunds.events import SpecialPrice
from wem_refunds.rules import caps, reformed
from wem_refunds.rules.arrays import MILLION
from wem_refunds.rules.caps import Capped
from wem_refunds.rules.cents import share_cents, to_cents
from wem_refunds.rules.parameters import Rules
from wem_refunds.rules.time import INTERVALS_PER_DAY, days_of_month, intervals_of_month, months_of_year

GroupName = Literal["generators", "dsps"]
GROUP_OF_ITEM: dict[Item, GroupName] = {
    "generator_deficit": "generators",
    "participant_shortfall": "generators",
    "dsp_deficit": "dsps",
    "dsp_shortfall": "dsps",
}


class Payee(NamedTuple):
    """What an annual cap applies to: a participant's group, or one facility within it."""

    participant: str
    group: GroupName
    facility: str = ""


class Payment(NamedTuple):
    """The capacity payment that one facility record earns in one month.

    `special` is the Special Price Arrangement that covers some of its credits, if any. `priced_intervals` is how many
    intervals earn a twelfth of the year's price.
    """

    record: int
    intervals: int
    price_per_mw_year: float
    special: SpecialPrice | None
    amount: float
    priced_intervals: int = 0


class Payments:
    """Capacity payments over one Capacity Year, for every interval whether metered or not.

    `monthly` is by month and participant, and `yearly` gives the annual caps. `month_shares` are how many twelfths of
    the year's price each month earns.
    """

    def __init__(self, facts: Facts, capacity_year: int, rules: Rules | None = None) -> None:
        register = facts.register
        prices = facts.all_prices.by_record(register, capacity_year)
        terms: dict[tuple[int, str], list[Payment]] = defaultdict(list)
        yearly: dict[Payee, list[float]] = defaultdict(list)
        self.month_shares: dict[int, float] = defaultdict(float)
        for month, span, priced_intervals in _priced_alike(capacity_year, rules):
            self.month_shares[month] += len(span) / priced_intervals
            special_prices = monthly_facts(facts, month).special_prices
            held = np.minimum(register.stop, span.stop) - np.maximum(register.start, span.start)
            for number in np.flatnonzero(register.holder & (held > 0)).tolist():
                record, price, intervals = register.records[number], float(prices[number]), int(held[number])
                credits_mw = int(register.credits_w[number]) / MILLION
                special = special_prices.get(record.facility)
                special = special if special and special.participant == record.participant else None
                premium = (
                    caps.special_price_premium(credits_mw, price, special.credits_mw, special.price_per_mw_year)
                    if special
                    else 0
                )
                amount = caps.capacity_payment(credits_mw, price, premium, intervals, priced_intervals)
                group: GroupName = "dsps" if record.kind == "dsp" else "generators"
                terms[month, record.participant].append(
                    Payment(number, intervals, price, special, amount, priced_intervals)
                )
                yearly[Payee(record.participant, group)].append(amount)
                yearly[Payee(record.participant, group, record.facility)].append(amount)
        self.terms = dict(terms)
        self.monthly = {key: fsum(term.amount for term in payments) for key, payments in terms.items()}
        self.yearly = {payee: fsum(amounts) for payee, amounts in yearly.items()}


def _priced_alike(capacity_year: int, rules: Rules | None) -> Iterator[tuple[int, range, int]]:
    """Each month's intervals, split where the price of an interval changes: (month, intervals, priced_intervals)."""
    for month in months_of_year(capacity_year):
        if rules is None:
            yield month, intervals_of_month(month), len(intervals_of_month(month))
            continue
        stretches = rules.stretches(days_of_month(month))
        priced = [(reformed.intervals_to_a_months_price(month, parameters), days) for days, parameters in stretches]
        for count, alike in groupby(priced, itemgetter(0)):
            days = [days for _, days in alike]
            yield month, range(days[0].start * INTERVALS_PER_DAY, days[-1].stop * INTERVALS_PER_DAY), count


@dataclass
class Group:
    """A participant's generators, or its DSPs, in one month."""

    facilities: dict[str, Capped] = field(default_factory=dict)
    shortfall_refunds: float = 0
    capped: Capped = field(default=Capped(0, 0, 0))

    @property
    def before_caps(self) -> float:
        return caps.group_refund(self.shortfall_refunds, (facility.amount for facility in self.facilities.values()))

    @property
    def charge_cents(self) -> int:
        return to_cents(self.capped.charge)

    @property
    def relief_cents(self) -> int:
        return caps.cap_relief_cents(self.before_caps, self.capped.charge)


@dataclass
class Statement:
    """One participant's statement for one month."""

    capacity_payment_cents: int
    groups: dict[GroupName, Group] = field(default_factory=lambda: {"generators": Group(), "dsps": Group()})
    summed_rebates: float = 0
    rebate_cents: int = 0

    @property
    def refund_cents(self) -> int:
        return sum(group.charge_cents for group in self.groups.values())

    @property
    def relief_cents(self) -> int:
        return sum(group.relief_cents for group in self.groups.values())

    @property
    def net_cents(self) -> int:
        return caps.net_cents(self.rebate_cents, self.refund_cents)


@dataclass
class SettledMonth:
    """All of a month's statements, sorted by participant. `charged_to_date` is for the year, including this month."""

    month: int
    totals: Totals
    statements: dict[str, Statement]
    charged_to_date: Mapping[Payee, float]
    unallocated_cents: int

    @property
    def complete(self) -> bool:
        return self.totals.intervals == len(intervals_of_month(self.month)) and not self.totals.provisional


def settle_month(month: int, totals: Totals, payments: Payments, earlier: Mapping[Payee, float]) -> SettledMonth:
    """Apply the annual caps, and share out the rebates. `earlier` is what the year's earlier months charged."""
    statements = {
        participant: Statement(to_cents(payments.monthly.get((month, participant), 0)))
        for participant in sorted(totals.participants)
    }
    charged = dict(earlier)

    def cap(payee: Payee, amount: float) -> Capped:
        capped = Capped(amount, payments.yearly.get(payee, 0), earlier.get(payee, 0))
        charged[payee] = capped.charged_earlier + capped.charge
        return capped

    for (item, participant, facility), amount in sorted(totals.amounts.items()):
        if item == "rebate":
            statements[participant].summed_rebates += amount
        elif item in ("generator_deficit", "dsp_deficit"):
            name = GROUP_OF_ITEM[item]
            statements[participant].groups[name].facilities[facility] = cap(Payee(participant, name, facility), amount)
        elif item != "unallocated":
            statements[participant].groups[GROUP_OF_ITEM[item]].shortfall_refunds += amount
    for participant, statement in statements.items():
        for name, group in statement.groups.items():
            amount = caps.group_refund(group.shortfall_refunds, (capped.charge for capped in group.facilities.values()))
            group.capped = cap(Payee(participant, name), amount)

    pool_cents = sum(
        caps.rebate_pool_cents(statement.refund_cents, statement.relief_cents) for statement in statements.values()
    )
    weights = [statement.summed_rebates for statement in statements.values()]
    *rebates, unallocated = share_cents(pool_cents, [*weights, totals.amounts.get(Account("unallocated"), 0)])
    for statement, cents in zip(statements.values(), rebates, strict=True):
        statement.rebate_cents = cents
    return SettledMonth(month, totals, statements, charged, unallocated)
