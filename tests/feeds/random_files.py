"""Random SCADA files, NEM12 files and corrections for the same two days, each with the events that it should give.

Those events, the file's `account`, are worked out here, from the numbers written, so the readers play no part in it.
"""

import json
import random
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import groupby

from tests.model.trading_time import PERTH, interval, start_of
from tests.random_sources import NMIS, random_spans
from tests.support import PRICE, facility, outage

DATES = ["2022-11-15", "2022-11-16"]
# Credits are large, so that every reading shows in spare capacity.
STANDING = [
    PRICE,
    facility("COAL_1", 700),
    facility("GAS_1", 600, "BETA"),
    facility("DSP_1", 20, "GAMMA", "dsp", relevant_demand_mw=30, min_load_mw=0, max_hours=24),
    outage("COAL_1", 100),
]
FACILITIES = ["COAL_1", "GAS_1", "DSP_1"]
# Few, so that files often tie.
ISSUE_TIMES = [datetime(2022, 11, 20, hour, 30, tzinfo=PERTH) for hour in (1, 9, 23)]
# Either side of midnight, and of the start of a Trading Day.
BUSY_INTERVALS = [interval(f"{DATES[0]}T00:00") + slot for slot in (0, 15, 16, 34, 47, 48, 82, 95)]
UNITS_IN_A_MWH = {"Wh": 1_000_000, "kWh": 1000, "MWh": 1}
QUALITIES = ["A", "S14", "F14", "E52", "N"]


@dataclass
class File:
    kind: str
    text: str
    says: list[dict]
    features: set[str] = field(default_factory=set)


@dataclass
class ChannelDay:
    nmi: str
    channel: str
    date: str
    declared: list[str]
    updated: datetime
    unit: str
    minutes: int
    values: list[Decimal]
    qualities: list[str]


def random_files(rng: random.Random) -> list[File]:
    """In random order."""
    files = [File("standing", json_lines(STANDING), STANDING), nmi_map(rng)]
    files += [scada(rng) for _ in range(rng.randint(1, 3))]
    files += [corrections(rng) for _ in range(rng.randint(1, 2))]
    days = [day for nmi in NMIS for day in channel_days(rng, nmi)]
    # Other values under the same UpdateDateTime, which leave the file's own time to decide.
    for day in rng.sample(days, min(3, len(days))):
        days.append(replace(day, values=day.values[::-1]))
    rng.shuffle(days)
    count = rng.randint(1, 7)
    files += [nem12(rng, days[part::count]) for part in range(count) if days[part::count]]
    rng.shuffle(files)
    return files


def epoch(moment: datetime) -> int:
    return int(moment.timestamp())


def lines(rows: list[list]) -> str:
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def json_lines(events: list[dict]) -> str:
    return "".join(json.dumps(event) + "\n" for event in events)


def some_readings(rng: random.Random, count: int) -> list[dict]:
    subjects = rng.sample([(code, t) for code in FACILITIES for t in BUSY_INTERVALS], count)
    return [{"type": "metering", "facility": code, "interval": start_of(t).isoformat()} for code, t in subjects]


def scada(rng: random.Random) -> File:
    extracted = rng.choice(ISSUE_TIMES)
    rows, says = [], []
    for reading in some_readings(rng, rng.randint(6, 20)):
        energy = "" if rng.random() < 0.1 else f"{rng.uniform(-2, 200):.3f}"
        moment = datetime.fromisoformat(reading["interval"])
        rows.append([f"{moment:%Y-%m-%d %H:%M:%S}", reading["facility"], energy, ""])
        if energy:
            says.append(reading | {"energy_mwh": energy, "source_kind": "scada", "revision": epoch(extracted)})
    rows[0][-1] = f"{extracted:%Y-%m-%d %H:%M:%S}"
    header = ["Trading Interval", "Facility Code", "Energy Generated (MWh)", "Extracted At"]
    return File("SCADA", lines([header, *rows]), says)


def corrections(rng: random.Random) -> File:
    revisions = [0, *map(epoch, ISSUE_TIMES), epoch(ISSUE_TIMES[-1] + timedelta(days=9))]
    says = []
    for reading in some_readings(rng, rng.randint(3, 10)):
        word = {"retracted": True} if rng.random() < 0.2 else {"energy_mwh": rng.randint(0, 200)}
        says.append(reading | word | {"revision": rng.choice(revisions)})
    if rng.random() < 0.5:
        return File("corrections", json_lines(says), says)
    columns = ["facility", "interval", "energy_mwh", "revision", "retracted"]
    rows = [[str(event.get(column, "")).replace("True", "true") for column in columns] for event in says]
    return File("corrections", lines([columns, *rows]), says)


def nmi_map(rng: random.Random) -> File:
    says = [{"type": "meter", "nmi": nmi, "spans": random_spans(rng, FACILITIES, DATES[1])} for nmi in NMIS]
    rows, features = [], set()
    for meter in says:
        for span in meter["spans"]:
            channels, dates = "".join(span.get("channels", [])), [span.get("first_date", ""), span.get("last_date", "")]
            rows.append([meter["nmi"], span["facility"], span.get("kind", ""), channels, *dates])
            features |= {f"a span with {name}" for name in span}
    rng.shuffle(rows)
    return File("map", lines([["NMI", "facility", "kind", "channels", "from", "to"], *rows]), says, features)


def channel_days(rng: random.Random, nmi: str) -> list[ChannelDay]:
    """Each of a meter's channels and days is issued once or more, or now and then never."""
    declared = rng.choice([["B1"], ["B1", "E1"], ["B1", "E1", "Q1"], ["B1", "E1", "B2"]])
    return [
        channel_day(rng, nmi, channel, date, declared)
        for channel in declared
        for date in DATES
        for _ in range(rng.choice([0, 1, 1, 1, 1, 1, 2, 2, 3]))
    ]


def channel_day(rng: random.Random, nmi: str, channel: str, date: str, declared: list[str]) -> ChannelDay:
    unit, minutes = rng.choice(list(UNITS_IN_A_MWH)), rng.choice([5, 15, 30])
    count = 24 * 60 // minutes
    # In tenths of a Wh, so that a sum has to be rounded.
    values = [Decimal(rng.randrange(10**8)) / 10**7 * UNITS_IN_A_MWH[unit] for _ in range(count)]
    qualities = [rng.choice(["A", "A", "A", *QUALITIES])] * count
    if rng.random() < 0.4:
        for start in sorted(rng.sample(range(count), 3)):
            qualities[start:] = [rng.choice(QUALITIES)] * (count - start)
    [updated] = rng.choices(ISSUE_TIMES, [1, 3, 1])
    return ChannelDay(nmi, channel, date, declared, updated, unit, minutes, values, qualities)


def nem12(rng: random.Random, days: list[ChannelDay]) -> File:
    issued = rng.choice(ISSUE_TIMES) + timedelta(days=1)
    rows = [[100, "NEM12", f"{issued:%Y%m%d%H%M}", "SENDER", "RECEIVER"]]
    for heading, run in groupby(days, channel_record):
        rows += [heading, *(record for day in run for record in day_records(day))]
    says = [account_of(day) | {"issued": epoch(issued)} for day in days if is_energy(day.channel)]
    features = {f"{day.minutes}-minute data" for day in days} | {f"a {row[0]} record" for row in rows}
    return File("NEM12", lines([*rows, [900]]), says, features)


def is_energy(channel: str) -> bool:
    return channel[0] in "BE"


def channel_record(day: ChannelDay) -> list:
    unit = day.unit if is_energy(day.channel) else "kVArh"
    return [200, day.nmi, "".join(day.declared), 1, day.channel, "N1", "SERIAL", unit, day.minutes, ""]


def day_records(day: ChannelDay) -> list[list]:
    runs, first = [], 1
    for quality, run in groupby(day.qualities):
        count = len(list(run))
        runs.append([400, first, first + count - 1, quality, "", ""])
        first += count
    quality, details = (day.qualities[0], []) if len(runs) == 1 else ("V", runs)
    values = [f"{value:f}" for value in day.values]
    return [[300, day.date.replace("-", ""), *values, quality, "", "", f"{day.updated:%Y%m%d%H%M%S}", ""], *details]


def account_of(day: ChannelDay) -> dict:
    """A half hour is as poor as the poorest of its parts."""
    step = 30 // day.minutes
    halves = [slice(n * step, (n + 1) * step) for n in range(48)]
    return {
        "type": "meter_day",
        "nmi": day.nmi,
        "channel": day.channel,
        "date": day.date,
        "revision": epoch(day.updated),
        "declared": list(filter(is_energy, day.declared)),
        "energy_mwh": [sum(day.values[half]) / UNITS_IN_A_MWH[day.unit] for half in halves],
        "quality": "".join(max((quality[0] for quality in day.qualities[half]), key="AFSEN".index) for half in halves),
    }
