"""`diff` never passes what it did not compare."""

import io
import shutil
from pathlib import Path

import openpyxl
import polars as pl
import pytest

from tests.feeds.saving import rows_of, workbook
from tests.in_process import call
from tests.reconcile.invoices import OURS, check, saved
from tests.support import TIGHT_EVENING, at, write_events

DECEMBER = [event | {"interval": at(20 * 48)} for event in TIGHT_EVENING if "interval" in event]


@pytest.fixture(scope="module")
def replayed_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("diff")
    for name, events in {"both": TIGHT_EVENING + DECEMBER, "november": TIGHT_EVENING}.items():
        formats = ("--format", "parquet", "--format", "xlsx")
        assert call("replay", write_events(folder / "e.jsonl", events), "--out", folder / name, *formats).code == 0
    return folder


@pytest.fixture(autouse=True)
def among_our_folders(replayed_once, tmp_path, monkeypatch):
    shutil.copytree(replayed_once, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


def with_column(heading, cell="9999.00"):
    return f'month,participant,cap_relief,"{heading}"\n2022-11,ALPHA,0,{cell}\n'


def against_november(invoice, *options):
    return call("diff", "november", saved("invoice.csv", invoice), "--participant", "ALPHA", *options)


@pytest.mark.parametrize(
    ("heading", "like"),
    [
        ("Rebates", "rebate"),
        ("Rebaet", "rebate"),
        ("Nett", "net"),
        ("Net (AUD)", "net"),
        ("Net A$", "net"),
        ("Net $'000", "net"),
        ("Net payable", "net"),
        ("Generaton Refund", "generation_refund"),
        ("Generator refunds", "generation_refund"),
        ("Gen. Ref", "generation_refund"),
        ("genrefund", "generation_refund"),
        ("Refund (generation)", "generation_refund"),
        ("Generation refund ex GST", "generation_refund"),
        ("Forced outage refund", "generation_refund"),
        ("Cap Pmt", "capacity_payment"),
        ("Payment for capacity", "capacity_payment"),
        ("Capacity", "capacity_payment"),
        ("DSP Refunds", "dsp_refund"),
        ("Settlement amt", "settlement_amount"),
    ],
)
def test_a_near_miss_of_a_known_column_is_no_pass(heading, like):
    done = against_november(with_column(heading))
    assert (done.code, "No differences" in done.stdout, heading in done.stdout) == (1, False, True)
    assert f"If it is {like}, name it so" in done.stderr


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        *[(name, "4100") for name in ("Cost centre", "Invoice No", "Ref", "Rate", "GST", "Capacity Year", "Refund ID")],
        *[(name, "see Jo") for name in ("Notes", "Participant Name", "Payment status", "Refund reason")],
    ],
)
def test_an_unrelated_column_is_named_in_a_warning(heading, cell):
    done = against_november(with_column(heading, cell))
    assert (done.code, "No differences in what was compared" in done.stdout) == (0, True)
    assert f"[ignored-column] {heading!r}" in done.stderr
    assert against_november(with_column(heading, cell), "--strict").code == 1


def test_json_names_every_column_that_was_not_compared():
    found = check("month,participant,net,Rebates,Memo,\n2023-03,KARRI,-8000,1,paid,7\n", "--json").json()
    assert [(column["side"], column["column"], column["like"]) for column in found["columns_not_compared"]] == [
        *[("A", name, None) for name in ("capacity_payment", "generation_refund", "rebate")],
        ("B", "Rebates", "rebate"),
        ("B", "Memo", None),
        ("B", "(column 6, with no heading)", None),
    ]
    assert (found["passed"], found["cells_compared"], found["differences"]) == (False, 1, [])
    assert {warning["code"] for warning in found["warnings"]} == {"not-compared", "ignored-column"}


@pytest.mark.parametrize("headings", ["Refunds,Rebates", "Generation Refunds,Memo"])
def test_an_invoice_with_nothing_but_near_misses_is_still_one_of_statements(headings):
    done = check(f"Month,Participant,{headings}\n2023-03,KARRI,1,2\n")
    assert (done.code, "is no column of statements" in done.stderr) == (1, True)


def test_an_amount_that_only_the_invoice_has_is_no_pass():
    done = check("month,participant,net,dsp_refund\n2023-03,KARRI,-8000,50\n2023-03,JARRAH,8000,0\n")
    assert (done.code, "only B (invoice.csv) has dsp_refund" in done.stderr) == (1, True)


@pytest.mark.parametrize("ours", ["november", "november/statements.csv", "november/statements.parquet"])
@pytest.mark.parametrize("order", [1, -1], ids=["invoice second", "invoice first"])
def test_either_side_may_be_the_invoice(ours, order):
    def found(rows):
        done = call("diff", *[ours, saved("i.csv", f"month,participant,net\n2022-11,ALPHA,-2500\n{rows}")][::order])
        return done.code, done.stdout + done.stderr

    code, said = found("")
    assert (code, "leaves out 2 rows of statements: WEM|2022-11|BETA, WEM|2022-11|GAMMA" in said) == (0, True)
    code, said = found("2022-11,DELTA,-5\n")
    assert (code, "WEM|2022-11|DELTA  (row)" in said) == (1, True)


def test_a_blank_in_the_invoice_is_warned_of_and_a_blank_of_ours_is_a_difference():
    blank = OURS.replace("8150.25", "")
    done = check(blank)
    assert done.code == 0
    assert "[blank-value] B (invoice.csv) leaves generation_refund blank in 1 row" in done.stderr
    assert [difference["column"] for difference in check(OURS, "--json", ours=blank).json()["differences"]] == [
        "generation_refund"
    ]


@pytest.mark.parametrize(
    ("rows", "options", "said"),
    [
        ("2023-03,KARRI,\n", [], "no cell to compare"),
        ("", [], "no row to compare"),
        ("2023-03,KARRI,-8000\n", ["--participant", "KARI"], "--participant KARI matches no row"),
        ("2023-03,KARRI,-8000\n", ["--participant", "JARRAH"], "no row to compare"),
        ("2023-03,KARRI,-8000\n", ["--month", "2023-04"], "--month 2023-04 matches no row"),
        ("2023-03,KARRI,1\n", ["--tolerance", "nan"], "--tolerance"),
    ],
)
def test_comparing_nothing_is_an_error(rows, options, said):
    done = check(f"month,participant,net\n{rows}", *options)
    assert (done.code, done.stdout, said in done.stderr) == (2, "", True)


def test_a_filter_that_matches_nothing_does_not_pass_on_the_rest():
    assert call("diff", "both", "both", "--market", "TRIAL")[::2] == (2, "error: --market TRIAL matches no row\n")
    assert call("diff", "both", "both", "--participant", "ALFA").code == 1


def test_a_folder_of_one_month_agrees_under_that_flag_and_says_so_without_it():
    assert call("diff", "both", "november", "--month", "2022-11", "--strict").code == 0
    done = call("diff", "both", "november")
    assert done.code == 1
    assert "B (november) has no rows at all for 2022-12" in done.stderr


def test_a_participants_facilities_are_picked_out_of_figures_that_do_not_name_owners():
    rows = "".join(f"{at(0)},{row}\n" for row in ("COAL_1,3125", "GAS_1,77"))
    assert against_november(f"interval,facility,refund\n{rows}", "--strict").code == 0
    done = against_november(f"interval,facility,refund\n{rows}{at(0)},NEW_1,5\n", "--json")
    assert [difference["code"] for difference in done.json()["differences"]] == ["NEW_1"]


def test_what_else_a_folder_holds_is_accounted_for():
    saved("november/warnings.csv", "code,message\nno-price,There is no price\n")
    done = call("diff", "november", "november", "--strict")
    assert (done.code, "note: november was written with warnings" in done.stderr) == (0, True)
    saved("november/statements (2).csv", OURS)
    assert "[ignored-file]" in call("diff", "both", "november").stderr


def test_a_table_that_only_the_invoice_has_is_no_pass():
    Path("theirs").mkdir()
    saved("theirs/statements.csv", OURS)
    saved("theirs/months.csv", "month,refunds\n2023-03,1\n")
    done = call("diff", saved("ours.csv", OURS), "theirs")
    assert (done.code, "Tables only in B, not compared: months" in done.stdout) == (1, True)


def test_other_sheets_are_named_even_if_hidden():
    book = openpyxl.load_workbook(io.BytesIO(workbook([["Participant", "KARRI"]], rows_of(OURS), rows_of(OURS))))
    book.worksheets[2].sheet_state = "hidden"
    book.save("invoice.xlsx")
    done = call("diff", saved("ours.csv", OURS), "invoice.xlsx")
    assert (done.code, "[ignored-file]" in done.stderr) == (0, True)
    assert "it is hidden (invoice.xlsx sheet Sheet2)" in done.stderr
    assert "no table that this command reads (invoice.xlsx sheet Sheet)" in done.stderr


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_our_own_formats_are_read_as_closely_as_any(ending):
    def compared(frame):
        getattr(frame, f"write_{ending}")(f"theirs.{ending}")
        return call("diff", "november", f"theirs.{ending}", "--json")

    factors = pl.read_csv("november/factors.csv", infer_schema=False)
    assert compared(factors).code == 0
    assert compared(factors.with_columns(Refunds=1)).code == 1
    retitled = factors.with_columns(refund=1).rename({"refund": "Refund"})
    assert {difference["column"] for difference in compared(retitled).json()["differences"]} == {"refund"}
    totalled = compared(pl.concat([factors, pl.DataFrame({"market": "Total", "refund": "3125"})], how="diagonal"))
    assert (totalled.code, "passed over as totals" in totalled.stderr) == (0, True)


def test_the_readers_own_warnings_are_shown():
    assert "[maybe-cut-off]" in check(OURS.rstrip()).stderr
    assert "[date-order-guessed]" in against_november("interval,facility,refund\n05/12/2022 17:00,COAL_1,1\n").stderr
