"""Explains one facility's amounts for a month. No table publishes them, and they are not rounded to cents."""

from math import fsum
from typing import Any

import numpy as np

from wem_refunds.audit.approximation import approximation_steps
from wem_refunds.audit.charges import charge_of
from wem_refunds.audit.month_steps import MonthSteps, cap_formula, deficit_account, month_heading, require_price
from wem_refunds.audit.tree import NOTES, Step, dollars, number
from wem_refunds.audit.visibility import holdings_of, may_see
from wem_refunds.data_warnings.finding import counted
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import GroupName, Payee, SettledMonth
from wem_refunds.engine.months.totals import Account
from wem_refunds.engine.tables import MONTHS
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time

AMOUNTS = ("refund_before_cap", "refund", "dsp_refund", "charged", "rebate", "net", "capacity_payment")
_GROUPS: tuple[GroupName, ...] = ("generators", "dsps")


def facility_month_row(market: Market, code: str, month: int, viewer: str | None = None) -> dict[str, Any] | None:
    """The facility's amounts, in total and by owner. A `viewer` gets only the time in which it was the owner."""
    settled = market.settled(month)
    owners = _owners(market, settled, code, viewer) if settled else []
    if not any(owner.results for owner in owners):
        return None
    published = market.month_rows([month])[MONTHS].row(0, named=True)
    return {
        "market": market.code,
        "month": time.month_name(month),
        "facility": code,
        "status": published["status"],
        "warm": published["warm"],
        **{name: _total(owners, name) for name in AMOUNTS},
        "owners": [
            {"participant": owner.participant} | {name: _total([owner], name) for name in AMOUNTS} for owner in owners
        ],
    }


def explain_facility_month(market: Market, code: str, month: int, viewer: str | None = None) -> Step:
    if holdings := holdings_of(market.facts.register, viewer):
        holdings.require(code, time.intervals_of_month(month), f"in {time.month_name(month)}")
    if code not in market.facts.register.facility_numbers:
        raise NoSuchRowError(f"{code} has no record in the market {market.code}")
    require_price(market, month)
    settled, name = market.settled(month), time.month_name(month)
    if settled is None:
        raise NoSuchRowError(f"{name} has no results in {market.code}: no facility has a reading in it")
    owners = _owners(market, settled, code, viewer)
    if not any(owner.results for owner in owners):
        when = f"the intervals of {name} that have results" if owners else name
        raise NoSuchRowError(f"{code} holds no Capacity Credits{f' for {viewer}' if viewer else ''} in {when}")
    caveat = approximation_steps(market, time.intervals_of_month(month))
    if len(owners) == 1:
        return month_heading(
            f"{code} in {name} in {market.code}, held by {owners[0].participant}",
            settled,
            [*owners[0].steps(), *caveat],
        )
    totals = [Step(name, _total(owners, name), "$", formula="the sum over its owners") for name in AMOUNTS]
    return month_heading(
        f"{code} in {name} in {market.code}", settled, [*totals, *(owner.heading() for owner in owners), *caveat]
    )


class _MonthUnderOwner(MonthSteps):
    """A facility's month under one participant. If its kind changed, it was in both of that participant's groups."""

    def __init__(
        self, market: Market, settled: SettledMonth, participant: str, code: str, viewer: str | None = None
    ) -> None:
        super().__init__(market, settled, participant, viewer)
        self.code = code
        groups = [group for group in _GROUPS if self.payments_for(code, group)]
        self.terms = [term for group in groups for term in self.payments_for(code, group)]
        self.charges = {group: charge_of(settled, Payee(participant, group, code)) for group in groups}
        self.held = sorted(interval for term in self.terms for interval in self.intervals_held(term))
        metered = np.intersect1d(market.facts.metered_intervals(self.days), self.held)
        self.results = len(set(metered.tolist()) - market.held)
        self.amounts = {"capacity_payment": fsum(term.amount for term in self.terms)}
        if self.results:
            for name in ("refund_before_cap", "refund", "dsp_refund", "charged"):
                self.amounts[name] = fsum(getattr(charge, name) for charge in self.charges.values())
            self.amounts["rebate"] = settled.totals.amounts.get(Account("rebate", participant, code), 0)
            self.amounts["net"] = self.amounts["rebate"] - self.amounts["charged"]

    def heading(self) -> Step:
        period = f"from {time.stamp(self.held[0])} to {time.stamp(self.held[-1])}; {self.results:,} have results"
        held = counted(len(self.held), "interval")
        return Step(f"held by {self.participant}", held, formula=period, steps=self.steps())

    def steps(self) -> list[Step]:
        payment = self._step(
            "capacity_payment", "4.29.1", "for all the time held, metered or not", list(map(self.payment, self.terms))
        ).marked(NOTES, when=any(map(self.is_by_year, self.terms)))
        if not self.results:
            return [self._step("net", "4.26.4", "none of these intervals has results", []), payment]
        days = self.by_day(Account("rebate", self.participant, self.code))
        rebate = self._step("rebate", "4.26.6", "the sum over its intervals", days)
        formula = f"rebate {dollars(self.amounts['rebate'])} - charged {dollars(self.amounts['charged'])}"
        return [self._step("net", "4.26.4", formula, [rebate, self._charged()]), payment]

    def _charged(self) -> Step:
        steps, formula = [self._refund()], "its refunds, within the cap of its owner's group"
        if "dsps" in self.charges:
            days = self.by_day(Account("dsp_shortfall", self.participant, self.code))
            steps.append(self._step("dsp_refund", "4.26.3A", "for falling short when dispatched", days))
        for group, charge in self.charges.items():
            if charge.group_cap_binds:
                capped, whose = charge.group.capped, "DSPs" if group == "dsps" else group
                title = f"charge on all {self.participant}'s {whose}"
                steps.append(Step(title, number(capped.charge), "$", "", cap_formula(capped)))
                formula = "its part of the group's capped charge, in proportion to refunds; the rules do not split it"
        return self._step("charged", "4.26.3A" if "dsps" in self.charges else "4.26.3", formula, steps)

    def _refund(self) -> Step:
        days, causes, caps = [], [], []
        for group, charge in self.charges.items():
            if capped := charge.group.facilities.get(self.code):
                days += self.by_day(deficit_account(self.participant, group, self.code))
                causes += self.deficit_causes(self.code, group)
                caps.append(cap_formula(capped))
        before = self._step("refund_before_cap", "4.26.1A(a)", "rate x deficit", days)
        return self._step("refund", "4.26.1A", " + ".join(caps), [before, *causes])

    def _step(self, name: str, clause: str, formula: str, steps: list[Step]) -> Step:
        return Step(name, _total([self], name), "$", clause, formula, steps=steps)


def _owners(market: Market, settled: SettledMonth, code: str, viewer: str | None) -> list[_MonthUnderOwner]:
    """The participants for whom the facility held credits in the month, earliest first."""
    participants = {record.participant for record in market.facts.register.records if record.facility == code}
    owners = (
        _MonthUnderOwner(market, settled, participant, code, viewer)
        for participant in participants
        if may_see(viewer, participant)
    )
    return sorted((owner for owner in owners if owner.held), key=lambda owner: owner.held[0])


def _total(owners: list[_MonthUnderOwner], name: str) -> float | None:
    """One amount summed over the owners. None, rather than 0, if no owner's intervals have results."""
    known = [owner.amounts[name] for owner in owners if name in owner.amounts]
    return number(fsum(known)) if known else None
