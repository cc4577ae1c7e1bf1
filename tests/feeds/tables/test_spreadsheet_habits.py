"""What spreadsheets do to a table: percentages, merged cells, formulas, stray commas and quotes, and day numbers."""

import io
from datetime import datetime

import openpyxl
import pytest
import xlsxwriter

from tests.feeds.march import saved_in
from tests.feeds.samples import channel, day, nem12
from tests.feeds.today import FACILITIES
from tests.in_process import call
from wem_refunds.errors import UnknownFormatError

LOG = ["id", "facility", "start", "end", "kind", "mw"]
EIGHT, TEN = datetime(2024, 3, 1, 8), datetime(2024, 3, 1, 10)


def workbook(*rows, merged=(), formats=None):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, number_format in (formats or {}).items():
        book.active[cell].number_format = number_format
    book.save(file)
    return file.getvalue()


@pytest.mark.parametrize(("value", "number_format", "shown"), [(0.4, "0%", "'40%'"), (1, "0.0%", "'100%'")])
def test_a_percentage_is_no_quantity(read, value, number_format, shown):
    content = workbook(LOG, [1, "A", EIGHT, TEN, "forced", value], formats={"F2": number_format})
    assert read(content).rejected("row 2", f"mw: {shown} is not a number, but a percentage").events == []
    assert read("facility,interval,energy_mwh\nA,2024-03-01 08:00,40 %\n").rejected("line 2", "percentage").events == []


def test_a_share_may_be_a_percentage_and_a_sign_in_quotes_scales_nothing(read):
    rows = ["participant", "month", "shortfall_share", "ircr_mw"], ["ALPHA", "2024-03", 0.125, 40]
    content = workbook(*rows, formats={"C2": "0%", "D2": '0"%"'})
    assert read(content).clean().values("shortfall_share", "ircr_mw") == [(0.125, 40)]


def test_a_merged_cell_gives_its_value_to_every_row_and_a_title_is_still_a_title(read):
    rows = [1, "A", EIGHT, TEN, "forced", 5], [2, None, EIGHT, None, "planned", 6], [3, "B", EIGHT, None, None, None]
    result = read(workbook(["Outages"], LOG, *rows, merged=["A1:F1", "B3:B4", "D3:D6", "E4:E5", "F4:F5"])).clean()
    assert result.values("facility", "kind", "mw") == [("A", "forced", 5), ("A", "planned", 6), ("B", "planned", 6)]
    assert set(result.values("end")) == {"2024-03-01T10:00:00+08:00"} and result.notes == ""


def test_a_number_merged_across_years_holds_for_each(read):
    register = "facility,effective_from,participant,kind,credits_mw\nA,2020-10-01 08:00,P,scheduled,1\n"
    result = read(workbook(["Facility", "2022-23", "2023-24"], ["A", 40], merged=["B2:C2"]), register)
    assert result.clean().values("capacity_year", "credits_mw") == [(2022, 40), (2023, 40)]


@pytest.mark.parametrize("column", ["facility", "end", "mw"])
def test_a_formula_with_no_stored_value_is_rejected_only_where_it_is_used(read, column):
    whole = dict(zip(LOG, [1, "A", EIGHT, TEN, "forced", 5], strict=True)) | {"Notes": "=D2-C2"}
    rows = list(whole.values()), list((whole | {"id": 2, column: "=X1"}).values()), [*[None] * 6, "=D4-C4"]
    result = read(workbook(list(whole), *rows)).rejected("row 3", f"{column} is a formula with no stored value")
    assert result.values("id") == ["1"]


def test_a_formula_with_a_stored_value_is_that_value(read):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["capacity_year", "price_per_mw_year"])
        sheet.write(1, 0, 2023)
        sheet.write_formula(1, 1, "=2*50", None, 100)
    assert read(file.getvalue()).clean().values("price_per_mw_year") == [100]


@pytest.mark.parametrize(
    "content",
    [
        "capacity_year,price_per_mw_year,\n2022,99000,\n2023,120,500\n",
        "capacity_year;price_per_mw_year;;\n2022;99000;;\n2023;120;;500\n",
        "capacity_year,price_per_mw_year,,revision\n2022,99000,,\n2023,120,500,\n",
        workbook(["capacity_year", "price_per_mw_year"], [2022, 99000, "checked", 7], [2023, 120, 500]),
    ],
    ids=["last", "semicolons", "middle", "workbook"],
)
def test_a_value_under_no_heading_rejects_its_row(read, content):
    assert read(content).rejected(" 3", "a value under no heading, '500'").values("price_per_mw_year") == [99000]


def test_a_value_under_no_heading_is_rejected_in_bulk_too_but_an_index_is_not(read):
    rows = [f"{n},2024-03-01 08:00:00,F{n},1{',500' if n == 300 else '.5,'}\n" for n in range(400)]
    result = read(",Dispatch Interval,Facility Code,Average MWh,\n" + "".join(rows))
    assert len(result.rejected("line 302", "a value under no heading").events) == 399


def test_rows_that_an_open_quote_swallowed_are_named(read):
    register = 'facility,Site,effective_from,participant,kind,credits_mw\nA,"North,2020-10-01 08:00,P,scheduled,1\n'
    register += 'B,East,2020-10-01 08:00,P,scheduled,2\nC,Pier 6",2020-10-01 08:00,P,scheduled,3\n'
    assert "input line 2: lines 2 to 4 were read as one row" in read(register).notes
    first, second = (day(1, date=date).rstrip("\n").split(",") for date in ("20221115", "20221116"))
    first[52], second[52] = '"meter', 'fault"'
    days = nem12(channel("B1"), ",".join(first) + "\n", ",".join(second) + "\n")
    assert "lines 3 to 4 were read as one row" in read(days, for_a_stream=True).notes


def test_a_time_that_the_list_of_facilities_does_not_need_may_be_a_number(read):
    result = read(FACILITIES.replace("2026-10-16 06:30:18", "46311.27"), "Facility,2023-24\nGAS_1,90\n").clean()
    assert "GAS_1" in result.values("facility")


@pytest.mark.parametrize(
    ("register", "cause"),
    [
        (
            "facility,effective_from,participant,kind,credits_mw\nA,45200.33,P,scheduled,1\n",
            "a spreadsheet's day number",
        ),
        (
            "Participant Code,Facility Code,Facility Klass\nP,A,Scheduled Facility\n",
            "lacks the column 'Facility Class'",
        ),
    ],
)
def test_the_file_at_fault_is_blamed_and_not_the_one_that_needed_it(register, cause, tmp_path):
    files = saved_in(tmp_path, {"credits.csv": "Facility,2023-24\nA,90\n", "mine.csv": register})
    done = call("replay", *files, "--out", tmp_path / "out")
    assert done.code == 2 and done.stderr.startswith(f"error: {files[1]}") and cause in done.stderr


def test_the_file_of_operational_demand_is_named_for_what_it_is(read):
    with pytest.raises(UnknownFormatError, match=r"file of operational demand.* holds no readings of facilities"):
        read("Trading Date,Trading Interval,Operational Demand (MW)\n2020-05-01,2020-05-01 08:00:00,1700.5\n")
