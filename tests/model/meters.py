"""Readings added up from the channels of revenue meters."""

from collections import defaultdict
from fractions import Fraction
from math import floor

from tests.model.events import Statements, unvoided
from tests.model.records import record_at
from tests.model.trading_time import interval

# A forward estimate, and a null.
NO_VALUE = "EN"


def channel_readings(statements: Statements, records: dict[str, list[dict]]) -> dict[tuple[str, int], dict]:
    """A statement of energy for each facility and interval that has all of its channels."""
    days = channel_days(statements)
    meters = statements.standing("meter")
    readings = {}
    for facility in {span["facility"] for meter in meters for span in meter["spans"]}:
        for date, channels in days.items():
            needed = needed_channels(facility, date, meters, channels)
            if not needed:
                continue
            midnight = interval(f"{date}T00:00")
            for slot in range(48):
                t = midnight + slot
                givers = [giver(channels[nmi].get(channel, []), slot) for nmi, channel, _ in needed]
                if not all(givers):
                    continue
                record = record_at(records[facility], t) or next(iter(records[facility]), {})
                energy = sum(
                    sign(channel, kind or record.get("kind")) * day["energy_mwh"][slot]
                    for (_, channel, kind), day in zip(needed, givers, strict=True)
                )
                revision = max(day["revision"] for day in givers)
                readings[facility, t] = {"energy_mwh": rounded(energy), "revision": revision, "retracted": False}
    return readings


def channel_days(statements: Statements) -> dict:
    """By date, NMI and channel, the statements that count, highest first."""
    days = defaultdict(lambda: defaultdict(dict))
    for (nmi, channel, date), issues in statements.by_fact("meter_day").items():
        if counted := unvoided(sorted(issues, key=lambda day: (day["revision"], day.get("issued", 0)))):
            days[date][nmi][channel] = counted
    return days


def needed_channels(facility: str, date: str, meters: list[dict], channels: dict) -> list[tuple] | None:
    """Each as its NMI, its name and its span's kind. None if a meter's channels cannot be known yet."""
    needed = []
    for meter in meters:
        nmi = meter["nmi"]
        for span in meter["spans"]:
            if span["facility"] != facility or not span.get("first_date", date) <= date <= span.get("last_date", date):
                continue
            names = span.get("channels")
            if not names:
                if not channels[nmi]:
                    return None
                declared = {name for top, *_ in channels[nmi].values() for name in top.get("declared", [])}
                named = {name for other in meter["spans"] for name in other.get("channels", [])}
                names = {*declared, *channels[nmi]} - named
            needed += [(nmi, name, span.get("kind")) for name in names]
    return needed


def giver(issues: list[dict], slot: int) -> dict | None:
    for day in issues:
        if day["energy_mwh"][slot] is not None and day.get("quality", "A" * 48)[slot] not in NO_VALUE:
            return day
    return None


def sign(channel: str, kind: str | None) -> int:
    return 1 if channel.startswith("E" if kind == "dsp" else "B") else -1


def rounded(mwh: Fraction) -> Fraction:
    """To six decimals, half away from zero."""
    size = Fraction(floor(abs(mwh) * 10**6 + Fraction(1, 2)), 10**6)
    return size if mwh >= 0 else -size
