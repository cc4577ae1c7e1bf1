"""A register made from the operator's list of facilities and its capacity credits."""

import re
from pathlib import Path

import pytest

from tests.feeds.march import saved_in
from tests.feeds.today import CREDITS, FACILITIES, obligations
from tests.in_process import call
from tests.support import read_csv, replayed
from wem_refunds import calculate

EVENING = "2024-02-21 17:00"
SCADA = "facility,interval,energy_mwh\n" + "".join(
    f"{code},{EVENING},1\n" for code in ("GAS_1", "TOWN_BESS1", "PACK_1")
)
FILES = {"facilities.csv": FACILITIES, "credits.csv": CREDITS, "scada.csv": SCADA}
HEADER = "facility,effective_from,participant,kind,credits_mw,relevant_demand_mw,min_load_mw,max_hours\n"
OWN = HEADER + "TOWN_BESS1,2023-10-01 08:00,OWN,scheduled,46.25,,,\nMILL_DSP,2023-10-01 08:00,BETA,dsp,22,30,1,4\n"


@pytest.fixture(autouse=True)
def in_a_folder_of_the_files(tmp_path, monkeypatch):
    saved_in(tmp_path, FILES | {"own.csv": OWN})
    monkeypatch.chdir(tmp_path)


def said(tables, code):
    return " ".join(row["message"] for row in tables.warnings.to_dicts() if row["code"] == code)


def register_of(*files):
    done = call("register", *files, "--out", "register.csv", "--overwrite")
    assert done.code == 0, done.stderr
    return read_csv(Path("register.csv"))


def test_the_register_has_a_row_for_each_change_of_credits_and_marks_its_guesses():
    rows = register_of("facilities.csv", "credits.csv")
    assert [(*list(row.values())[:5], row["guess"][:7]) for row in rows] == [
        ("GAS_1", "2022-10-01 08:00", "ALPHA", "scheduled", "150", ""),
        ("GAS_1", "2024-10-01 08:00", "ALPHA", "scheduled", "140.5", ""),
        ("PACK_1", "2022-10-01 08:00", "ALPHA", "scheduled", "0", ""),
        ("PACK_1", "2023-10-01 08:00", "ALPHA", "scheduled", "10", ""),
        ("TIP_1", "2022-10-01 08:00", "BETA", "non_scheduled", "0", ""),
        ("TOWN_BESS1", "2022-10-01 08:00", "ALPHA", "storage", "0", "storage"),
        ("TOWN_BESS1", "2023-10-01 08:00", "ALPHA", "storage", "46.25", "storage"),
        ("TOWN_BESS1", "2024-10-01 08:00", "ALPHA", "storage", "45.25", "storage"),
        ("WIND_1", "2022-10-01 08:00", "BETA", "non_scheduled", "20", "today's"),
        ("WIND_1", "2023-10-01 08:00", "BETA", "non_scheduled", "21", "today's"),
    ]


@pytest.mark.parametrize(
    ("components", "kind", "guess"),
    [(["ESR_01", "ESR_02"], "storage", "every component"), (["ESR_01", "NIGS_01"], "scheduled", "some components")],
)
def test_components_show_a_battery_whose_code_does_not(tmp_path, components, kind, guess):
    (tmp_path / "o.csv").write_text(obligations(*((f"PACK_1_{name}", "17:00", [1] * 6) for name in components)))
    row = next(row for row in register_of("facilities.csv", "credits.csv", "o.csv") if row["facility"] == "PACK_1")
    assert (row["kind"], guess in row["guess"]) == (kind, True)


def test_the_files_give_the_same_results_in_either_order_consulted_or_as_the_written_register():
    expected = calculate(*FILES)
    assert expected.factors["facility"].to_list() == ["GAS_1", "PACK_1", "TOWN_BESS1", "WIND_1"]
    register_of(*FILES)
    written = calculate("register.csv", "scada.csv")
    assert not {"ignored-column", "register-guessed"} & set(written.warnings["code"])
    for tables in (
        calculate(*reversed(FILES)),
        calculate("credits.csv", "scada.csv", register="facilities.csv"),
        calculate("register.csv", *FILES),
        written,
    ):
        assert (tables.factors.equals(expected.factors), len(tables.rejected)) == (True, 0)


def test_each_guess_and_gap_is_named_with_its_mw():
    tables = calculate(*FILES)
    left_out, guessed = said(tables, "facility-left-out"), said(tables, "register-guessed")
    assert "are not public. In 2023-24: MILL_DSP 22 MW" in left_out
    assert "In 2023-24: OLD_1 193 MW. Earlier: OLDER_1 55 MW to 2022-23" in left_out
    assert not re.search("NEVER_1|MILL_IL|NTWK", left_out)
    assert "ESR or BESS in it. In 2023-24: TOWN_BESS1 46.25 MW. In 2024-25: TOWN_BESS1 45.25 MW" in guessed
    assert "names another. In 2023-24: WIND_1 21 MW" in guessed


def test_however_many_are_left_out_all_are_named(tmp_path):
    codes = [f"RETIRED_GENERATOR_{number}" for number in range(400)]
    (tmp_path / "credits.csv").write_text(CREDITS + "".join(f"Alpha,{code},,7,,\n" for code in codes))
    assert set(re.findall(r"(RETIRED\w+) 7 MW", said(calculate(*FILES), "facility-left-out"))) == set(codes)


def test_a_class_that_we_do_not_know_is_left_out_by_name(tmp_path):
    (tmp_path / "facilities.csv").write_text(FACILITIES.replace("GAS_1,Scheduled", "GAS_1,Hybrid"))
    assert "'Hybrid Facility' is of no kind that we know. In 2023-24: GAS_1 150 MW" in said(
        calculate(*FILES), "facility-left-out"
    )


def test_a_second_list_that_differs_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "later.csv").write_text(FACILITIES.replace("ALPHA,Alpha Pty Ltd,GAS_1", "NEW,New,GAS_1"))
    tables = calculate(*FILES, "later.csv")
    assert (tables.factors["participant"][0], "GAS_1 is listed twice" in said(tables, "repeated-row")) == ("NEW", True)


@pytest.mark.parametrize("files", [["own.csv", *FILES], [*FILES, "own.csv"]])
def test_a_users_own_register_stands_over_the_guesses(files):
    tables = calculate(*files)
    assert dict(tables.factors["facility", "participant"].rows()).items() >= {
        ("TOWN_BESS1", "OWN"),
        ("MILL_DSP", "BETA"),
    }
    assert not re.search(
        "TOWN_BESS1|MILL_DSP", " ".join(said(tables, code) for code in ("register-guessed", "facility-left-out"))
    )


def test_files_sent_one_at_a_time_give_the_same_register_and_a_users_record_still_stands(read):
    sent = [
        read(content, for_a_stream=True, revision=revision)
        for content, revision in ((OWN, None), (CREDITS, None), (FACILITIES, 9))
    ]
    tables = calculate([event for result in sent for event in result.events], "scada.csv")
    assert tables.factors.equals(calculate("own.csv", *FILES).factors)


def test_system_size_is_not_taken_for_credits():
    tables = calculate("facilities.csv", "scada.csv")
    assert tables.factors.is_empty()
    assert "System Size is not credits: GAS_1, PACK_1" in said(tables, "facility-left-out")
    done = call("register", "facilities.csv", "--out", "register.csv")
    assert (done.code, "Give facilities.csv and the capacity credits file" in done.stderr) == (2, True)


def test_an_edited_register_is_not_overwritten_unasked(tmp_path):
    done = call("register", *FILES, "--out", "own.csv")
    assert (done.code, "--overwrite" in done.stderr, (tmp_path / "own.csv").read_text()) == (2, True, OWN)


def test_a_missing_price_gives_the_two_lines_to_type(tmp_path):
    lines = re.findall("`(.*?)`", said(calculate(*FILES), "no-price"))
    (tmp_path / "prices.csv").write_text("\n".join(lines).replace("PRICE", "150000") + "\n")
    assert (len(lines), said(calculate(*FILES, "prices.csv"), "no-price")) == (2, "")


def test_publish_makes_the_same_register_and_an_edited_one_then_stands_over_it(cluster, tmp_path):
    assert "OLD_1 193 MW" in cluster.run("publish", *(tmp_path / name for name in FILES)).stderr
    register_of(*FILES)
    edited = tmp_path / "register.csv"
    edited.write_text(edited.read_text().replace("ALPHA,storage", "OWN,scheduled"))
    cluster.run("publish", edited)
    cluster.work()
    assert cluster.exported() == replayed(tmp_path, edited, tmp_path / "scada.csv")
