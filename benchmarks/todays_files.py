"""An invented year of the operator's files since October 2023, in their real layouts."""

from datetime import date, datetime, time, timedelta
from itertools import groupby

import numpy as np
import polars as pl

_START, _EXTRACTED = date(2023, 10, 1), datetime(2024, 10, 8, 8, 30, 6)
_DAY_FIRST, _ISO = "%d/%m/%Y %H:%M:%S", "%Y-%m-%d %H:%M:%S"
_CLASSES = {"GT": "Scheduled", "WF": "Semi-Scheduled", "ESR": "Scheduled", "LFG": "Non-Scheduled"}
_KINDS = ["GT", "WF", "GT", "WF", "GT", "LFG", "GT", "WF", "GT", "ESR"]
_OUTAGES_A_YEAR = 12
_BATTERY_WINDOW = range(17, 25)


def write(folder, days=365, facilities=150, obligations=False):
    """Writes a SCADA file for each Trading Day, with the register, credits, price, storage windows and outages.

    `obligations` adds a file of them for each month. Gives the count of five-minute readings.
    """
    folder.mkdir(parents=True, exist_ok=True)
    rng, dates = np.random.default_rng(1), [_START + timedelta(days=number) for number in range(days)]
    fleet = pl.DataFrame(
        {
            "owner": [f"OWNER{number % 23}" for number in range(facilities)],
            "kind": [_KINDS[number % len(_KINDS)] for number in range(facilities)],
            "mw": rng.uniform(5, 70, facilities).round(3),
        }
    )
    fleet = fleet.with_columns(code=pl.format("{}_{}{}", "owner", "kind", pl.int_range(pl.len()))).sort("code")
    _write_standing(folder, fleet, dates)
    _write_outages(folder / "GeneratorOutages_2024.csv", fleet, days, rng)
    for day in dates:
        _write(folder / f"facility-scada-{day}.csv", _scada(fleet, day, rng), _DAY_FIRST)
    for month, own in groupby(dates, lambda day: f"{day:%Y-%m}") if obligations else ():
        _write(folder / f"obligations-{month}.csv", _obligations(fleet, list(own)), _ISO)
    return days * 288 * facilities


def _write(path, table, stamps):
    """As the operator does: text in quotes, and the time of extraction on the first row alone."""
    extracted = pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(f"{_EXTRACTED:{stamps}}"))
    table = table.with_columns(extracted.alias("Extracted At"))
    with path.open("wb") as file:
        file.write(",".join(table.columns).encode() + b"\n")
        table.write_csv(file, include_header=False, quote_style="non_numeric", float_precision=3)


def _opening(day):
    return datetime.combine(day, time(8))


def _years(dates):
    return sorted({day.year - (day.month < _START.month) for day in dates})


def _write_standing(folder, fleet, dates):
    register = {
        "Participant Code": pl.col("owner"),
        "Participant Name": pl.col("owner") + " Pty Ltd",
        "Facility Code": pl.col("code"),
        "Facility Class": pl.col("kind").replace(_CLASSES) + " Facility",
        "System Size (MW)": pl.col("mw") * 1.1,
        "Remaining capacity from embedded generator (MW)": pl.lit(None, pl.Float64),
    }
    _write(folder / "facilities.csv", fleet.select(**register), _ISO)
    holders = {"Market Participant": pl.col("owner") + " Pty Ltd", "Facility": pl.col("code")}
    credits_mw = {f"{year}-{(year + 1) % 100}": pl.col("mw") for year in _years(dates)}
    _write(folder / "capacity-credits.csv", fleet.select(**holders, **credits_mw), _ISO)
    prices = "".join(f"{year},150000\n" for year in _years(dates))
    (folder / "prices.csv").write_text(f"capacity_year,price_per_mw_year\n{prices}")
    lines = ["Capacity Year,Trading Date,ESROI Trading Interval Start,ESROI Trading Interval End,Extracted At"]
    for day in dates:
        (year,), extracted = _years([day]), "8/10/2024 8:30" if day == _START else ""
        lines.append(f"{year}-{(year + 1) % 100},{day.day}/{day:%m/%Y},16:30,20:00,{extracted}")
    (folder / "storage-windows.csv").write_text("\n".join([*lines, ""]))


def _scada(fleet, day, rng):
    """Thermal plant is off for whole days, and batteries charge too."""
    kinds, count = fleet["kind"].to_numpy(), fleet.height
    running = (kinds != "GT") | (rng.random(count) < 0.6)
    share = rng.uniform(np.where(kinds == "ESR", -0.9, 0), 0.95, (288, count))
    stamps = pl.Series([f"{_opening(day) + timedelta(minutes=5 * n):{_DAY_FIRST}}" for n in range(288)])
    return pl.DataFrame(
        {
            "Dispatch Interval": stamps.gather(np.repeat(np.arange(288), count)),
            "Facility Code": fleet["code"].gather(np.tile(np.arange(count), 288)),
            "Average MWh": (share * running * fleet["mw"].to_numpy() / 12).ravel(),
        }
    )


def _obligations(fleet, dates):
    intervals = pl.DataFrame(
        [
            (*_years([day]), str(day), slot, f"{_opening(day) + timedelta(minutes=30 * slot):{_ISO}}")
            for day in dates
            for slot in range(48)
        ],
        schema=["Capacity Year", "Trading Date", "slot", "Trading Interval"],
        orient="row",
    )
    obliged = (pl.col("kind") == "GT") | ((pl.col("kind") == "ESR") & pl.col("slot").is_in(_BATTERY_WINDOW))
    return fleet.join(intervals, how="cross").select(
        "Capacity Year",
        "Trading Date",
        pl.col("code").alias("Facility Code"),
        pl.format("{}_{}_01", "code", "kind").alias("Component"),
        "Trading Interval",
        *((pl.col("mw") * obliged).alias(f"{stem}Rcoq DI{n}") for stem in ("Stem ", "") for n in range(1, 7)),
    )


def _write_outages(path, fleet, days, rng):
    plant, rows = fleet.filter(pl.col("kind") == "GT").select("code", "mw").rows(), []
    for number in range(max(1, len(plant) * _OUTAGES_A_YEAR * days // 365)):
        code, mw = plant[rng.integers(len(plant))]
        start = _opening(_START) + timedelta(minutes=5 * int(rng.integers(288 * days)))
        end = start + timedelta(minutes=5 * int(rng.integers(600)))
        rows.append(
            {
                "OutageNumber": 1000 + number,
                "Facility": code,
                "OutageType": str(rng.choice(["Forced", "Planned"])),
                "CommencementInterval": f"{start:{_ISO}}.0000000",
                "EndInterval": f"{end:{_ISO}}.0000000",
                "Status": "Approved",
                "FacilityRAC": round(mw * rng.choice([0, 0.5]), 3),
                "Description": "Tube leak, being repaired",
                "ModifiedDateTime": f"{end:{_ISO}}.1234567",
            }
        )
    pl.DataFrame(rows).write_csv(path)
