"""The steps that a statement and a facility's month share."""

from wem_refunds.audit import evidence
from wem_refunds.audit.settlement import event_step
from wem_refunds.audit.tree import Step, dollars, number, shown
from wem_refunds.engine.market import Market
from wem_refunds.engine.statements import GroupName, Payment, SettledMonth
from wem_refunds.engine.totals import Account
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import time
from wem_refunds.rules.caps import Capped


def require_price(market: Market, month: int) -> None:
    if (year := time.capacity_year_of(month)) not in market.facts.prices:
        raise NoSuchRowError(
            f"{time.month_name(month)} has no statements: {market.code} has no price for Capacity Year {year}"
        )


def month_heading(title: str, settled: SettledMonth, steps: list[Step]) -> Step:
    coverage = (
        f"{settled.totals.intervals:,} of {len(time.intervals_of_month(settled.month)):,} intervals have results, "
        f"{settled.totals.provisional:,} of them provisional"
    )
    return Step(title, "complete" if settled.complete else "provisional", formula=coverage, steps=steps)


def cap_formula(capped: Capped) -> str:
    return "min({}, the year's payments {} - earlier months' charges {})".format(*map(dollars, capped))


def deficit_account(participant: str, group: GroupName, code: str) -> Account:
    return Account("generator_deficit" if group == "generators" else "dsp_deficit", participant, code)


class MonthSteps:
    """One participant's amounts in one month."""

    def __init__(self, market: Market, settled: SettledMonth, participant: str) -> None:
        self.market, self.settled, self.participant = market, settled, participant
        self.span = time.intervals_of_month(settled.month)
        self.days = market.metered_days_in(time.days_of_month(settled.month))
        payments = market.payments(time.capacity_year_of(settled.month))
        self.payments = payments.terms.get((settled.month, participant), [])

    def payment(self, term: Payment) -> Step:
        facts, special, price = self.market.facts, term.special, shown(term.price_per_mw_year)
        return Step(
            facts.register.records[term.record].facility,
            number(term.amount),
            "$",
            formula=f"credits x {price} / 12 x {term.intervals:,} / {len(self.span):,} intervals"
            + ", with the special price on the credits that it covers" * bool(special),
            steps=[evidence.record_step(facts, term.record), *([event_step(special)] if special else [])],
        )

    def payments_for(self, code: str, group: GroupName) -> list[Payment]:
        records = self.market.facts.register.records
        return [
            term
            for term in self.payments
            if records[term.record].facility == code and (records[term.record].kind == "dsp") == (group == "dsps")
        ]

    def intervals_held(self, term: Payment) -> range:
        first = max(self.span.start, int(self.market.facts.register.start[term.record]))
        return range(first, first + term.intervals)

    def by_day(self, account: Account) -> list[Step]:
        amounts = ((day, self.market.totals([day]).amounts.get(account)) for day in self.days)
        return [Step(f"Trading Day {time.date_of(day)}", number(amount), "$") for day, amount in amounts if amount]

    def deficit_causes(self, code: str, group: GroupName) -> list[Step]:
        """The records and forced outages of the time in which this participant held the facility."""
        facts, terms = self.market.facts, self.payments_for(code, group)
        facility = facts.register.facility_numbers[code]
        runs = (
            run
            for held in map(self.intervals_held, terms)
            for run in evidence.forced_runs(facts, facility, held[0], held[-1])
        )
        return [*(evidence.record_step(facts, term.record) for term in terms), *(evidence.run_step(*r) for r in runs)]
