"""One `statements` row, explained."""

import numpy as np

from wem_refunds.audit import evidence
from wem_refunds.audit.interval import shortfall_step
from wem_refunds.audit.settlement import event_step, settlement_steps
from wem_refunds.audit.tree import Step, number, shown
from wem_refunds.engine.market import Market
from wem_refunds.engine.money import Money
from wem_refunds.engine.statements import GroupName, SettledMonth
from wem_refunds.engine.totals import Account, Item
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time
from wem_refunds.rules.caps import Capped
from wem_refunds.rules.cents import to_dollars


def explain_statement(market: Market, participant: str, month: int) -> Step:
    year, name = time.capacity_year_of(month), time.month_name(month)
    if year not in market.facts.prices:
        raise NoSuchRowError(f"{name} has no statements: {market.code} has no price for Capacity Year {year}")
    settled = market.settled(month)
    if settled is None or participant not in settled.statements:
        raise NoSuchRowError(f"{participant} has no statement for {name} in {market.code}: it has no results then")
    own = _StatementSteps(market, settled, participant)
    parts = [own.rebate(), own.charge("generators"), own.charge("dsps")]
    formula = "rebate {} - generation refund {} - DSP refund {}".format(*(shown(part.value) for part in parts))
    net = Step("net", to_dollars(own.statement.net_cents), "$", "4.26.4", formula, steps=parts)
    totals = settled.totals
    coverage = (
        f"{totals.intervals:,} of {len(time.intervals_of_month(month)):,} intervals have results, "
        f"{totals.provisional:,} of them provisional"
    )
    status = "complete" if settled.complete else "provisional"
    steps = [net, own.cap_relief(), own.capacity_payment(), *settlement_steps(market, settled, participant)]
    return Step(f"{participant}'s statement for {name} in {market.code}", status, formula=coverage, steps=steps)


class _StatementSteps:
    def __init__(self, market: Market, settled: SettledMonth, participant: str) -> None:
        self.market, self.settled, self.participant = market, settled, participant
        self.statement = settled.statements[participant]
        self.span = time.intervals_of_month(settled.month)
        self.days = market.metered_days_in(time.days_of_month(settled.month))

    def capacity_payment(self) -> Step:
        payments = self.market.payments(time.capacity_year_of(self.settled.month))
        steps = [
            Step(
                self.market.facts.register.records[record].facility,
                number(amount),
                "$",
                formula=f"credits x {shown(price)} / 12 x {intervals:,} / {len(self.span):,} intervals"
                + ", with the special price on the credits that it covers" * bool(special),
                steps=[evidence.record_step(self.market.facts, record), *([event_step(special)] if special else [])],
            )
            for record, intervals, price, special, amount in payments.terms.get(
                (self.settled.month, self.participant), []
            )
        ]
        cents = self.statement.capacity_payment_cents
        return Step(
            "capacity_payment", to_dollars(cents), "$", "4.29.1", "for the whole month, metered or not", None, steps
        )

    def charge(self, name: GroupName) -> Step:
        group = self.statement.groups[name]
        deficit: Item = "generator_deficit" if name == "generators" else "dsp_deficit"
        steps = [
            Step(
                f"{code} deficit refund",
                number(capped.charge),
                "$",
                "4.26.1A",
                _cap(capped),
                None,
                self._deficit(deficit, code),
            )
            for code, capped in group.facilities.items()
        ]
        if name == "generators":
            column, clause = "generation_refund", "4.26.3"
            if group.shortfall_refunds:
                steps.append(Step("shortfall refunds", number(group.shortfall_refunds), "$", steps=self._shortfalls()))
        else:
            column, clause = "dsp_refund", "4.26.3A"
            steps += self._by_facility("dsp_shortfall", "DSP refund")
        return Step(column, to_dollars(group.charge_cents), "$", clause, _cap(group.capped), steps=steps)

    def cap_relief(self) -> Step:
        steps = [
            Step(name, to_dollars(group.relief_cents), "$", "", f"{shown(number(group.before_caps))} before caps")
            for name, group in self.statement.groups.items()
            if group.relief_cents
        ]
        formula = "refunds before the annual caps, less what was charged"
        return Step("cap_relief", to_dollars(self.statement.relief_cents), "$", "4.26.3", formula, steps=steps)

    def rebate(self) -> Step:
        statements, amounts = self.settled.statements.values(), self.settled.totals.amounts
        pool = to_dollars(sum(statement.refund_cents + statement.relief_cents for statement in statements))
        everyone = number(sum(s.summed_rebates for s in statements) + amounts.get(Account("unallocated"), 0))
        formula = (
            f"the month's pool {shown(pool)} x {shown(number(self.statement.summed_rebates))} / {shown(everyone)}, "
            "with odd cents by largest remainder"
        )
        steps = self._by_facility("rebate", "rebates")
        return Step("rebate", to_dollars(self.statement.rebate_cents), "$", "4.26.4", formula, steps=steps)

    def _by_facility(self, item: Item, label: str) -> list[Step]:
        return [
            Step(f"{account.facility} {label}", number(amount), "$", steps=self._by_day(account))
            for account, amount in sorted(self.settled.totals.amounts.items())
            if account[:2] == (item, self.participant)
        ]

    def _by_day(self, account: Account) -> list[Step]:
        amounts = ((day, self.market.totals([day]).amounts.get(account)) for day in self.days)
        return [Step(f"Trading Day {time.date_of(day)}", number(amount), "$") for day, amount in amounts if amount]

    def _deficit(self, item: Item, code: str) -> list[Step]:
        facts, first, last = self.market.facts, self.span[0], self.span[-1]
        facility, account = facts.register.facility_numbers[code], Account(item, self.participant, code)
        causes = [evidence.record_step(facts, r) for r, _ in evidence.records_between(facts, facility, first, last)]
        causes += [evidence.run_step(*run) for run in evidence.forced_runs(facts, facility, first, last)]
        total = number(self.settled.totals.amounts[account])
        return [
            Step("interval refunds", total, "$", "4.26.1A(a)", "rate x deficit", steps=self._by_day(account)),
            *causes,
        ]

    def _shortfalls(self) -> list[Step]:
        grids = map(self.market.grid, self.market.spans(self.days))
        return [
            shortfall_step(money, index)
            for money in (Money(grid) for grid in grids if grid)
            for index in np.flatnonzero(money.shortfalls.refund > 0).tolist()
            if money.shortfalls.participants[index] == self.participant
        ]


def _cap(capped: Capped) -> str:
    amount, paid, earlier = (shown(number(value)) for value in capped)
    return f"min({amount}, the year's payments {paid} - earlier months' charges {earlier})"
