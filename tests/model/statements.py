"""Monthly statements: payments, the annual caps, and rebates."""

from collections import Counter, defaultdict
from fractions import Fraction
from itertools import groupby

from tests.model.cents import cents, money, share
from tests.model.facts import Market
from tests.model.intervals import Settled
from tests.model.settlement import awaited, settlement_columns
from tests.model.trading_time import month_name, months_of_capacity_year, trading_day

GROUPS = ("generators", "dsps")


def group_of(record: dict) -> tuple[str, str]:
    return record["participant"], "dsps" if record["kind"] == "dsp" else "generators"


def annual_payment(market: Market, record: dict, month: range) -> Fraction:
    """At the month's prices. A Special Price covers only credits that its participant holds."""
    credits, price = record["credits_mw"], market.price(record, month[0])
    special = market.special_prices[month].get(record["facility"])
    if not special or special["participant"] != record["participant"]:
        return credits * price
    covered = min(credits, special["credits_mw"])
    return covered * special["price_per_mw_year"] + (credits - covered) * price


def payments(market: Market, month: range) -> dict[tuple, Fraction]:
    """The month's capacity payments, by (group, facility)."""
    paid = defaultdict(Fraction)
    for facility in market.records:
        for record, held in market.record_periods(facility, month):
            paid[group_of(record), facility] += annual_payment(market, record, month) * market.part_of_year(held)
    return paid


class AnnualCaps:
    """What each facility and each group can still be charged in one Capacity Year."""

    def __init__(self, market: Market, months: list[range]):
        self.facility_room = defaultdict(Fraction)
        self.group_room = defaultdict(Fraction)
        for month in months:
            for (group, facility), paid in payments(market, month).items():
                self.facility_room[group, facility] += paid
                self.group_room[group] += paid

    def charge(self, market: Market, settled: list[Settled]) -> tuple[Counter, Counter]:
        """Uses up room for the next month, and gives each group's charge and cap relief in cents."""
        facility_refunds, other_refunds = defaultdict(Fraction), defaultdict(Fraction)
        for interval in settled:
            for row in interval.factors:
                group = group_of(market.record(row["facility"], interval.t))
                facility_refunds[group, row["facility"]] += row["refund"]
                other_refunds[group] += row["dsp_refund"]
            for row in interval.shortfalls:
                other_refunds[row["participant"], "generators"] += row["refund"]

        uncapped, after_facility_caps = other_refunds.copy(), other_refunds.copy()
        for (group, facility), refund in facility_refunds.items():
            capped = min(refund, self.facility_room[group, facility])
            self.facility_room[group, facility] -= capped
            uncapped[group] += refund
            after_facility_caps[group] += capped

        charges, relief = Counter(), Counter()
        for group, amount in after_facility_caps.items():
            capped = min(amount, self.group_room[group])
            self.group_room[group] -= capped
            charges[group] = cents(capped)
            relief[group] = cents(uncapped[group]) - cents(capped)
        return charges, relief


def monthly_rows(market: Market, settled: list[Settled]) -> tuple[list[dict], list[dict]]:
    """The market's `statements` rows and its `months` rows."""
    statements, totals = [], []
    for year in market.prices:
        months = months_of_capacity_year(year)
        caps = AnnualCaps(market, months)
        for month in months:
            within = [interval for interval in settled if interval.t in month]
            if not within:
                continue
            complete = sum(interval.summary["status"] == "complete" for interval in within) == len(month)
            heading = {
                "month": month_name(month[0]),
                "status": "complete" if complete else "provisional",
                "warm": market.metered[0] <= min(month[0] - (market.outage_window - 1), months[0][0]),
            }
            rows, total = settle_month(market, month, within, caps)
            statements += [heading | row for row in rows]
            totals.append(heading | total)
    return statements, totals


def settle_month(market: Market, month: range, settled: list[Settled], caps: AnnualCaps) -> tuple[list[dict], dict]:
    charges, relief = caps.charge(market, settled)
    rows = [row for interval in settled for row in interval.factors + interval.shortfalls]
    participants = sorted({row["participant"] for row in rows} | market.participant_months[month].keys())
    weights = [sum(row.get("rebate", 0) for row in rows if row["participant"] == name) for name in participants]
    weights.append(sum(interval.summary["unallocated"] for interval in settled))
    *rebates, unallocated = share(charges.total() + relief.total(), weights)

    paid = Counter()
    for ((name, _), _), amount in payments(market, month).items():
        paid[name] += amount
    statements = {
        name: {
            "capacity_payment": cents(paid[name]),
            "generation_refund": charges[name, "generators"],
            "dsp_refund": charges[name, "dsps"],
            "cap_relief": sum(relief[name, group] for group in GROUPS),
            "rebate": rebate,
            "net": rebate - sum(charges[name, group] for group in GROUPS),
        }
        for name, rebate in zip(participants, rebates, strict=True)
    }
    totals = {
        "refunds": charges.total(),
        "cap_relief": relief.total(),
        "rebates": sum(rebates),
        "unallocated": unallocated,
    }
    awaiting = awaited(market, month, {*participants, *(name for name, amount in paid.items() if amount)})
    terms, balance = settlement_columns(market, month, statements, totals, awaiting)
    return (
        [{"participant": name} | in_dollars(statements[name] | terms[name]) for name in participants],
        {"intervals": len(settled), "awaiting": awaiting} | in_dollars(totals | balance),
    )


def in_dollars(columns: dict[str, int | None]) -> dict[str, str | None]:
    return {name: None if amount is None else money(amount) for name, amount in columns.items()}


def day_rows(market: Market, settled: list[Settled]) -> list[dict]:
    found = []
    for day, alike in groupby((own for own in settled if market.is_priced(own.t)), lambda own: trading_day(own.t)):
        within, amounts = list(alike), defaultdict(Counter)
        for interval in within:
            for row in interval.factors:
                participant, group = group_of(market.record(row["facility"], interval.t))
                amounts[participant].update({group: row["refund"] + row["dsp_refund"], "rebate": row["rebate"]})
            for row in interval.shortfalls:
                amounts[row["participant"]].update(generators=row["refund"])
        complete = sum(interval.summary["status"] == "complete" for interval in within) == 48
        found += [
            {
                "trading_day": str(day),
                "participant": participant,
                "status": "complete" if complete else "provisional",
                "intervals": len(within),
                "generation_refund": own["generators"],
                "dsp_refund": own["dsps"],
                "refunds": own["generators"] + own["dsps"],
                "rebate": own["rebate"],
            }
            for participant, own in amounts.items()
        ]
    return found
