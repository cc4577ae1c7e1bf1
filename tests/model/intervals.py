"""The exact rows of one interval."""

from dataclasses import dataclass
from fractions import Fraction

from tests.model import clauses
from tests.model.facts import Market


@dataclass
class Settled:
    t: int
    summary: dict
    factors: list[dict]
    shortfalls: list[dict]


def settle(market: Market, t: int) -> Settled:
    holders = market.holders(t)
    missing = [record["facility"] for record in holders if clauses.is_missing(market, record, t)]
    spare = {record["facility"]: clauses.spare_mw(market, record, t) for record in holders}
    total = market.operators_spare.get(t, sum(spare.values()))
    least = market.operators_spare.get(t, sum(mw for facility, mw in spare.items() if facility not in missing))
    dynamic = clauses.dynamic_factor(total)
    status = "provisional" if missing else "complete"
    warm = market.metered[0] <= t - (market.outage_window - 1)

    factors = [factor_row(market, record, t, dynamic) | {"status": status, "warm": warm} for record in holders]
    shortfalls = [shortfall_row(market, position, factors) | {"status": status} for position in market.positions[t]]
    pool = unallocated = None
    if market.is_priced(t):
        pool = sum(row["refund"] + row["dsp_refund"] for row in factors) + sum(row["refund"] for row in shortfalls)
        for row, rebate in zip(factors, rebates(pool, factors, t), strict=True):
            row["rebate"] = rebate
        unallocated = pool - sum(row["rebate"] for row in factors)
    summary = {
        "interval": t,
        "status": status,
        "warm": warm,
        "spare_mw": total,
        "spare_min_mw": least,
        "dynamic_factor": dynamic,
        "missing": missing,
        "refund_pool": pool,
        "unallocated": unallocated,
    }
    return Settled(t, summary, factors, shortfalls)


def factor_row(market: Market, record: dict, t: int, dynamic: Fraction) -> dict:
    dispatchable = clauses.dispatchable(market, record["facility"], t)
    deficit = clauses.deficit_mw(market, record, t)
    floor = clauses.floor_factor(record, dispatchable, deficit)
    factor = clauses.refund_factor(dynamic, floor, t)
    priced = market.is_priced(t)
    rate = clauses.refund_rate(market, record, factor, t) if priced else None
    return {
        "interval": t,
        "facility": record["facility"],
        "participant": record["participant"],
        "dispatchable": dispatchable,
        "floor_factor": floor,
        "refund_factor": factor,
        "eligible": clauses.is_eligible(market, record, t),
        "deficit_mw": deficit,
        "refund_rate": rate,
        "refund": rate * deficit if priced else None,
        "dsp_refund": clauses.dsp_refund(market, record, t) if priced else None,
        "available_mw": clauses.available_mw(market, record, t),
        "rebate": None,
    }


def rebates(pool: Fraction, factors: list[dict], t: int) -> list[Fraction]:
    weights = [row["available_mw"] if row["eligible"] and t >= clauses.COMMENCEMENT else 0 for row in factors]
    total = sum(weights)
    return [pool * weight / total if total else 0 for weight in weights]


def shortfall_row(market: Market, position: dict, factors: list[dict]) -> dict:
    t, participant = position["interval"], position["participant"]
    credits = {
        record["facility"]: record["credits_mw"]
        for record in market.holders(t)
        if record["participant"] == participant and record["kind"] == "scheduled"
    }
    shortfall = clauses.shortfall_mw(position)
    net = shortfall - position.get("forced_outage_mw", 0)
    refund = None
    if market.is_priced(t):
        weighted_rates = sum(row["refund_rate"] * credits.get(row["facility"], 0) for row in factors)
        refund = net * weighted_rates / sum(credits.values()) if credits else 0
    return {
        "interval": t,
        "participant": participant,
        "shortfall_mw": shortfall,
        "net_shortfall_mw": net,
        "logged_forced_mw": sum(min(mw, market.forced(facility, t)) for facility, mw in credits.items()),
        "refund": refund,
    }


def forecast_row(market: Market, t: int) -> dict:
    forecast = market.forecasts[t]
    offers, dsp_loads = forecast["available_mw"], forecast["dsp_load_mw"]
    supply = dsp = 0
    for record in market.holders(t):
        facility = record["facility"]
        if record["kind"] in clauses.SCHEDULED and facility in offers:
            supply += min(clauses.obligation(market, record, t), offers[facility])
        elif record["kind"] in clauses.SCHEDULED:
            supply += clauses.available_mw(market, record, t)
        elif record["kind"] == "dsp" and clauses.is_obliged(record, t):
            dsp += max(0, dsp_loads.get(facility, record["relevant_demand_mw"]) - record["min_load_mw"])
    spare = max(0, supply - max(0, forecast["load_mw"] - forecast["non_scheduled_mw"])) + dsp
    return {"interval": t, "spare_mw": spare, "dynamic_factor": clauses.dynamic_factor(spare)}
