"""Parquet, the workbook and the library give real types, and users' text stays text."""

from datetime import datetime
from decimal import Decimal

import openpyxl
import pandas
import polars as pl
import pytest

from tests.support import NOW, TIGHT_EVENING, facility, read_csv, reading, run, write_events
from wem_refunds import RejectedInputError, calculate

FORMULA = "=1+1"


@pytest.fixture
def out(tmp_path):
    events = write_events(
        tmp_path / "e.jsonl", [*TIGHT_EVENING, facility("@UNIT", 1, FORMULA), facility("007", 1, "1E5")]
    )
    with events.open("a") as file:
        file.write("=cmd()\n")
    run("replay", events, "--out", tmp_path, "--format", "parquet", "--format", "xlsx", expect=1)
    return tmp_path


def test_the_workbook_has_real_numbers_and_dates_and_no_formula(out):
    header, *rows = openpyxl.load_workbook(out / "statements.xlsx")["statements"].iter_rows()
    cells = {row[2].value: dict(zip([cell.value for cell in header], row, strict=True)) for row in rows}
    # Spare is 1,127 MW: $3,109.67 is refunded, and a fifth of it, $621.93, comes back.
    assert (cells["ALPHA"]["month"].value, cells["ALPHA"]["net"].value) == (datetime(2022, 11, 1), -2487.74)
    assert [cells[code]["participant"].data_type for code in (FORMULA, "1E5")] == ["s", "s"]


def test_parquet_has_real_times_and_decimals_and_the_codes_as_sent(out):
    intervals = pl.read_parquet(out / "intervals.parquet")
    assert (intervals["interval"][0].isoformat(), intervals["missing"].to_list()) == (NOW, [["007", "@UNIT"]])
    statements = pl.read_parquet(out / "statements.parquet")
    assert dict(statements.select("participant", "capacity_payment").rows())[FORMULA] == Decimal("14400.00")


def test_csv_guards_text_that_a_spreadsheet_would_run_and_diff_reads_it_back(out):
    assert "'=1+1" in [row["participant"] for row in read_csv(out / "statements.csv")]
    assert read_csv(out / "rejected.csv")[0]["input"] == "'=cmd()"
    assert "0 of 6 rows differ" in run("diff", out / "factors.csv", out / "factors.parquet").stdout


def test_a_later_run_does_not_leave_stale_parquet_behind(out):
    run("replay", write_events(out / "e.jsonl", TIGHT_EVENING), "--out", out)
    assert pl.read_parquet(out / "factors.parquet").height == 4


@pytest.mark.parametrize("as_frame", [list, pl.DataFrame, pandas.DataFrame])
def test_the_library_takes_events_or_a_frame(as_frame):
    events = [e | {"interval": datetime(2022, 11, 15, 17)} if "interval" in e else e for e in TIGHT_EVENING]
    assert calculate(as_frame(events)).statements["net"].to_list() == [-2500, 2500, 0]


def test_the_library_raises_on_bad_input_unless_told_to_carry_on():
    events = [*TIGHT_EVENING, reading("GAS_1", float("nan"))]
    with pytest.raises(RejectedInputError, match="event 11: energy_mwh must be a finite number"):
        calculate(events)
    tables = calculate(events, allow_rejected=True)
    assert (len(tables.rejected), tables.factors.height) == (1, 4)
