"""The operator's own files, where a copy of them lies beside the project."""

import csv
from collections import Counter
from decimal import Decimal

import numpy as np
import pytest

from tests.feeds.reading import read_in
from tests.support import ROOT, read_csv, replayed
from wem_refunds import calculate
from wem_refunds.engine.intervals.grid import Grid
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import parse_interval

TODAY = ROOT.parent / "shared/real/today"
CREDITS, FACILITIES = TODAY.parent / "capacity-credits.csv", TODAY / "facilities.csv"
FILES = [CREDITS, *sorted(TODAY.glob("*.csv"))]
pytestmark = pytest.mark.skipif(not TODAY.exists(), reason="the operator's files are not part of the project")


def rows_in(path):
    with path.open(encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_the_public_files_alone_give_factors_and_name_every_holder_that_is_guessed_at_or_left_out():
    tables = calculate(FILES)
    assert not tables.rejected
    assert {own.isoformat() for own in tables.factors["interval"]} == {"2024-03-01T07:30:00+08:00"}
    said = dict(tables.warnings["code", "message"].rows())
    held = {row["Facility"]: float(row["2023-24"] or 0) for row in rows_in(CREDITS)}
    left_out = {code for code, mw in held.items() if mw} - set(tables.factors["facility"])
    assert left_out == {"MUJA_G6", "ERRRF_WTE_G1", "GRIFFINP_DSP_01", "PREMPWR_DSP_02", "SYNERGY_DSP_04"}
    assert [code for code in left_out if f"{code} {held[code]:g} MW" not in said["facility-left-out"]] == []
    assert "In 2023-24: KWINANA_ESR1 46.25 MW" in said["register-guessed"]


@pytest.mark.parametrize(("name", "count"), [("2024-03-01.csv", 408), ("2026-08-12.json", 12)])
def test_both_forms_of_scada_are_read(tmp_path, name, count):
    result = read_in(tmp_path, (TODAY / f"facility-scada-{name}").read_bytes()).clean()
    assert result.values("type") == ["five_minute_metering"] * count


@pytest.mark.parametrize(("code", "obliged"), [("KEMERTON_GT12", {"155": 48}), ("KWINANA_ESR1", {"46.25": 8, "0": 40})])
def test_the_obligation_from_credits_and_windows_alone_is_the_operators(tmp_path, code, obliged):
    given = [path.read_bytes() for path in (CREDITS, FACILITIES, TODAY / "storage-windows-2023.csv")]
    result = read_in(tmp_path, given[0], *given).clean()
    result.events += [event for content in given[1:] for event in read_in(tmp_path, content, *given).clean().events]
    facts = result.facts()
    rows = [row for row in rows_in(TODAY / "obligations-2024-02.csv") if row["Facility Code"] == code]
    grid = Grid(facts, make_rules(), np.array([parse_interval(row["Trading Interval"]) for row in rows]))
    assert not facts.series["obligation"].days
    assert not grid.obligations.window_is_assumed.any()
    ours_w = np.broadcast_to(grid.obligations.obligation_w, (len(rows), len(facts.register.facilities)))
    ours = [Decimal(watts) / 10**6 for watts in ours_w[:, facts.register.facility_numbers[code]].tolist()]
    assert [[mw] * 6 for mw in ours] == [[Decimal(row[f"Rcoq DI{n}"]) for n in range(1, 7)] for row in rows]
    assert Counter(map(str, ours)) == obliged


def test_kafka_gives_the_same_tables_and_warnings(cluster, tmp_path):
    cluster.run("publish", *reversed(FILES))
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, *FILES)
    exported, from_files = (
        {row["code"]: row["message"] for row in read_csv(tmp_path / name / "warnings.csv")}
        for name in ("exported", "replayed")
    )
    assert "MUJA_G6 193 MW" in exported["facility-left-out"]
    assert exported == from_files
