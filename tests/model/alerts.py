"""What is coming, as of the last metered interval, at the default thresholds."""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from unittest.mock import ANY

from tests.model import clauses
from tests.model.cents import cents, money
from tests.model.facts import Market
from tests.model.intervals import Settled, forecast_row
from tests.model.statements import AnnualCaps
from tests.model.trading_time import capacity_year, months_of_capacity_year, stamp

_COLUMNS = ("participant", "end", "peak", "peak_interval", "spare_mw", "rebates", "charged", "cap")
_BLANK = dict.fromkeys(_COLUMNS) | {"groups": [], "message": ANY}


def alert_rows(name: str, market: Market, settled: list[Settled]) -> list[dict]:
    found = list(spikes(name, market, settled[-1].t if settled else 0))
    if settled:
        found += [*lapses(market, settled), *nearly_capped(market, settled)]
    return [_BLANK | row for row in found]


def spikes(name: str, market: Market, now: int) -> Iterator[dict]:
    rows = {t: forecast_row(market, t) for t in market.forecasts if t > now}
    paid = {t: round(clauses.refund_factor(row["dynamic_factor"], Fraction(1, 4), t), 6) for t, row in rows.items()}
    high = {t for t, factor in paid.items() if factor >= 3}
    for first in (t for t in high if t - 1 not in high):
        run = [first]
        while run[-1] + 1 in high:
            run.append(run[-1] + 1)
        peak = min(run, key=lambda t: (-paid[t], rows[t]["spare_mw"], t))
        yield {
            "kind": "factor",
            "subject": name,
            "start": stamp(first),
            "end": stamp(run[-1]),
            "peak": paid[peak],
            "peak_interval": stamp(peak),
            "spare_mw": min(rows[t]["spare_mw"] for t in run),
        }


def lapses(market: Market, settled: list[Settled]) -> Iterator[dict]:
    now = settled[-1].t
    recent = [interval for interval in settled if interval.t > now - 30 * 48]
    for record in market.holders(now):
        facility, participant = record["facility"], record["participant"]
        if not clauses.is_eligible(market, record, now):
            continue
        qualifies = clauses.dsp_curtailed if record["kind"] == "dsp" else clauses.generator_ran
        with_facts = [*market.energy[facility], *market.dispatch[facility]]
        lapse = max(t for t in with_facts if t <= now and qualifies(market, facility, t)) + market.eligibility_window
        if lapse - now <= 3 * 48:
            rows = [row for interval in recent for row in interval.factors if row["facility"] == facility]
            earned = (row["rebate"] for row in rows if row["participant"] == participant)
            yield {
                "kind": "eligibility",
                "subject": facility,
                "start": stamp(lapse),
                "participant": participant,
                "rebates": money(cents(sum(earned))) if all(market.is_priced(own.t) for own in recent) else None,
            }


def nearly_capped(market: Market, settled: list[Settled]) -> Iterator[dict]:
    if not market.is_priced(settled[-1].t):
        return
    months = months_of_capacity_year(capacity_year(settled[-1].t))
    caps, reached = AnnualCaps(market, months), {}
    whole = dict(caps.group_room)

    def charged(group: tuple) -> int:
        return cents(whole[group] - caps.group_room[group])

    for month in months:
        caps.charge(market, [interval for interval in settled if interval.t in month])
        for group, cap in whole.items():
            if charged(group) and charged(group) >= cents(cap * Fraction(4, 5)):
                reached.setdefault(group, month[0])
    together = defaultdict(list)
    for group, start in sorted(reached.items()):
        together[group[0], start].append(group)
    for (participant, start), groups in together.items():
        yield {
            "kind": "cap",
            "subject": participant,
            "start": stamp(start),
            "participant": participant,
            "charged": money(sum(map(charged, groups))),
            "cap": money(sum(cents(whole[group]) for group in groups)),
            "groups": [name for _, name in groups],
        }
