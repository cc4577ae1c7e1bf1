"""`diff` reads an invoice as finance saves it."""

import pytest

from tests.feeds.saving import as_text, rows_of, workbook
from tests.reconcile.invoices import OURS, check

HEADER = "Month,Participant,Generation Refund,Rebate\n"
KARRI, JARRAH = "2023-03,KARRI,8150.25,150.25\n", "2023-03,JARRAH,0,8000\n"
ROWS = HEADER + KARRI + JARRAH
DRESSED = f"""Capacity refunds
Invoice no,20417
Participant,All

{HEADER}Mar-23,Karri,"$8,150.25",$150.25
Mar-23,Jarrah, $ -   ,"$8,000.00"
,,-----,-----
,Subtotal,"$8,150.25","$8,150.25"
,GST 10%,$815.03,$815.03
,Total incl. GST,"$8,965.28","$8,965.28"

Payment is due in 14 days
Page 1 of 1
"""


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read_as(column, cell, *options):
    """What the cell was taken for, as a difference from a row that is like nothing."""
    cells = {"month": "2001-01", "net": "1"} | {column: cell}
    invoice = as_text([["participant", *cells], ["X", *cells.values()]])
    done = check(invoice, "--json", *options, ours="month,participant,net\n2001-01,X,0.5\n")
    return done.stderr if done.code == 2 else done.json()["differences"][0]["b" if column == "net" else "period"]


@pytest.mark.parametrize(
    "saved",
    [DRESSED, DRESSED.encode("utf-8-sig"), as_text(rows_of(DRESSED), ";", "\r\n"), workbook(rows_of(DRESSED))],
    ids=["csv", "byte-order mark", "semicolons", "xlsx"],
)
def test_titles_totals_and_footers_are_passed_over_with_a_note(saved):
    done = check(saved, "--strict", "--json")
    assert (done.code, done.json()["cells_compared"]) == (0, 4), done.stderr
    titles, totals, text = done.json()["notes"]
    assert ("Invoice no 20417" in titles, "GST 10%" in totals, "Page 1 of 1" in text) == (True, True, True)


@pytest.mark.parametrize(
    "keys", ["Total,", ",TOTAL:", "Grand Total,", ",", "2023-03,", "2023-03,Total", "Mar-23 total,", "Total,All"]
)
def test_a_total_is_checked_against_its_rows_wherever_its_label_is(keys):
    assert check(f"{ROWS}{keys},8150.25,8150.25\n", "--strict").code == 0
    done = check(f"{ROWS}{keys},8150.25,8250.25\n")
    assert done.code == 0
    assert "[total-differs] the total of rebate is 8,250.25, but its rows add up to 8,150.25" in done.stderr


def test_subtotals_cover_their_own_rows_and_a_grand_total_covers_all():
    grouped = f"{HEADER}{KARRI}2023-03,KARRI Total,8150.25,150.25\n{JARRAH}Subtotal,JARRAH,0,8000\n"
    assert check(f"{grouped}Grand total,,8150.25,8150.25\n", "--strict").code == 0
    assert "[total-differs]" in check(f"{grouped}Grand total,,0,8000\n").stderr


@pytest.mark.parametrize("code", ["TOTAL", "Total", "GST", "Total Energies"])
@pytest.mark.parametrize(("rebate", "exit_code"), [("150.25", 0), ("151.00", 1)])
def test_a_participant_with_the_name_of_a_total_is_compared(code, rebate, exit_code):
    ours = f"month,participant,rebate\n2023-03,KARRI,150.25\n2023-03,{code.upper()},150.25\n"
    if code == "Total":
        ours = ours.replace("KARRI,150.25", "KARRI,150.25\n2023-03,TUART,1")
    invoice = f"Month,Participant,Rebate\n2023-03,KARRI,150.25\n2023-03,{code},{rebate}\n"
    done = check(invoice, "--json", ours=ours)
    assert (done.code, done.json()["rows_compared"]) == (exit_code, {"statements": 2})


def test_an_unknown_participant_named_total_is_a_difference():
    assert [
        difference["code"] for difference in check(f"{ROWS}2023-03,TOTAL,5,5\n", "--json").json()["differences"]
    ] == ["TOTAL"]


@pytest.mark.parametrize(
    ("row", "said"),
    [
        (",TUART,5,5\n", "line 4 cannot be read: the row has no month"),
        ("2023-13,TUART,5,5\n", "'2023-13' is not a month"),
        ("Late fee,,50.00,\n", "'Late fee' is not a month"),
        ("Interest incl GST,,50.00,\n", "'Interest incl GST' is not a month"),
        ("2023-03,TUART,TBA,\n", "'TBA' is not a number"),
        ("2023-0", "cut off"),
        ("Month,Participant,Generation Refund,Rebate,Net\n", "second header"),
    ],
)
def test_a_row_that_may_be_a_charge_is_never_passed_over(row, said):
    done = check(ROWS + row)
    assert (done.code, said in done.stderr) == (2, True), done.stderr


def test_figures_above_the_header_are_refused_and_a_number_in_a_footer_is_warned_of():
    assert "line 1 cannot be read: these figures are above the header" in check(KARRI + HEADER + JARRAH).stderr
    assert "[not-compared] 'Account 12345678' was taken for a footer" in check(f"{ROWS}Account,,12345678,\n").stderr


@pytest.mark.parametrize(
    ("amount", "cells"),
    [
        ("1234.5", ["$1,234.50", "A$ 1,234.50", "1234.50 AUD", "1,234.50 DR", " $    1,234.50 "]),
        ("-1234.5", ["(1,234.50)", "$ (1,234.50)", "($1,234.50)", "-$1,234.50", "1,234.50-", "$1,234.50CR"]),
        ("0", ["-", " $ -   ", "\u2013"]),
    ],
)
def test_amounts_are_read_as_accountants_write_them(amount, cells):
    assert [read_as("net", cell) for cell in cells] == [amount] * len(cells)


@pytest.mark.parametrize("cell", ["-5.00 CR", "(5.00) DR", "(5.00)-", "CR", "$", "US$5.00", "5.00k", "#REF!"])
def test_an_ambiguous_amount_is_refused(cell):
    assert f"{cell!r} is not a number" in read_as("net", cell)


def test_the_sign_given_to_cr_and_dr_is_stated():
    assert "CR was read as below 0" in check("month,participant,net\n2023-03,KARRI,8000.00 CR\n").stderr


def test_months_are_read_by_name_number_or_date():
    named = ["Mar-23", "March 2023", "mar23", "Mar. 2023", "03/2023", "3/2023", "2023/03", "202303", "2023-Mar"]
    dated = ["2023-03-01", "1/03/2023", "31/03/2023", "15 Mar 2023", "2023-03-01 00:00", "2023-04-01 07:30"]
    assert {read_as("month", cell) for cell in named + dated} == {"2023-03"}


@pytest.mark.parametrize("cell", ["03/01/2023", "03/31/2023"])
def test_a_date_that_may_have_its_month_first_needs_the_flag(cell):
    assert "--month-first" in read_as("month", cell)
    assert read_as("month", cell, "--month-first") == "2023-03"


@pytest.mark.parametrize(
    "invoice",
    [
        "Participant,Net\nKARRI,-8000\nTotal,-8000\nThank you\n",
        "Trading Month,Net\nMar-23,-8000\nTotal,-8000\n",
        "Item,Net\nCapacity,-8000\n",
        "Net\n-8000\n",
    ],
)
def test_the_flags_give_a_month_or_participant_that_the_invoice_lacks(invoice):
    flags = ("--month", "2023-03", "--participant", "karri")
    done = check(invoice, *flags)
    assert (done.code, "0 of 1 rows differ" in done.stdout, "its rows were taken as" in done.stderr) == (0, True, True)
    assert check(invoice.replace("8000", "8001"), *flags).code == 1
    assert check(invoice).code == 2


@pytest.mark.parametrize(
    ("row", "exit_code"),
    [
        ("2023-03,KARRI,-8000,Total owing", 0),
        (",KARRI,-8000,Subtotal", 0),
        ("2023-03,KARRI,-99,Refund ex GST", 2),
        (",TUART,-99,Total refund", 2),
    ],
)
def test_a_description_makes_a_total_only_of_a_participant_that_has_rows(row, exit_code):
    assert check(f"Month,Participant,Net,Description\n2023-03,KARRI,-8000,March\n{row}\n").code == exit_code


@pytest.mark.parametrize("heading", ["Invoice month", "Period"])
def test_a_flag_does_not_override_a_column_that_may_say_otherwise(heading):
    done = check(f"{heading},Participant,Net\n2023-04,KARRI,-8000\n", "--month", "2023-03")
    assert (done.code, f"{heading!r} may hold each row's month" in done.stderr) == (2, True)


def test_figures_with_no_market_are_of_the_one_asked_for():
    ours = "market," + OURS.replace("2023-03", "TRIAL,2023-03")
    assert check(ROWS, "--market", "trial", "--strict", ours=ours).code == 0
