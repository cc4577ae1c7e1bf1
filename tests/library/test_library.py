"""What `calculate` takes, and how its results show."""

import io
from datetime import UTC, date, datetime

import numpy as np
import pandas
import polars as pl
import pytest

from tests.feeds.samples import OUTAGES_HEADER, SCADA_HEADER
from tests.support import NOW, TIGHT_EVENING, at, facility, reading, write_events
from wem_refunds import RefundsError, RejectedInputError, calculate
from wem_refunds.engine.tables import TABLES

FILES = {
    "register": """facility,effective_from,participant,kind,credits_mw,sent_out_capacity_mw,relevant_level
COAL_1,2021-10-01 08:00,ALPHA,scheduled,400,,false
GAS_1,2021-10-01 08:00,BETA,scheduled,1200,1250.5,
""",
    "prices": "capacity_year,price_per_mw_year\n2022,172800.25\n",
    "scada": SCADA_HEADER
    + """\
2022-11-15,19,2022-11-15 17:00:00,ALPHA,COAL_1,150.125,,2022-11-20 10:00:00
2022-11-15,19,2022-11-15 17:00:00,BETA,GAS_1,87.3,175,
2022-11-15,33,2022-11-16 00:00:00,BETA,GAS_1,0.00002,0,
""",
    "outages": "facility,interval,kind,mw\nCOAL_1,2022-11-15 17:00,forced,100.5\n",
}
CREDITS = "Facility,2021-22,2022-23\nCOAL_1,400,300\nGAS_1,,1200\n"
TIMES = ("effective_from", "Trading Date", "Trading Interval", "Extracted At", "interval")


def pandas_with_dates(path):
    return pandas.read_csv(path, parse_dates=[name for name in pandas.read_csv(path) if name in TIMES])


READERS = {
    "pandas": pandas.read_csv,
    "pandas with dates": pandas_with_dates,
    "pandas as text": lambda path: pandas.read_csv(path, dtype=str),
    "pandas with nulls": lambda path: pandas.read_csv(path).convert_dtypes(),
    "pandas with an index": lambda path: pandas.read_csv(path, index_col=0),
    "polars": pl.read_csv,
    "polars with dates": lambda path: pl.read_csv(path, try_parse_dates=True),
    "polars, lazy": pl.scan_csv,
    "polars, 32 bits": lambda path: pl.read_csv(path).cast({pl.Float64: pl.Float32}),
}


@pytest.fixture
def paths(tmp_path):
    for name, text in FILES.items():
        (tmp_path / f"{name}.csv").write_text(text)
    return [tmp_path / f"{name}.csv" for name in FILES]


def rows(tables):
    assert tables.factors["refund"].sum() > 0
    return {name: getattr(tables, name).rows() for name in TABLES}


def frame(text, **options):
    return pandas.read_csv(io.StringIO(text), **options)


@pytest.mark.parametrize("reader", READERS)
def test_frames_give_what_their_files_give(paths, reader):
    assert rows(calculate(*map(READERS[reader], paths))) == rows(calculate(*paths))


def test_lists_and_folders_give_what_their_files_give(paths, tmp_path):
    for source in (
        paths,
        tmp_path,
        str(tmp_path),
        tmp_path.glob("*.csv"),
        [str(paths[0]), *map(pl.read_csv, paths[1:])],
    ):
        assert rows(calculate(source)) == rows(calculate(*paths))


def test_whatever_is_passed_over_is_noted(paths, tmp_path):
    (tmp_path / "README.txt").write_text("Downloaded on Monday\n")
    (tmp_path / "more.csv.part").write_text("")
    notes = "\n".join(calculate(tmp_path, []).notes)
    for note in ("README.txt: passed over", "more.csv.part: passed over", "source 2: it is empty"):
        assert note in notes
    with pytest.raises(RefundsError, match="no known format"):
        calculate(tmp_path / "README.txt")


def test_a_frames_faults_are_named_by_its_rows(paths):
    bad = frame('facility,interval,kind,mw,why\nA,2022-11-15 17:00,forced,1,"two\nlines"\nA,2022-11-15 17:10,forced,1,')
    tables = calculate(paths, bad, allow_rejected=True)
    assert [rejection.source for rejection in tables.rejected] == ["source 2 row 2"]
    assert any(note.startswith("source 2: ") and "why" in note for note in tables.notes)
    with pytest.raises(RefundsError, match=r"^register cannot be read"):
        calculate(frame(CREDITS), register=frame(FILES["prices"]))


def test_a_repeated_column_is_refused_as_it_is_in_a_file():
    text = "capacity_year,price_per_mw_year,price_per_mw_year\n2022,1,2\n"
    for own in (frame(text), pl.read_csv(text.encode())):
        with pytest.raises(RefundsError, match="source 1 cannot be read: it has two columns"):
            calculate(own)


def test_a_parsed_date_does_not_become_midnight():
    with pytest.raises(RejectedInputError, match="no time of day"):
        calculate(frame(FILES["register"].replace(" 08:00", ""), parse_dates=["effective_from"]))


@pytest.mark.parametrize("lend", ["as a source", "as events", "as an option"])
def test_a_register_as_a_frame_lends_its_kinds_to_credits(paths, lend):
    register = frame(FILES["register"])
    sources = {"as a source": [register], "as events": [register.assign(type="facility")]}.get(lend, [])
    tables = calculate(*sources, frame(CREDITS), paths[1:], register=None if sources else register)
    assert tables.statements["capacity_payment"][0] == 4_320_006.25


def test_a_map_of_nmis_may_be_a_frame_whose_nmis_became_floats(paths, tmp_path):
    day = f"300,20221115,{','.join(['1000'] * 48)},A,,,20221116010000,"
    meter = tmp_path / "meter.csv"
    meter.write_text(f"100,NEM12,202211160100,MDP,US\n200,8001000001,B1,1,B1,N1,M1,kWh,30,\n{day}\n900\n")
    nmis = frame("NMI,facility\n8001000001,COAL_1\n,\n")
    for tables in (calculate(paths[0], meter, nmis), calculate(paths[0], meter, nmi_map=nmis)):
        assert tables.intervals.height == 48


def test_month_first_and_decimal_are_taken_for_files_and_frames(paths, tmp_path):
    text = "facility;interval;kind;mw\nCOAL_1;11/15/2022 17:00;forced;1,234\n"
    (tmp_path / "odd.csv").write_text(text)
    for source in (tmp_path / "odd.csv", frame(text, sep=";"), frame(text, sep=";", decimal=",")):
        assert calculate(paths[:3], source, month_first=True, decimal="comma").factors["deficit_mw"][0] == 1.234
    with pytest.raises(RefundsError, match="decimal must be"):
        calculate(paths, decimal=",")


def test_a_complete_issue_of_outages_voids_those_that_it_drops(paths):
    def issue(day, *intervals):
        lines = "".join(f"{at(n)},COAL_1,Forced,10,,2022-11-{day} 10:00\n" for n in intervals)
        return frame(OUTAGES_HEADER + lines)

    issues = issue(20, -1, 0, 1), issue(21, -1, 1)
    assert [calculate(paths[:3], *issues, complete=own).factors["deficit_mw"][0] for own in (False, True)] == [10, 0]


def test_tables_show_their_size_and_their_doubts_and_escape_users_text(tmp_path):
    path = write_events(tmp_path / "<i>.jsonl", [*TIGHT_EVENING, facility("X", 1, "<b>&"), reading("X", "?")])
    tables = calculate(path, allow_rejected=True)
    assert repr(tables).startswith("<Tables: rows of factors 5, intervals 1,")
    assert "statements 4, months 1; 1 provisional interval; 1 rejected event" in repr(tables)
    html = tables._repr_html_()
    assert "<td>&lt;B&gt;&amp;</td>" in html
    assert "&lt;i&gt;.jsonl" in html
    assert "<i>" not in html


def test_an_interval_may_be_any_kind_of_time():
    tables, local = calculate(TIGHT_EVENING), datetime(2022, 11, 15, 17)
    column, expected = tables.factors["interval"], tables.explain("COAL_1", NOW)
    times = [column[0], column.to_numpy()[0], local, datetime(2022, 11, 15, 9, tzinfo=UTC), np.datetime64(local)]
    for when in (*times, pandas.Timestamp(local), pandas.Timestamp(NOW), np.datetime64("2022-11-15T17:00")):
        assert tables.explain("COAL_1", when) == expected
    assert str(expected) == repr(expected)
    assert "\n├─ refund: $3,125.00" in repr(expected)


def test_a_month_may_be_any_kind_of_date():
    tables = calculate(TIGHT_EVENING)
    for when in (date(2022, 11, 15), pandas.Period("2022-11"), np.datetime64("2022-11"), np.datetime64("2022-11-01")):
        assert tables.explain("ALPHA", when) == tables.explain("ALPHA", "2022-11")


def test_a_time_that_names_no_one_interval_is_refused():
    tables = calculate([*TIGHT_EVENING, reading("COAL_1", 1, at(-16))])
    for when, cause in ((tables.factors["interval"].to_numpy()[-1], "has no zone"), (pandas.NaT, "NaT"), (7, "month")):
        with pytest.raises(RefundsError, match=cause):
            tables.explain("COAL_1", when)
