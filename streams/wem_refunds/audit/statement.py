"""Explains one row of the `statements` table: a participant's refunds and rebate for a month."""

import numpy as np

from wem_refunds.audit.approximation import approximation_steps
from wem_refunds.audit.confidential import whose_are_missing
from wem_refunds.audit.interval import shortfall_step
from wem_refunds.audit.month_steps import MonthSteps, cap_formula, deficit_account, month_heading, require_price
from wem_refunds.audit.settlement import settlement_steps
from wem_refunds.audit.tree import NOTES, Step, dollars, number
from wem_refunds.audit.visibility import Holdings, holdings_of, require_own_statement
from wem_refunds.data_warnings.codes import Code
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import GroupName, SettledMonth
from wem_refunds.engine.months.totals import Account, Item
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time
from wem_refunds.rules.cents import to_dollars


def explain_statement(market: Market, participant: str, month: int, viewer: str | None = None) -> Step:
    require_own_statement(viewer, participant)
    holdings = holdings_of(market.facts.register, viewer)
    require_price(market, month)
    settled, name = market.settled(month), time.month_name(month)
    if settled is None or participant not in settled.statements:
        raise NoSuchRowError(f"{participant} has no statement for {name} in {market.code}: it has no results then")
    statement_steps = _StatementSteps(market, settled, participant, viewer)
    parts = [statement_steps.rebate(), statement_steps.charge("generators"), statement_steps.charge("dsps")]
    formula = "rebate {} - generation refund {} - DSP refund {}".format(*(dollars(part.value) for part in parts))
    net = Step("net", to_dollars(statement_steps.statement.net_cents), "$", "4.26.4", formula, steps=parts)
    steps = [
        net,
        *statement_steps.highest_refunds(holdings),
        statement_steps.cap_relief(),
        statement_steps.capacity_payment(),
        *settlement_steps(market, settled, participant, holdings),
        *approximation_steps(market, statement_steps.span),
    ]
    return month_heading(f"{participant}'s statement for {name} in {market.code}", settled, steps)


class _StatementSteps(MonthSteps):
    def __init__(self, market: Market, settled: SettledMonth, participant: str, viewer: str | None = None) -> None:
        super().__init__(market, settled, participant, viewer)
        self.statement = settled.statements[participant]

    def capacity_payment(self) -> Step:
        steps = list(map(self.payment, self.payments))
        cents = self.statement.capacity_payment_cents
        return Step(
            "capacity_payment", to_dollars(cents), "$", "4.29.1", "for the whole month, metered or not", None, steps
        ).marked(NOTES, when=any(map(self.is_by_year, self.payments)))

    def charge(self, name: GroupName) -> Step:
        group = self.statement.groups[name]
        steps = [
            Step(
                f"{code} deficit refund",
                number(capped.charge),
                "$",
                "4.26.1A",
                cap_formula(capped),
                None,
                self._deficit(name, code),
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
        return Step(column, to_dollars(group.charge_cents), "$", clause, cap_formula(group.capped), steps=steps)

    def highest_refunds(self, holdings: Holdings | None = None) -> list[Step]:
        """A step that says how high missing readings could raise the refunds. Empty if they could not."""
        if not (refunds := self.market.refund_ranges(self.settled.month).get(self.participant)):
            return []
        causes = (cause for day in self.market.checked_results(self.days) for cause in day.doubts)
        days = [cause for cause in causes if cause.code is Code.MISSING_READINGS]
        missing = sorted({code for day in days for code in day.facilities})
        whose = whose_are_missing(days, holdings)[1] if holdings else some_of(missing)
        formula = (
            f"against {dollars(to_dollars(refunds.now_cents))} now, with spare capacity at spare_min_mw, "
            f"since readings are missing from {whose}"
        )
        return [Step("refunds could be as high as", to_dollars(refunds.highest_cents), "$", formula=formula)]

    def cap_relief(self) -> Step:
        steps = [
            Step(name, to_dollars(group.relief_cents), "$", "", f"{dollars(group.before_caps)} before caps")
            for name, group in self.statement.groups.items()
            if group.relief_cents
        ]
        formula = "refunds before the annual caps, less what was charged"
        return Step("cap_relief", to_dollars(self.statement.relief_cents), "$", "4.26.3", formula, steps=steps)

    def rebate(self) -> Step:
        statements, amounts = self.settled.statements.values(), self.settled.totals.amounts
        pool = to_dollars(sum(statement.refund_cents + statement.relief_cents for statement in statements))
        everyone = sum(s.summed_rebates for s in statements) + amounts.get(Account("unallocated"), 0)
        formula = (
            f"the month's pool {dollars(pool)} x {dollars(self.statement.summed_rebates)} / {dollars(everyone)}, "
            "with odd cents by largest remainder"
        )
        steps = self._by_facility("rebate", "rebates")
        return Step("rebate", to_dollars(self.statement.rebate_cents), "$", "4.26.4", formula, steps=steps)

    def _by_facility(self, item: Item, label: str) -> list[Step]:
        return [
            Step(f"{account.facility} {label}", number(amount), "$", steps=self.by_day(account))
            for account, amount in sorted(self.settled.totals.amounts.items())
            if account[:2] == (item, self.participant)
        ]

    def _deficit(self, group: GroupName, code: str) -> list[Step]:
        account = deficit_account(self.participant, group, code)
        total = number(self.settled.totals.amounts[account])
        return [
            Step("interval refunds", total, "$", "4.26.1A(a)", "rate x deficit", steps=self.by_day(account)),
            *self.deficit_causes(code, group),
        ]

    def _shortfalls(self) -> list[Step]:
        grids = map(self.market.grid, self.market.spans(self.days))
        return [
            shortfall_step(money, index)
            for money in (IntervalAmounts(grid) for grid in grids if grid)
            for index in np.flatnonzero(money.shortfalls.refund > 0).tolist()
            if money.shortfalls.participants[index] == self.participant
        ]
