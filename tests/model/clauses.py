"""The Market Rules' quantities for one holder, or one position, in one interval."""

from datetime import date
from fractions import Fraction

from tests.model.facts import Market
from tests.model.trading_time import clock, first_interval, is_business_day, trading_day, trading_month

COMMENCEMENT = first_interval(date(2016, 10, 1))


def is_obliged(dsp: dict, t: int) -> bool:
    in_hours = dsp.get("available_from", "00:00") <= clock(t) < dsp.get("available_to", "24:00")
    return in_hours and (is_business_day(t) or not dsp.get("business_days_only"))


def available_mw(market: Market, record: dict, t: int) -> Fraction:
    facility = record["facility"]
    if record["kind"] == "scheduled":
        return max(0, record["credits_mw"] - market.outage(facility, t))
    if record["kind"] == "dsp" and t in market.energy[facility]:
        return max(0, 2 * market.energy[facility][t] - record["min_load_mw"])
    return 0


def spare_mw(market: Market, record: dict, t: int) -> Fraction:
    facility = record["facility"]
    if record["kind"] == "scheduled":
        return max(0, record["credits_mw"] - market.outage(facility, t) - 2 * market.energy[facility].get(t, 0))
    if record["kind"] == "dsp" and is_obliged(record, t):
        return available_mw(market, record, t)
    return 0


def is_missing(market: Market, record: dict, t: int) -> bool:
    expected = record["kind"] != "non_scheduled" and record["status"] != "new"
    return expected and t not in market.energy[record["facility"]]


def dynamic_factor(spare: Fraction) -> Fraction:
    return max(0, Fraction("11.75") - Fraction("5.75") / 750 * spare)


def capacity_mw(record: dict | None) -> Fraction:
    if record is None:
        return 0
    if record["kind"] != "non_scheduled" and record["credits_mw"] > 0 and not record.get("relevant_level"):
        return record["credits_mw"]
    return record.get("sent_out_capacity_mw", record["credits_mw"])


def dispatchable(market: Market, facility: str, t: int) -> Fraction:
    window = range(t - market.outage_window + 1, t + 1)
    capacity = sum(capacity_mw(record) * count for record, count in market.record_spans(facility, window))
    forced = sum(
        min(mw, capacity_mw(market.record(facility, past)))
        for past, mw in market.outages[facility, "forced"].items()
        if past in window
    )
    return 1 - forced / capacity if capacity else 1


def floor_factor(record: dict, dispatchable: Fraction, deficit: Fraction) -> Fraction:
    if record["status"] in ("new", "unproven") or (record["kind"] == "dsp" and deficit > 0):
        return 1
    return 1 - Fraction(3, 4) * dispatchable


def refund_table_factor(t: int) -> Fraction:
    month = trading_day(t).month
    season = 1 if month in (12, 1) else 2 if month in (2, 3) else 0
    if not "08:00" <= clock(t) < "22:00":
        return Fraction(("0.25", "0.5", "0.75")[season])
    if is_business_day(t):
        return Fraction(("1.5", "4", "6")[season])
    return Fraction(("0.75", "1.5", "2")[season])


def refund_factor(dynamic: Fraction, floor: Fraction, t: int) -> Fraction:
    return refund_table_factor(t) if t < COMMENCEMENT else min(6, max(dynamic, floor))


def generator_ran(market: Market, facility: str, t: int) -> bool:
    dispatch = market.dispatch[facility].get(t, {})
    sent_out = market.energy[facility].get(t, 0) > 0 and dispatch.get("dispatched") is not False
    return sent_out or dispatch.get("test_passed", False)


def dsp_curtailed(market: Market, facility: str, t: int) -> bool:
    record = market.record(facility, t)
    return (
        record is not None
        and record["kind"] == "dsp"
        and market.dispatch[facility].get(t, {}).get("dispatched", False)
        and t in market.energy[facility]
        and 2 * market.energy[facility][t] < record["relevant_demand_mw"]
    )


def is_eligible(market: Market, record: dict, t: int) -> bool:
    if record["kind"] == "non_scheduled":
        return False
    facility = record["facility"]
    qualifies = generator_ran if record["kind"] == "scheduled" else dsp_curtailed
    window = range(t - market.eligibility_window + 1, t + 1)
    with_facts = [*market.energy[facility], *market.dispatch[facility]]
    return any(qualifies(market, facility, past) for past in with_facts if past in window)


def deficit_mw(market: Market, record: dict, t: int) -> Fraction:
    credits = record["credits_mw"]
    if record["kind"] == "dsp":
        obligation = credits if is_obliged(record, t) else 0
        return max(0, obligation - max(0, record["relevant_demand_mw"] - record["min_load_mw"]))
    if record["status"] == "new":
        return credits
    if record["status"] == "unproven":
        required = record["required_level_mw"]
        unshown = min(required - 2 * record.get("second_highest_mwh", 0), required - record.get("reported_level_mw", 0))
        return min(credits, max(0, unshown))
    return min(credits, market.forced(record["facility"], t))


def interval_price(market: Market, record: dict, t: int) -> Fraction:
    return market.price(record, t) / 12 / len(trading_month(t))


def refund_rate(market: Market, record: dict, factor: Fraction, t: int) -> Fraction:
    if record["kind"] == "non_scheduled" and record["status"] == "operating":
        return 0
    return factor * interval_price(market, record, t)


def dsp_refund(market: Market, record: dict, t: int) -> Fraction:
    if record["kind"] != "dsp":
        return 0
    shortfall = market.dispatch[record["facility"]].get(t, {}).get("shortfall_mw", 0)
    return market.price(record, t) * shortfall / (2 * record["max_hours"])


def shortfall_mw(position: dict) -> Fraction:
    def given(field):
        return position.get(field, 0)

    rcoq, rtfo = position["rcoq_mw"], given("forced_outage_mw")
    dsq, msq = 2 * given("dispatch_schedule_mwh"), 2 * given("metered_schedule_mwh")
    capa = given("load_rcoq_mw") + 2 * (given("net_contract_mwh") + given("stem_mwh") + given("ancillary_mwh"))
    capa += max(0, given("pre_stem_forced_outage_mw") - rtfo)
    if not position.get("generation_corporation"):
        capa -= 2 * given("plan_shortfall_mwh")
        if not position.get("stem_submission", True):
            capa += 2 * given("own_demand_mwh")
    if position.get("stem_suspended"):
        capa = rcoq
    return max(rtfo, rcoq - min(rcoq, capa)) + max(0, min(rcoq - rtfo, dsq) - min(dsq, msq))
