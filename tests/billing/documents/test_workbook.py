"""The workbook's formulas, calculated by LibreOffice."""

import os
import re
import shutil
import subprocess
import zipfile
from decimal import Decimal
from io import BytesIO

import pytest

from tests.billing.documents.november import draft_of, row_of, rows_in, sheet_names, workbook
from tests.support import NOW, PRICE, TIGHT_EVENING, facility, reading
from wem_refunds.billing.documents import render

RUNS = [("KARRI", 1), ("TUART", 1), ("JARRAH", 2), ("WANDOO", 2)]
SHORT = {"type": "position", "participant": "ALPHA", "interval": NOW, "rcoq_mw": 400, "forced_outage_mw": 100}


def without_values(content):
    """Drop the formulas' stored values, so that whatever a formula shows afterwards was calculated."""
    stripped = BytesIO()
    with zipfile.ZipFile(BytesIO(content)) as source, zipfile.ZipFile(stripped, "w") as target:
        for name in source.namelist():
            target.writestr(name, re.sub(rb"</f><v>[^<]*</v>", b"</f>", source.read(name)))
    assert set(formula_values(content, stripped.getvalue()).values()) == {None}
    return stripped.getvalue()


def formula_values(content, calculated):
    """What `calculated` shows in each cell where `content` has a formula. The intervals have none."""
    return {
        (sheet, row, column): rows_in(calculated, sheet)[row][column]
        for sheet in sheet_names(content)
        if sheet != "Intervals"
        for row, cells in enumerate(rows_in(content, sheet, formulas=True))
        for column, cell in enumerate(cells)
        if str(cell).startswith("=")
    }


@pytest.fixture(scope="module")
def written(closed):
    books = {participant: closed.document(participant, run, "xlsx") for participant, run in RUNS}
    return books | {"ALPHA": render(draft_of([*TIGHT_EVENING, SHORT]), "ALPHA", "xlsx")}


@pytest.fixture(scope="module")
def recalculated(written, tmp_path_factory):
    if not shutil.which("soffice"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("recalculating a workbook needs LibreOffice Calc")
    folder = tmp_path_factory.mktemp("calc")
    for name, content in written.items():
        (folder / f"{name}.xlsx").write_bytes(without_values(content))
    command = [
        "soffice",
        f"-env:UserInstallation={(folder / 'profile').as_uri()}",
        "--headless",
        "--convert-to",
        "xlsx",
    ]
    subprocess.run([*command, "--outdir", folder / "out", *folder.glob("*.xlsx")], check=True, capture_output=True)
    return {name: (folder / "out" / f"{name}.xlsx").read_bytes() for name in written}


@pytest.mark.parametrize(("participant", "run"), RUNS)
def test_the_formulas_come_to_the_runs_amounts_to_the_cent(closed, recalculated, participant, run):
    book, row = recalculated[participant], closed.billed(participant, run)

    def billed(*names):
        return [Decimal(row[name]) for name in names]

    assert row_of(book, "Summary", "Net of rebate and refunds")[-2:] == billed("net", "adjustment")
    assert row_of(book, "Summary", "Settlement amount")[-2:] == billed(
        "settlement_amount", "settlement_amount_adjustment"
    )
    if participant != "WANDOO":
        payment, rebate, net, relief = billed("capacity_payment", "rebate", "net", "cap_relief")
        refunds = sum(billed("generation_refund", "dsp_refund"))
        assert row_of(book, "Facilities", "Total") == [payment, refunds, rebate, net]
        assert row_of(book, "Outages", "Total before the annual caps") == [refunds + relief]
        assert max(map(abs, row_of(book, "Facilities", "Rounding"))) <= Decimal("0.02")
        assert row_of(book, "Summary", "Difference") == [0]


def test_a_viewer_that_does_not_calculate_shows_the_same(written, recalculated):
    for name, content in written.items():
        assert formula_values(content, content) == formula_values(content, recalculated[name]), name
    assert row_of(recalculated["ALPHA"], "Facilities", "Participant shortfall")[0] > 0


def test_totals_are_formulas_over_the_intervals_and_a_code_is_never_one():
    events = [PRICE, facility("=1+1", 400, "=2+2"), reading("=1+1", 150)]
    book = workbook(render(draft_of(events), "=2+2", "xlsx"))
    cells = [cell for sheet in book for row in sheet.rows for cell in row]
    assert {cell.data_type for cell in cells if cell.value in ("=1+1", "=2+2")} == {"s"}
    first, *_, total = book["Facilities"].iter_rows(min_row=5)
    assert ["Intervals!" in cell.value for cell in first[3:5]] == [True, True]
    assert {cell.data_type for cell in total[2:]} == {"f"}
