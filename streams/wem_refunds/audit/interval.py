"""Explains one row of the `factors` table: a facility's refund and rebate in one interval."""

import numpy as np

from wem_refunds.audit import evidence
from wem_refunds.audit.approximation import approximation_steps
from wem_refunds.audit.factor_steps import FactorSteps
from wem_refunds.audit.tree import ASSUMED, DATA, NOTES, Step, dollars, mw, number, shown
from wem_refunds.audit.visibility import holdings_of
from wem_refunds.data_warnings.finding import some_of
from wem_refunds.engine.intervals.money import IntervalAmounts
from wem_refunds.engine.market import Market
from wem_refunds.errors import NoSuchRowError
from wem_refunds.rules import refunds
from wem_refunds.rules.time import INTERVALS_PER_DAY, capacity_year_of, month_name, month_of, stamp


def explain_interval(market: Market, code: str, interval: int, viewer: str | None = None) -> Step:
    if holdings := holdings_of(market.facts.register, viewer):
        if code == viewer and not holdings.holds(code, interval):
            raise NoSuchRowError(_what_to_ask_instead(market, code, interval))
        holdings.require(code, range(interval, interval + 1), f"at {stamp(interval)}")
    facility = market.facts.register.facility_numbers.get(code)
    if facility is None and code in market.facts.register.participant_numbers:
        raise NoSuchRowError(_what_to_ask_instead(market, code, interval))
    if facility is None:
        raise NoSuchRowError(f"{code} has no record in the market {market.code}")
    if not market.has_results(interval):
        why = "it is held back for its readings" if interval in market.held else "no facility has a reading in it"
        raise NoSuchRowError(f"{stamp(interval)} has no results in {market.code}: {why}")
    money = market.money_at(interval)
    if not money.grid.holder[0, facility]:
        raise NoSuchRowError(f"{code} holds no Capacity Credits at {stamp(interval)}")
    money_steps = _MoneySteps(money, facility, viewer)
    steps = [evidence.record_step(market.facts, money_steps.record_number), money_steps.refund()]
    steps += (
        [money_steps.dsp_refund(), money_steps.rebate()] if money_steps.record.kind == "dsp" else [money_steps.rebate()]
    )
    steps += approximation_steps(market, range(interval, interval + 1))
    status = "provisional" if money.grid.provisional[0] else "complete"
    caveat = "" if money.grid.warm[0] else "not warm: the windows may lack history"
    return Step(f"{code} at {stamp(interval)} in {market.code}", status, formula=caveat, steps=steps)


def _what_to_ask_instead(market: Market, participant: str, interval: int) -> str:
    register, month = market.facts.register, month_name(month_of(interval // INTERVALS_PER_DAY))
    holders = np.flatnonzero(register.holder & (register.start <= interval) & (interval < register.stop)).tolist()
    facilities = [register.records[n].facility for n in holders if register.records[n].participant == participant]
    return (
        f"{participant} is a participant, and only facilities are explained by interval. "
        f"Ask for its statement, {participant} {month}"
        + f", or for one of its facilities then: {some_of(facilities)}"
        * bool(facilities)
    )


class _MoneySteps(FactorSteps):
    def __init__(self, money: IntervalAmounts, facility: int, viewer: str | None) -> None:
        super().__init__(money.grid, facility, viewer)
        self.money = money

    def refund(self) -> Step:
        factor, y, deficit = self.refund_factor(), self._y(), self._deficit()
        formula = f"refund factor {shown(factor.value)} x Y {shown(y.value)}"
        rate = Step("refund_rate", number(self.own(self.money.refund_rate)), "$/MW", "4.26.1(e)", formula)
        rate.steps = [factor, y]
        formula = f"rate {shown(rate.value)} x deficit {shown(deficit.value)}"
        return Step("refund", number(self.own(self.money.refund)), "$", "4.26.1A(a)", formula, steps=[deficit, rate])

    def dsp_refund(self) -> Step:
        price, shortfall = self._price(), mw(self.own(self.money.dsp_shortfall_w))
        formula = f"{shown(price.value)} x shortfall {shown(shortfall)} MW / (2 x {shown(self.record.max_hours)} hours)"
        amount = number(self.own(self.money.dsp_refund))
        return Step("dsp_refund", amount, "$", "4.26.3A(b)(i)", formula, steps=[price, *self.own_facts("dispatch")])

    def rebate(self) -> Step:
        money, grid = self.money, self.grid
        sharers = filter(self.is_shown, np.flatnonzero(money.share_w[0]).tolist())
        shares = [
            Step(grid.register.facilities[facility], mw(money.share_w[0, facility]), "MW") for facility in sharers
        ]
        total = Step("all eligible capacity", mw(money.all_shares_w[0]), "MW", "4.26.6(b)")
        total.steps = self.with_others(shares, total.value, "MW")
        pool = self._pool()
        formula = (
            f"pool {dollars(money.refund_pool[0])} x {shown(mw(self.own(money.share_w)))} / {shown(total.value)} MW"
        )
        if not total.value:
            formula = "nobody has a share, so the pool is unallocated"
        steps = [self.eligible(), self._available(), pool, total]
        return Step("rebate", number(self.own(money.rebate)), "$", "4.26.6", formula, steps=steps)

    def _price(self) -> Step:
        year = capacity_year_of(self.grid.month)
        source = self.grid.facts.all_prices.source(self.record, year)
        if self.money.market_price is None:
            source = f"the market has no price for Capacity Year {year}"
        return Step("price", number(self.own(self.money.price)), "$/MW-year", formula=source)

    def _y(self) -> Step:
        y, price = number(self.own(self.money.y)), self._price()
        if self.grid.register.refund_exempt[self.record_number]:
            return Step("Y", y, "$/MW", "4.26.1(e)(i)", "0 for a non-scheduled generator that is operating")
        formula = f"{shown(price.value)} / 12 / {self.money.intervals_in_month:,} intervals in the month"
        steps, by_year = [price], self.grid.parameters.price_spread == "year"
        if by_year:
            formula = f"{shown(price.value)} / {12 * self.money.priced_intervals:,} intervals in the Capacity Year"
        if self.obliged.is_battery:
            formula += f" x {INTERVALS_PER_DAY} / {self.obliged.intervals_in_window()} intervals in its window"
            steps.append(self.obliged.window())
        step = Step("Y", y, "$/MW", "4.26.1(e)(ii)", formula, steps=steps)
        return step.marked(NOTES, when=by_year or self.obliged.is_battery)

    def _deficit(self) -> Step:
        record, facts = self.record, []
        if record.kind == "dsp":
            obligation = record.credits_mw if self.own(self.grid.obliged) else 0.0
            demand = f"relevant demand {shown(record.relevant_demand_mw)} - minimum load {shown(record.min_load_mw)}"
            item, formula = "6", f"max(0, obligation {shown(obligation)} - max(0, {demand}))"
        elif record.status == "new" and self.obliged.is_battery:
            whole = self.obliged.full("deficit_mw")
            whole.formula += ", since it is new"
            return whole.marked(DATA, ASSUMED)
        elif record.status == "new":
            item, formula = "2, 4, 5", "a new generator's whole credits"
        elif record.status == "unproven":
            shown_mw = f"max(2 x {shown(record.second_highest_mwh)} MWh, reported {shown(record.reported_level_mw)})"
            item, formula = "3", f"Required Level {shown(record.required_level_mw)} - {shown_mw}, within 0 and credits"
        else:
            item, formula = "1", "the forced outage, at most its credits"
            facts = [step for step in self.facts_now[self.code] if step.name == "forced outage"]
            if self.obliged.has_own_deficit:
                return self.obliged.deficit(facts)
        return Step(
            "deficit_mw", mw(self.own(self.grid.deficit_w)), "MW", f"4.26.1A(a)(ii)({item})", formula, None, facts
        ).marked(ASSUMED, when=self.obliged.is_battery)

    def _available(self) -> Step:
        grid, record = self.grid, self.record
        available = mw(self.own(grid.available_w))
        if self.obliged.has_obligation:
            in_service = self.obliged.in_service()
            formula = f"max(0, in service {shown(in_service.value)})"
            return Step("available_mw", available, "MW", formula=formula, steps=[in_service], marks=[ASSUMED])
        formula = {
            "scheduled": f"max(0, credits {shown(record.credits_mw)} - outage {shown(mw(self.own(grid.outage_w)))})",
            "dsp": f"max(0, 2 x {shown(mw(self.own(grid.energy_wh)))} MWh - minimum load {shown(record.min_load_mw)})",
            "non_scheduled": "0 for a non-scheduled generator",
        }[record.kind]
        return Step("available_mw", available, "MW", "4.26.6(c)", formula)

    def _pool(self) -> Step:
        money, codes = self.money, self.grid.register.facilities
        payers = [
            Step(f"{codes[facility]} {what}", number(amounts[0, facility]), "$")
            for what, amounts in (("deficit refund", money.refund), ("DSP refund", money.dsp_refund))
            for facility in filter(self.is_shown, np.flatnonzero(amounts[0] > 0).tolist())
        ]
        payers += [
            shortfall_step(money, index)
            for index in np.flatnonzero(money.shortfalls.refund > 0).tolist()
            if self.holdings is None or money.shortfalls.participants[index] == self.holdings.participant
        ]
        payers = self.with_others(payers, money.refund_pool[0], "$")
        return Step("refund_pool", number(money.refund_pool[0]), "$", "4.26.6(a)", "all refunds", steps=payers)


def shortfall_step(money: IntervalAmounts, index: int) -> Step:
    """One participant's shortfall refund, from its position."""
    shortfalls = money.shortfalls
    position = shortfalls.position
    rcoq, rtfo, capa, dsq, msq, total, net, logged = (
        shown(mw(watts[index]))
        for watts in (
            position.rcoq_w,
            position.forced_outage_w,
            refunds.capa_w(position),
            2 * position.dispatch_schedule_wh,
            2 * position.metered_schedule_wh,
            shortfalls.shortfall_w,
            shortfalls.net_shortfall_w,
            shortfalls.logged_forced_w,
        )
    )
    formula = (
        f"max(RTFO {rtfo}, RCOQ {rcoq} - min({rcoq}, CAPA {capa})) "
        f"+ max(0, min({rcoq} - {rtfo}, DSQ {dsq}) - min({dsq}, MSQ {msq}))"
    )
    steps = [Step("shortfall_mw", mw(shortfalls.shortfall_w[index]), "MW", "4.26.2", formula)]
    if shortfalls.logged_forced_w[index] > position.forced_outage_w[index]:
        steps.append(Step("warning", f"{logged} MW of forced outage is logged: the same MW may be charged twice"))
    when, rate = stamp(int(money.grid.intervals[shortfalls.row[index]])), shown(number(shortfalls.refund_rate[index]))
    return Step(
        f"{shortfalls.participants[index]} shortfall refund at {when}",
        number(shortfalls.refund[index]),
        "$",
        "4.26.3(b)",
        f"net shortfall {net} MW ({total} - {rtfo}) x its generators' mean rate {rate}",
        steps=steps,
    )
