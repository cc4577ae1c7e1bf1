"""Small markets that are close to a factor spike or an annual cap, for the outlook's tests."""

from tests.support import PRICE, at, batches_of, facility, outage, reading
from wem_refunds.engine.fact_store import FactStore
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_interval

SMALL_WINDOWS = {"outage_window": 12, "eligibility_window": 5}
FLEET = {"COAL_1": (400, "ALPHA"), "GAS_1": (1200, "BETA"), "PEAK_1": (500, "BETA"), "OIL_1": (100, "ALPHA")}


def market_of(events, **overrides):
    ledger = FactStore()
    for batch in batches_of(events):
        ledger.add(batch)
    return ledger.markets(make_rules(overrides))["WEM"]


def forecast(intervals, load_mw, **more):
    return {"type": "forecast", "interval": at(intervals), "load_mw": load_mw, **more}


def number(intervals):
    return parse_interval(at(intervals))


def tight_market(rng, start="2022-11-30T22:00:00+08:00", metered=24, ahead=16):
    """Readings and outages from `start`, whose 21st interval begins December, and forecasts around their end."""
    events = [PRICE | {"price_per_mw_year": rng.choice([172800, 91234.56])}]
    events += [facility(code, mw, owner) for code, (mw, owner) in FLEET.items()]
    dsp = {"relevant_demand_mw": 50, "min_load_mw": 10, "max_hours": 6}
    events += [facility("WIND_1", 20, "GAMMA", "non_scheduled"), facility("DSP_1", 45, "ALPHA", "dsp", **dsp)]
    if rng.random() < 0.4:
        # Its whole year's payment is a few intervals', so that the annual caps bite.
        events += [
            facility("OIL_1", 0, "ALPHA", effective_from="2022-10-01T08:00"),
            facility("OIL_1", 100, "ALPHA", effective_from=start),
            facility("OIL_1", 0, "ALPHA", effective_from=at(metered + 4, start)),
        ]
    for step in range(metered + ahead):
        when = at(step, start)
        for code, (mw, _) in FLEET.items():
            if step < metered and rng.random() < 0.95:
                events.append(reading(code, rng.choice([0, round(rng.uniform(0.1, 0.5) * mw, 3)]), when))
            for kind in ("forced", "planned"):
                if rng.random() < (0.7 if code == "OIL_1" and kind == "forced" else 0.15):
                    events.append(outage(code, rng.choice([mw, round(rng.uniform(0, mw), 2)]), when, kind))
        if step >= metered - 4 and rng.random() < 0.85:
            offers = {"GAS_1": rng.choice([900, 1200])} if rng.random() < 0.3 else {}
            load_mw = round(rng.uniform(200, 1300), 1)
            events.append({"type": "forecast", "interval": when, "load_mw": load_mw, "available_mw": offers})
    return events
