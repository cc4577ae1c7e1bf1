"""An invented evening in March 2023, as the operator's files. Y is $10."""

from typing import NamedTuple

from tests.feeds.samples import SCADA_HEADER, channel, day, nem12

EVENING = "2023-03-07T18:00:00+08:00"
NMI, OTHER_NMI = "8002000017", "8002000025"
REGISTER = (
    "facility,effective_from,participant,kind,credits_mw\n"
    "STEAM,2021-12-01 08:00,KARRI,scheduled,500\n"
    "TURBINE,2021-12-01 08:00,JARRAH,scheduled,1000\n"
)
PRICES = "capacity_year,price_per_mw_year\n2022,178560\n"
MAP = f"NMI,facility\n{NMI},TURBINE\n"
_WHEN = "2023-03-07,21,2023-03-07 18:00:00"


def scada(*rows, issued="2023-04-02 23:35:00"):
    """Each row is a participant, a facility and its MWh."""
    lines = (f"{_WHEN},{owner},{code},{mwh},,{issued * (n == 0)}\n" for n, (owner, code, mwh) in enumerate(rows))
    return SCADA_HEADER + "".join(lines)


def outages(*rows, issued="2023-04-02 23:35:00"):
    """Each row is a participant, a facility, and its forced outage before and after the event."""
    header = "Trading Date,Interval Number,Trading Interval,Participant Code,Facility Code,Outage Type,"
    header += "Ex-Ante Outage (MW),Ex-Post Outage (MW),Extracted At\n"
    return header + "".join(
        f"{_WHEN},{r[0]},{r[1]},Forced,{r[2]},{r[3]},{issued * (n == 0)}\n" for n, r in enumerate(rows)
    )


def meter(kwh, suffix="B1", declared=None, quality="A", updated="20230308020000", nmi=NMI, date="20230307", after=""):
    return nem12(
        channel(suffix, declared, nmi=nmi),
        day(kwh, date=date, quality=quality, updated=updated),
        after,
        issued="202303100000",
    )


def credits(steam_mw, issued="2025-10-21 12:05:00"):
    return f"Facility,2021-22,2022-23,Extracted At\nSTEAM,500,{steam_mw},{issued}\nTURBINE,1000,1000,\n"


def saved_in(folder, files):
    folder.mkdir(exist_ok=True)
    for name, content in files.items():
        (folder / name).write_text(content)
    return [folder / name for name in files]


STEAM_RUNS = ("KARRI", "STEAM", 150)
STANDING = {"register.csv": REGISTER, "prices.csv": PRICES}
OUTAGE = {"outages.csv": outages(("KARRI", "STEAM", 200, 200))}
# TURBINE sends out 100 MWh, so 800 MW is spare, and STEAM refunds 5.616667 x $10 x 200 MW.
CLEAN = STANDING | OUTAGE | {"scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 100))}
RIGHT = ("statements", {"participant": "KARRI"}, "generation_refund", "11233.33")
_IDLE = {"scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 0))}
_STEAM_ONLY = {"scada.csv": scada(STEAM_RUNS)}
_PULSE = "TRADING_DAY_INTERVAL,FORECAST_MW,FORECAST_NSG_MW,AS_AT\n2023-03-07 18:00:00,{},{},2023-03-07 {}:00:00\n"
_SUMMARY = "Trading Interval,Load Forecast (MW),Forecast As At\n2023-03-07 18:00:00,1100,2023-03-07 17:12:00\n"


class Fault(NamedTuple):
    """A set of files that could be combined wrongly, and the correct result.

    `right` is a table, a row of it, a column and its value. The order of the files in `rivals` is what matters.
    """

    rivals: dict
    right: tuple = RIGHT
    warned: tuple = ()

    @property
    def files(self):
        return CLEAN | self.rivals


def _paid(participant, amount):
    return ("statements", {"participant": participant}, "capacity_payment", amount)


def _spare(interval, mw, table="intervals"):
    return (table, {"interval": interval}, "spare_mw", mw)


FAULTS = {
    "SCADA downloaded after the meter": Fault(_IDLE | {"map.csv": MAP, "meter.csv": meter(100_000)}),
    "an estimate before the actual": Fault(
        _STEAM_ONLY
        | {
            "map.csv": MAP,
            "actual.csv": meter(100_000),
            "estimate.csv": meter(5, quality="E52", updated="20230301020000"),
        }
    ),
    "an estimate after the actual": Fault(
        _STEAM_ONLY
        | {
            "map.csv": MAP,
            "actual.csv": meter(100_000),
            "estimate.csv": meter(5, quality="E52", updated="20230309020000"),
        },
        warned=("estimate-ignored",),
    ),
    "a later day that is an estimate from noon": Fault(
        _STEAM_ONLY
        | {
            "map.csv": MAP,
            "actual.csv": meter(100_000),
            "part.csv": meter(5, quality="V", updated="20230309020000", after="400,1,24,A,,\n400,25,48,E52,,\n"),
        },
        warned=("estimate-ignored",),
    ),
    "only an estimate, beside SCADA": Fault(
        {"map.csv": MAP, "estimate.csv": meter(5, quality="E52")}, warned=("awaiting-channels",)
    ),
    "a day that was substituted, then read": Fault(
        _STEAM_ONLY
        | {"map.csv": MAP, "first.csv": meter(7, quality="S14"), "then.csv": meter(100_000, updated="20230309020000")}
    ),
    "channels in two files": Fault(
        _IDLE | {"map.csv": MAP, "b1.csv": meter(100_040, "B1", "B1E1"), "e1.csv": meter(40, "E1", "B1E1")}
    ),
    "meters in two files": Fault(
        _IDLE
        | {"map.csv": f"{MAP}{OTHER_NMI},TURBINE\n", "a.csv": meter(60_000), "b.csv": meter(40_000, nmi=OTHER_NMI)}
    ),
    "a channel fitted late": Fault(
        {
            "map.csv": f"NMI,facility,channels,from,to\n{NMI},TURBINE,,,\n{NMI},TURBINE,B1,07/03/2023,31/12/2030\n",
            "before.csv": meter(40, "E1", "B1E1", date="20230306"),
        },
        _spare("2023-03-06T23:30:00+08:00", "1500.08"),
        ("missing-intervals",),
    ),
    "a meter that was replaced": Fault(
        _IDLE
        | {
            "map.csv": f"NMI,facility,from,to\n{OTHER_NMI},TURBINE,,2023-03-06\n{NMI},TURBINE,2023-03-07,\n",
            "meter.csv": meter(100_000),
        }
    ),
    "an interval length of 05": Fault(
        _IDLE
        | {
            "map.csv": MAP,
            "meter.csv": nem12(channel(minutes="05", nmi=NMI), day([20_000] * 5 * 48 + [0] * 48, date="20230307")),
        },
        _spare(EVENING, "760"),
    ),
    "a cut of credits in mid-year": Fault(
        {"register.csv": REGISTER + "STEAM,2023-02-01 08:00,KARRI,scheduled,350\n", "credits.csv": credits(480)},
        _paid("KARRI", "5208000.00"),
    ),
    "a new owner in mid-year": Fault(
        {
            "register.csv": REGISTER + "STEAM,2023-02-01 08:00,TUART,scheduled,500\n",
            "credits.csv": credits(480, issued=""),
        },
        _paid("TUART", "7142400.00"),
    ),
    "a new owner after a cut": Fault(
        {
            "register.csv": REGISTER + "STEAM,2023-01-01 08:00,KARRI,scheduled,350\n",
            "sale.csv": REGISTER.splitlines(keepends=True)[0] + "STEAM,2023-02-01 08:00,TUART,scheduled,350\n",
            "credits.csv": credits(480),
        },
        _paid("TUART", "5208000.00"),
    ),
    "a reading under two owners": Fault(
        {
            "register.csv": REGISTER,
            "scada.csv": scada(STEAM_RUNS, ("JARRAH", "TURBINE", 100), ("FORMER", "TURBINE", 0)),
        },
        warned=("two-owners",),
    ),
    "an outage under two owners": Fault(
        {"register.csv": REGISTER, "outages.csv": outages(("FORMER", "STEAM", 90, 90), ("KARRI", "STEAM", 200, 200))},
        warned=("two-owners",),
    ),
    "an ex-ante outage after the ex-post": Fault(
        OUTAGE | {"ahead.csv": outages(("KARRI", "STEAM", 50, ""), issued="2023-04-03 00:00:00")},
        warned=("estimate-ignored",),
    ),
    "a forecast with no wind": Fault(
        {"pulse.csv": _PULSE.format(1300, 400, 12), "summary.csv": _SUMMARY}, _spare(EVENING, "600", "forecasts")
    ),
    "a later forecast with the wind blank": Fault(
        {"pulse.csv": _PULSE.format(1300, 400, 12), "later.csv": _PULSE.format(1100, "", 13)},
        _spare(EVENING, "600", "forecasts"),
        ("blank-value",),
    ),
}
