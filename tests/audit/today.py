"""An evening with a battery, deficits and spans, in the middle of which KARRI sells MILL_GT to JARRAH."""

from tests.support import PRICE, at, batches_of, facility, outage, reading
from wem_refunds.engine.market import Market
from wem_refunds.engine.store.facts import Facts
from wem_refunds.rules.parameters import make_rules

SALE = at(2)


def span(code, name, start, end, kind="forced", **more):
    return {"type": "outage_span", "facility": code, "id": name, "kind": kind, "start": start, "end": end, **more}


def deficit(code, mw, interval, cause="charge_shortfall", **more):
    return {"type": "deficit", "facility": code, "interval": interval, "cause": cause, "mw": mw, **more}


def obligation(code, mw, interval, **more):
    return {"type": "obligation", "facility": code, "interval": interval, "rcoq_mw": mw, **more}


def market_of(events, **rules):
    return Market("WEM", Facts().merged(batches_of(events)), make_rules(rules))


WINDOW = {"type": "storage_window", "trading_day": "2022-11-15", "start": "17:00", "end": "19:00"}
ACROSS_THE_SALE = span("MILL_GT", "BOTH", "2022-11-15T16:35", "2022-11-15T18:55", mw=30)
# Spare capacity is far below 750 MW, so the factor is 6. Y is $10, and for the battery $120.
EVENING = [
    PRICE,
    WINDOW,
    facility("CELL_1", 100, "KARRI", "storage"),
    facility("MILL_GT", 90, "KARRI"),
    facility("MILL_GT", 90, "JARRAH", effective_from=SALE),
    facility("GAS_1", 200, "JARRAH"),
    *(reading(code, 10, at(n)) for n in range(-1, 5) for code in ("CELL_1", "MILL_GT", "GAS_1")),
    span("CELL_1", "FIRE", at(-1), at(1), remaining_mw=60),
    deficit("CELL_1", 12.25, at(0)),
    deficit("CELL_1", 12.25, at(1)),
    ACROSS_THE_SALE,
    obligation("MILL_GT", 77.75, at(3)),
    deficit("MILL_GT", 5.35, at(3), "offer_shortfall"),
    span("GAS_1", "LEAK", at(0), at(2), mw=41.5),
    outage("GAS_1", 20, at(1)),
]
