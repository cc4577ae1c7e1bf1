"""The operator's public files of today's market, given together with no register. Their contents are invented."""

import json

import numpy as np
import pytest

from tests.feeds.march import saved_in
from tests.feeds.reading import read_in
from tests.feeds.today import CREDITS, FACILITIES, WINDOWS_HEADER, obligations
from tests.support import read_csv, replayed
from wem_refunds import calculate
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_interval

READINGS = [
    (code, minute, mwh)
    for minute in range(25, -1, -5)
    for code, mwh in {"GAS_1": 9.125, "TOWN_BESS1": -0.04, "PACK_1": 0, "WIND_1": 1.431, "TIP_1": 0.15}.items()
]
SCADA = "Dispatch Interval,Facility Code,Average MWh,Extracted At\n" + "".join(
    f'"21/02/2024 17:{minute:02}:00","{code}",{mwh:.3f},' + '"22/02/2024 08:30:00"' * (place == 0) + "\n"
    for place, (code, minute, mwh) in enumerate(READINGS)
)
ITEMS = [{"dispatchInterval": f"2024-02-21T17:{n:02}:00+08:00", "code": c, "quantity": mwh} for c, n, mwh in READINGS]
WINDOWS = WINDOWS_HEADER + "1/02/2024,16:30,20:00,30/09/2024 6:40\n21/02/2024,16:30,20:00,\n"
FILES = {
    "capacity-credits.csv": CREDITS,
    "facilities.csv": FACILITIES,
    "facility-scada.csv": SCADA,
    "obligations.csv": obligations(("GAS_1_GT1", "17:00", [140] * 6), ("TOWN_BESS1_ESR_01", "17:00", [46.25] * 6)),
    "storage-windows.csv": WINDOWS,
}


def test_the_public_files_alone_give_factors_and_name_every_holder_that_is_guessed_at_or_left_out(tmp_path):
    tables = calculate(saved_in(tmp_path, FILES))
    assert {own.isoformat() for own in tables.factors["interval"]} == {"2024-02-21T17:00:00+08:00"}
    assert tables.factors["facility"].to_list() == ["GAS_1", "PACK_1", "TOWN_BESS1", "WIND_1"]
    said = dict(tables.warnings["code", "message"].rows())
    assert "MILL_DSP 22 MW" in said["facility-left-out"] and "OLD_1 193 MW" in said["facility-left-out"]
    assert "In 2023-24: TOWN_BESS1 46.25 MW" in said["register-guessed"]


def test_both_forms_of_scada_give_the_same_readings(tmp_path):
    as_json = json.dumps({"data": {"facilityScadaDispatchIntervals": ITEMS}}, indent=4)
    fields = "type", "facility", "dispatch_interval", "energy_mwh"
    from_csv, from_json = (read_in(tmp_path, content).clean().values(*fields) for content in (SCADA, as_json))
    assert from_csv == from_json and len(from_csv) == len(READINGS)


# These figures are real: AEMO's credits for 2023-24, and its published obligations for the 48 intervals of each day.
@pytest.mark.parametrize(
    ("code", "credits_mw", "day", "published_mw"),
    [
        ("KEMERTON_GT12", 155, "2024-02-21", [155] * 48),
        ("KWINANA_ESR1", 46.25, "2024-02-01", [0] * 17 + [46.25] * 8 + [0] * 23),
    ],
)
def test_the_obligation_from_credits_and_windows_alone_is_the_operators(tmp_path, code, credits_mw, day, published_mw):
    listed = f"Participant Code,Facility Code,Facility Class\nOWNER,{code},Scheduled Facility\n"
    given = [f"Facility,2023-24\n{code},{credits_mw}\n", listed, WINDOWS]
    result = read_in(tmp_path, given[0], *given).clean()
    result.events += [event for content in given[1:] for event in read_in(tmp_path, content, *given).clean().events]
    grid = Grid(result.facts(), make_rules(), parse_interval(f"{day}T08:00") + np.arange(48))
    assert not grid.obligations.window_is_assumed.any()
    assert (np.broadcast_to(grid.obligations.obligation_w, (48, 1))[:, 0] / 10**6).tolist() == published_mw


def test_kafka_gives_the_same_tables_and_warnings(cluster, tmp_path):
    files = saved_in(tmp_path / "public", FILES)
    cluster.run("publish", *reversed(files))
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, *files)
    exported, from_files = (
        {row["code"]: row["message"] for row in read_csv(tmp_path / name / "warnings.csv")}
        for name in ("exported", "replayed")
    )
    assert "OLD_1 193 MW" in exported["facility-left-out"]
    assert exported == from_files
