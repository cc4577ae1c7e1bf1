"""Which source's word stands for each reading and outage."""

from collections import defaultdict
from fractions import Fraction

from tests.model.events import OUTAGE_KINDS, Statements, highest
from tests.model.meters import channel_readings
from tests.model.records import record_at

# The stronger of each pair is first.
METERING_SOURCES = ("meter", "scada")
OUTAGE_SOURCES = ("ex_post", "ex_ante")


def chosen(sent: list[dict], derived: list[dict], sources: tuple[str, str]) -> dict | None:
    """`derived` statements come from other facts: they win ties within their source, and displace nothing."""
    by_source = [highest(s for s in sent + derived if s.get("source_kind") == source) for source in sources]
    best = next((statement for statement in by_source if statement and not statement["retracted"]), None)
    unnamed = highest(statement for statement in sent if "source_kind" not in statement)
    if unnamed and (not best or unnamed["revision"] >= best["revision"]) and not is_displaced(unnamed, sent):
        return None if unnamed["retracted"] else unnamed
    return best


def is_displaced(unnamed: dict, sent: list[dict]) -> bool:
    place = next(place for place, statement in enumerate(sent) if statement is unnamed)
    return any(
        "source_kind" in later and not later["retracted"] and later["revision"] == unnamed["revision"]
        for later in sent[place + 1 :]
    )


def holders_rows(statements: Statements, records: dict, of: str, field: str) -> dict[tuple[str, int], list[dict]]:
    """What contested rows state: the number of whichever participant holds the facility."""
    stated = defaultdict(list)
    for rows in statements.standing("contested_rows"):
        record = record_at(records[rows["facility"]], rows["interval"])
        if rows["of"] == of and record and record["participant"] in rows["by_participant"]:
            number = rows["by_participant"][record["participant"]]
            stated[rows["facility"], rows["interval"]].append(rows | {field: number})
    return stated


def readings(statements: Statements, records: dict) -> dict[str, dict[int, Fraction]]:
    """MWh by facility and interval."""
    energy = defaultdict(dict)
    parts = defaultdict(list)
    for part in statements.standing("five_minute_metering"):
        parts[part["facility"], part["dispatch_interval"] // 6].append(part["energy_mwh"])
    for (facility, t), mwh in parts.items():
        if len(mwh) == 6:
            energy[facility][t] = sum(mwh)

    sent, derived = statements.by_fact("metering"), holders_rows(statements, records, "metering", "energy_mwh")
    for key, reading in channel_readings(statements, records).items():
        derived[key].append(reading | {"source_kind": "meter"})
    for facility, t in {*sent, *derived}:
        if reading := chosen(sent.get((facility, t), []), derived[facility, t], METERING_SOURCES):
            energy[facility][t] = reading["energy_mwh"]
    return energy


def outages(statements: Statements, records: dict) -> dict[tuple[str, str], dict[int, Fraction]]:
    """MW by facility and kind, then interval."""
    issues, sent = statements.standing("outage_issue"), statements.by_fact("outage")
    mw = defaultdict(dict)
    for kind in OUTAGE_KINDS:
        derived = holders_rows(statements, records, kind, "mw")
        for facility, t in {*derived, *(key[:2] for key in sent if key[2] == kind)}:
            own, contested = not_void(sent.get((facility, t, kind), []), issues), not_void(derived[facility, t], issues)
            if outage := chosen(own, contested, OUTAGE_SOURCES):
                mw[facility, kind][t] = outage["mw"]
    return mw


def not_void(outages: list[dict], issues: list[dict]) -> list[dict]:
    def voids(issue, outage):
        covers = issue["first_interval"] <= outage["interval"] <= issue["last_interval"]
        return covers and outage["revision"] < issue["revision"]

    return [outage for outage in outages if not any(voids(issue, outage) for issue in issues)]
