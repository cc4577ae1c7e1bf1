"""One facility's share of the refunds on its owner's monthly statement."""

from dataclasses import dataclass

from wem_refunds.engine.months.statements import Group, Payee, SettledMonth
from wem_refunds.engine.months.totals import Account


@dataclass(frozen=True)
class Charge:
    """A facility's refunds for a month.

    `refund` is the deficit refund after the facility's annual cap. `dsp_refund` is subject only to the group's cap.
    """

    refund_before_cap: float
    refund: float
    dsp_refund: float
    group: Group

    @property
    def group_cap_binds(self) -> bool:
        return self.group.capped.charge < self.group.capped.amount

    @property
    def charged(self) -> float:
        """The amount after the group's cap. The rules do not split a capped charge, so it is shared in proportion."""
        due, capped = self.refund + self.dsp_refund, self.group.capped
        return due * capped.charge / capped.amount if self.group_cap_binds else due


def charge_of(settled: SettledMonth, payee: Payee) -> Charge:
    statement = settled.statements.get(payee.participant)
    group = statement.groups[payee.group] if statement else Group()
    deficit = group.facilities.get(payee.facility)
    shortfall = settled.totals.amounts.get(Account("dsp_shortfall", payee.participant, payee.facility), 0)
    before, after = (deficit.amount, deficit.charge) if deficit else (0, 0)
    return Charge(before, after, shortfall if payee.group == "dsps" else 0, group)
