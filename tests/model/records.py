"""A facility's records, once the credits listed for its Capacity Years are laid over those stated."""

from collections import defaultdict
from fractions import Fraction

from tests.model.events import Statements
from tests.model.trading_time import capacity_year, capacity_year_start

DEFAULTS = {
    "status": "operating",
    "relevant_level": False,
    "second_highest_mwh": 0,
    "reported_level_mw": 0,
    "available_from": "00:00",
    "available_to": "24:00",
    "business_days_only": False,
    "takes_listed_credits": False,
}


def record_at(records: list[dict], t: int) -> dict | None:
    begun = [record for record in records if record["effective_from"] <= t]
    return begun[-1] if begun else None


def capacity_mw(record: dict | None) -> Fraction:
    if record is None:
        return 0
    if record["kind"] != "non_scheduled" and record["credits_mw"] > 0 and not record.get("relevant_level"):
        return record["credits_mw"]
    return record.get("sent_out_capacity_mw", record["credits_mw"])


def records_by_facility(statements: Statements) -> dict[str, list[dict]]:
    """Oldest first."""
    stated, retractions, listed = defaultdict(dict), defaultdict(dict), defaultdict(dict)
    for record in statements.last_words("facility"):
        kept = retractions if record["retracted"] else stated
        kept[record["facility"]][record["effective_from"]] = DEFAULTS | record
    for listing in statements.standing("capacity_credits"):
        listed[listing["facility"]][listing["capacity_year"]] = listing
    return defaultdict(list, {name: credited(stated[name], retractions[name], listed[name]) for name in stated})


def credited(stated: dict[int, dict], retractions: dict[int, dict], listed: dict[int, dict]) -> list[dict]:
    records, previous = [], None
    for t in sorted({*stated, *map(capacity_year_start, listed)}):
        year = capacity_year(t)
        if t in stated:
            in_force = records[-1]["credits_mw"] if records else 0
            records.append(stated[t] | {"credits_mw": credits_of(stated[t], previous, listed.get(year), in_force)})
            previous = stated[t]
            continue
        struck_out = t in retractions and retractions[t]["revision"] > listed[year]["revision"]
        has_held = any(listing["credits_mw"] > 0 for earlier, listing in listed.items() if earlier <= year)
        if not struck_out and (previous or has_held):
            pattern = previous or stated[min(stated)]
            records.append(pattern | {"effective_from": t, "credits_mw": listed[year]["credits_mw"]})
    return records


def credits_of(record: dict, previous: dict | None, listing: dict | None, in_force):
    """`previous` is the record before this one, as it was stated."""
    if listing is None:
        return in_force if record["takes_listed_credits"] else record["credits_mw"]
    opens = previous is None or record["effective_from"] == capacity_year_start(listing["capacity_year"])
    if not is_silent_on_credits(record, previous):
        changes_mid_year = not opens and record["credits_mw"] != previous["credits_mw"]
        if changes_mid_year or record["revision"] > listing["revision"]:
            return record["credits_mw"]
    return listing["credits_mw"] if opens else in_force


def is_silent_on_credits(record: dict, previous: dict | None) -> bool:
    if record["takes_listed_credits"]:
        return True
    if previous is None or record["credits_mw"] != previous["credits_mw"]:
        return False
    fields = {*record, *previous} - {"effective_from", "revision"}
    return any(record.get(field) != previous.get(field) for field in fields)
