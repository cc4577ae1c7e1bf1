"""A small market of rivals, one of whom sells a facility to another. No two figures of its input are alike."""

from itertools import count

from tests.audit.today import WINDOW, deficit, obligation, span
from tests.support import PRICE, at, facility, outage, reading, write_events

SOLD, SALE, DECEMBER = "TRADED_GT", at(48), at(20 * 48)
BEFORE, AFTER = at(0), at(49)
PARTICIPANTS = ("KARRI", "JARRAH", "MARRI", "TUART")
FACILITIES = {
    "KARRI": ("STEAM_1", "HYDRO_1", SOLD),
    "JARRAH": ("TURBINE_1", "SMELTER_DSP", SOLD),
    "MARRI": ("PEAKER_1", "BREEZE_1", "STANDBY_1"),
    # A retailer.
    "TUART": (),
}
NOTE = "KARRI disputes TURBINE_1; JARRAH, MARRI and TUART were told"
_KINDS = {"SMELTER_DSP": "dsp", "BREEZE_1": "non_scheduled", "HYDRO_1": "storage"}
_INTERVALS = (BEFORE, at(1), SALE, AFTER, DECEMBER)
_serial = count()
# Each participant's own figures, of those in the input.
FIGURES = {code: set() for code in PARTICIPANTS}


def holder(code, interval):
    if code == SOLD:
        return "KARRI" if interval < SALE else "JARRAH"
    return next(participant for participant, own in FACILITIES.items() if code in own)


def _figure(participant, about):
    value = round(about + 0.113 + 0.734 * next(_serial) % 29, 3)
    FIGURES[participant].add(value)
    return value


def _register():
    for participant, codes in FACILITIES.items():
        for code in codes:
            kind, more = _KINDS.get(code, "scheduled"), {}
            if kind == "dsp":
                more = {"relevant_demand_mw": _figure(participant, 420), "min_load_mw": 10, "max_hours": 12}
            if (code, participant) == (SOLD, "JARRAH"):
                more = {"effective_from": SALE}
            yield facility(code, _figure(participant, 380), participant, kind, **more)


def _metered(interval):
    for code in dict.fromkeys(code for codes in FACILITIES.values() for code in codes):
        own = holder(code, interval)
        if code == "STANDBY_1":
            yield reading(code, 0, interval)
            continue
        if (code, interval) not in (("PEAKER_1", DECEMBER), (SOLD, at(1))):
            yield reading(code, _figure(own, 60), interval)
        if code not in _KINDS:
            yield outage(code, _figure(own, 20), interval)
    shortfall = _figure("JARRAH", 5)
    yield {
        "type": "dispatch",
        "facility": "SMELTER_DSP",
        "interval": interval,
        "dispatched": True,
        "shortfall_mw": shortfall,
    }
    for code in PARTICIPANTS[:3]:
        position = {"rcoq_mw": _figure(code, 700), "stem_mwh": _figure(code, 300)}
        yield {"type": "position", "participant": code, "interval": interval, **position}


def _monthly():
    for month, codes in (("2022-11", PARTICIPANTS), ("2022-12", PARTICIPANTS[:1])):
        yield {"type": "market_month", "month": month, "targeted_cost": 0, "shared_cost": 5_000_000}
        for code in codes:
            yield {"type": "participant_month", "participant": code, "month": month, "ircr_mw": _figure(code, 500)}
    price = {"credits_mw": _figure("KARRI", 100), "price_per_mw_year": _figure("KARRI", 190_000)}
    yield {"type": "special_price", "facility": SOLD, "month": "2022-11", "participant": "KARRI", **price}


def _reformed(revision):
    """A span's id names its owner."""
    for code, interval in ((SOLD, BEFORE), (SOLD, AFTER), ("HYDRO_1", BEFORE), ("PEAKER_1", AFTER)):
        own, end = holder(code, interval), at(1, interval)
        yield obligation(code, _figure(own, 300), interval, revision=revision)
        yield deficit(code, _figure(own, 3), interval, revision=revision)
        yield span(code, f"{own}-F", interval, end, mw=_figure(own, 10), revision=revision)
        yield span(code, f"{own}-P", interval, end, "planned", remaining_mw=_figure(own, 330), revision=revision)


def _corrections(revision):
    # Half of them each time.
    yield from list(_reformed(revision))[revision % 2 :: 2]
    for code, interval in ((SOLD, BEFORE), (SOLD, AFTER), ("PEAKER_1", BEFORE), ("STEAM_1", AFTER)):
        yield outage(code, _figure(holder(code, interval), 70), interval, revision=revision)
        yield reading(code, _figure(holder(code, interval), 90), interval, revision=revision)


FIRST = [
    PRICE,
    *_register(),
    *(event for interval in _INTERVALS for event in _metered(interval)),
    *_monthly(),
    WINDOW,
    *_reformed(0),
    {
        "type": "forecast",
        "interval": at(1, DECEMBER),
        "load_mw": 900,
        "available_mw": {"STEAM_1": _figure("KARRI", 300)},
    },
    # These give warnings that name their facilities.
    reading("BREEZE_1", _figure("MARRI", 9_000), AFTER),
    reading("HYDRO_1", _figure("KARRI", 60), BEFORE),
    reading("UNLISTED_1", 5),
    # It has not run since this test, so its eligibility is about to lapse.
    {"type": "dispatch", "facility": "STANDBY_1", "interval": at(-1400, DECEMBER), "test_passed": True},
]
BILLED_IN_RUN_2, UNBILLED = list(_corrections(1)), list(_corrections(2))
REJECTED = reading("TURBINE_1", "JARRAH's spoilt reading")


def write_files(folder):
    """The input files. Their names identify participants too, so they must not leak."""
    named = {"karri-sent": FIRST, "jarrah-sent": BILLED_IN_RUN_2, "marri-sent": [*UNBILLED, REJECTED]}
    return [write_events(folder / f"{name}.jsonl", events) for name, events in named.items()]
