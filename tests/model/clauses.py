"""The Market Rules' quantities for one holder, or one position, in one interval."""

from datetime import date
from fractions import Fraction

from tests.model.facts import Market
from tests.model.records import capacity_mw
from tests.model.trading_time import clock, first_interval, is_business_day, trading_day

COMMENCEMENT = first_interval(date(2016, 10, 1))
SCHEDULED = ("scheduled", "storage")
USUAL_WINDOW = ("16:30", "20:30")


def is_obliged(dsp: dict, t: int) -> bool:
    in_hours = dsp.get("available_from", "00:00") <= clock(t) < dsp.get("available_to", "24:00")
    return in_hours and (is_business_day(t) or not dsp.get("business_days_only"))


def window(market: Market, battery: dict, t: int) -> list[int]:
    """The obliged intervals of this one's Trading Day."""
    hours = battery["available_from"], battery["available_to"]
    opens, closes = market.windows.get(str(trading_day(t)), USUAL_WINDOW) if hours == ("00:00", "24:00") else hours
    return [own for own in range(t - t % 48, t - t % 48 + 48) if opens <= clock(own) < closes]


def full_obligation(market: Market, record: dict, t: int) -> Fraction:
    return 0 if record["kind"] == "storage" and t not in window(market, record, t) else record["credits_mw"]


def obligation(market: Market, record: dict, t: int) -> Fraction:
    given = market.obligations.get((record["facility"], t))
    return min(record["credits_mw"], full_obligation(market, record, t) if given is None else given)


def in_service(market: Market, record: dict, t: int) -> Fraction:
    forced = market.forced(record["facility"], t)
    not_forced = market.outage(record["facility"], t) - forced
    return min(obligation(market, record, t), record["credits_mw"] - not_forced) - forced


def available_mw(market: Market, record: dict, t: int) -> Fraction:
    facility = record["facility"]
    if record["kind"] in SCHEDULED:
        return max(0, in_service(market, record, t))
    if record["kind"] == "dsp" and t in market.energy[facility]:
        return max(0, 2 * market.energy[facility][t] - record["min_load_mw"])
    return 0


def spare_mw(market: Market, record: dict, t: int) -> Fraction:
    facility = record["facility"]
    if record["kind"] in SCHEDULED:
        energy = market.energy[facility].get(t, 0)
        return max(0, in_service(market, record, t) - 2 * (max(0, energy) if record["kind"] == "storage" else energy))
    if record["kind"] == "dsp" and is_obliged(record, t):
        return available_mw(market, record, t)
    return 0


def is_missing(market: Market, record: dict, t: int) -> bool:
    expected = record["kind"] != "non_scheduled" and record["status"] != "new"
    return expected and t not in market.energy[record["facility"]]


def dynamic_factor(spare: Fraction) -> Fraction:
    return max(0, Fraction("11.75") - Fraction("5.75") / 750 * spare)


def dispatchable(market: Market, facility: str, t: int) -> Fraction:
    lately = range(t - market.outage_window + 1, t + 1)
    capacity = sum(capacity_mw(record) * count for record, count in market.record_spans(facility, lately))
    forced = sum(
        min(mw, capacity_mw(market.record(facility, past)))
        for past, mw in market.outages[facility, "forced"].items()
        if past in lately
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
    qualifies = generator_ran if record["kind"] in SCHEDULED else dsp_curtailed
    lately = range(t - market.eligibility_window + 1, t + 1)
    with_facts = [*market.energy[facility], *market.dispatch[facility]]
    return any(qualifies(market, facility, past) for past in with_facts if past in lately)


def deficit_mw(market: Market, record: dict, t: int) -> Fraction:
    credits = record["credits_mw"]
    if record["kind"] == "dsp":
        obliged = credits if is_obliged(record, t) else 0
        return max(0, obliged - max(0, record["relevant_demand_mw"] - record["min_load_mw"]))
    if record["status"] == "new":
        return full_obligation(market, record, t)
    if record["status"] == "unproven":
        required = record["required_level_mw"]
        unshown = min(required - 2 * record.get("second_highest_mwh", 0), required - record.get("reported_level_mw", 0))
        return min(credits, max(0, unshown))
    if record["kind"] == "non_scheduled":
        return min(credits, market.forced(record["facility"], t))
    given = market.deficits[record["facility"], t]
    undelivered = market.forced(record["facility"], t) + sum(mw for own, mw in given.items() if own != "planned_outage")
    return min(credits, min(obligation(market, record, t), undelivered) + given.get("planned_outage", 0))


def interval_price(market: Market, record: dict, t: int) -> Fraction:
    y = market.price(record, t) * market.part_of_year(range(t, t + 1))
    return y * 48 / len(window(market, record, t)) if record["kind"] == "storage" else y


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
