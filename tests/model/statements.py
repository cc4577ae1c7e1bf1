"""Monthly statements: the annual caps, and rounding to the cent."""

from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction
from math import floor

from tests.model.clauses import interval_price
from tests.model.facts import Market
from tests.model.intervals import Settled
from tests.model.trading_time import months_of_capacity_year, trading_day

GROUPS = ("generators", "dsps")


def group_of(record: dict) -> tuple[str, str]:
    return record["participant"], "dsps" if record["kind"] == "dsp" else "generators"


def cents(dollars: Fraction) -> int:
    return floor(round(dollars, 6) * 100 + Fraction(1, 2))


def money(amount_in_cents: int) -> str:
    return f"{Decimal(amount_in_cents) / 100:.2f}"


def share(pool_cents: int, weights: list[Fraction]) -> list[int]:
    """Largest remainder. The sort is stable, so a tie goes to the earlier weight."""
    if pool_cents == 0:
        return [0] * len(weights)
    exact = [Fraction(pool_cents) * weight / sum(weights) for weight in weights]
    shares = [floor(part) for part in exact]
    by_remainder = sorted(range(len(weights)), key=lambda i: shares[i] - exact[i])
    for i in by_remainder[: pool_cents - sum(shares)]:
        shares[i] += 1
    return shares


def payments(market: Market, month: range) -> dict[tuple, Fraction]:
    """The month's capacity payments, by (group, facility)."""
    paid = defaultdict(Fraction)
    for facility in market.records:
        for record, count in market.record_spans(facility, month):
            paid[group_of(record), facility] += count * record["credits_mw"] * interval_price(market, record, month[0])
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
                "month": f"{trading_day(month[0]):%Y-%m}",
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
    participants = sorted({row["participant"] for row in rows})
    weights = [sum(row.get("rebate", 0) for row in rows if row["participant"] == name) for name in participants]
    weights.append(sum(interval.summary["unallocated"] for interval in settled))
    *rebates, unallocated = share(charges.total() + relief.total(), weights)

    paid = payments(market, month)
    statements = [
        {
            "participant": name,
            "capacity_payment": money(cents(sum(amount for (group, _), amount in paid.items() if group[0] == name))),
            "generation_refund": money(charges[name, "generators"]),
            "dsp_refund": money(charges[name, "dsps"]),
            "cap_relief": money(sum(relief[name, group] for group in GROUPS)),
            "rebate": money(rebate),
            "net": money(rebate - sum(charges[name, group] for group in GROUPS)),
        }
        for name, rebate in zip(participants, rebates, strict=True)
    ]
    return statements, {
        "intervals": len(settled),
        "refunds": money(charges.total()),
        "cap_relief": money(relief.total()),
        "rebates": money(sum(rebates)),
        "unallocated": money(unallocated),
    }
