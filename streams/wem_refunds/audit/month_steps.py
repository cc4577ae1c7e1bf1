"""Steps that the explanations of a participant's statement and of a facility's month both use."""

from collections.abc import Iterator
from itertools import takewhile

from wem_refunds.audit import evidence
from wem_refunds.audit.obligations import fact_runs, in_words, windows_of
from wem_refunds.audit.settlement import event_step
from wem_refunds.audit.spans import span_step
from wem_refunds.audit.tree import NOTES, Step, dollars, number, shown
from wem_refunds.audit.visibility import holdings_of, spans_seen
from wem_refunds.engine.market import Market
from wem_refunds.engine.months.statements import GroupName, Payment, SettledMonth
from wem_refunds.engine.months.totals import Account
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
    """Builds the steps for one participant's amounts in one month."""

    def __init__(self, market: Market, settled: SettledMonth, participant: str, viewer: str | None = None) -> None:
        self.holdings = holdings_of(market.facts.register, viewer)
        self.market, self.settled, self.participant = market, settled, participant
        self.span = time.intervals_of_month(settled.month)
        self.days = market.metered_days_in(time.days_of_month(settled.month))
        payments = market.payments(time.capacity_year_of(settled.month))
        self.payments = payments.terms.get((settled.month, participant), [])

    def payment(self, term: Payment) -> Step:
        facts, special, price = self.market.facts, term.special, shown(term.price_per_mw_year)
        formula = f"credits x {price} / 12 x {term.intervals:,} / {len(self.span):,} intervals"
        if by_year := self.is_by_year(term):
            formula = f"credits x {price} x {term.intervals:,} / {12 * term.priced_intervals:,} intervals in the year"
        return Step(
            facts.register.records[term.record].facility,
            number(term.amount),
            "$",
            formula=formula + ", with the special price on the credits that it covers" * bool(special),
            steps=[
                evidence.record_step(facts, term.record),
                *([event_step(special)] if special else []),
                Step("price", number(term.price_per_mw_year), "$/MW-year", formula=self.price_source(term)),
            ],
        ).marked(NOTES, when=by_year)

    def price_source(self, term: Payment) -> str:
        facts = self.market.facts
        return facts.all_prices.source(facts.register.records[term.record], time.capacity_year_of(self.settled.month))

    def is_by_year(self, term: Payment) -> bool:
        """Whether the price is spread over the year's intervals. No month has exactly a twelfth of them."""
        return term.priced_intervals != len(self.span)

    def payments_for(self, code: str, group: GroupName) -> list[Payment]:
        records = self.market.facts.register.records
        return [
            term
            for term in self.payments
            if records[term.record].facility == code and (records[term.record].kind == "dsp") == (group == "dsps")
        ]

    def intervals_held(self, term: Payment) -> range:
        first = max(self.span.start, int(self.market.facts.register.start[term.record]))
        # A record has several terms in a month in which the price of an interval changes.
        earlier = takewhile(lambda other: other is not term, self.payments)
        first += sum(other.intervals for other in earlier if other.record == term.record)
        return range(first, first + term.intervals)

    def by_day(self, account: Account) -> list[Step]:
        amounts = ((day, self.market.totals([day]).amounts.get(account)) for day in self.days)
        return [Step(f"Trading Day {time.date_of(day)}", number(amount), "$") for day, amount in amounts if amount]

    def deficit_causes(self, code: str, group: GroupName) -> list[Step]:
        """The records, forced outages, spans and deficits of the time in which this participant held the facility."""
        facts, terms = self.market.facts, self.payments_for(code, group)
        facility = facts.register.facility_numbers[code]
        runs = (
            run
            for held in map(self.intervals_held, terms)
            for run in evidence.forced_runs(facts, facility, held[0], held[-1])
        )
        records = [evidence.record_step(facts, record) for record in dict.fromkeys(term.record for term in terms)]
        return [*records, *(evidence.run_step(*run) for run in runs), *self._reformed_causes(code, terms)]

    def _reformed_causes(self, code: str, terms: list[Payment]) -> Iterator[Step]:
        facts, periods = self.market.facts, list(map(self.intervals_held, terms))
        spans = (span for held in periods for span in spans_seen(facts, code, held, self.holdings))
        yield from {(span["id"], span["start"]): span_step(span, origin) for span, origin in spans}.values()
        for term, held in zip(terms, periods, strict=True):
            if not facts.register.scheduled[term.record]:
                continue
            for run in fact_runs(facts, "deficit", code, held):
                yield evidence.run_step(*run[1:], name=f"{in_words(run.cause)} deficit").marked(NOTES)
            for run in fact_runs(facts, "obligation", code, held):
                yield evidence.run_step(*run[1:], name="given obligation")
            for window in windows_of(self.market, facts.register.facility_numbers[code], held):
                yield window.step(f"window from {time.date_of(window.first_day)} to {time.date_of(window.last_day)}")
