"""`--month` and `--participant`: which rows they keep, and what is said when they keep none."""

import polars as pl
import pytest

from wem_refunds.cli.selection import SelectionOptions
from wem_refunds.engine.tables import FACTORS, MONTHS, STATEMENTS, TABLES
from wem_refunds.errors import RefundsError
from wem_refunds.outputs.selection import Selection

BILLS = pl.DataFrame({"month": ["2022-11", "2022-11", "2022-12"], "participant": ["ALPHA", "BETA", "GAMMA"]})


def test_an_interval_belongs_to_the_month_of_its_trading_day():
    starts = [f"2022-{month}-01T{clock}:00+08:00" for month in (11, 12) for clock in ("07:30", "08:00")]
    kept = Selection(["2022-11"]).apply(FACTORS, pl.DataFrame({"interval": starts}))
    assert kept["interval"].to_list() == starts[1:3]


def test_a_participant_narrows_only_the_tables_that_name_participants():
    selection = Selection(["2022-11", "2022-12"], ["BETA", "GAMMA"])
    assert selection.apply(STATEMENTS, BILLS)["participant"].to_list() == ["BETA", "GAMMA"]
    assert selection.apply(MONTHS, BILLS.select("month")).height == 3
    assert [selection.apply(table, table.empty()).schema for table in TABLES.values()] == [
        table.schema for table in TABLES.values()
    ]
    assert selection.unmatched() == []


@pytest.mark.parametrize(
    ("months", "participants", "rows", "said"),
    [
        ([], [], 3, []),
        (["2023-11"], ["ALPHA"], 0, ["--month 2023-11 matches no row"]),
        ([], ["ALFA", "BETA"], 1, ["--participant ALFA matches no row"]),
        (["2022-12"], ["ALPHA"], 0, ["--participant ALPHA matches no row in 2022-12"]),
    ],
)
def test_whatever_matched_no_row_is_named(months, participants, rows, said):
    selection = Selection(months, participants)
    assert selection.apply(STATEMENTS, BILLS).height == rows
    assert [finding.message for finding in selection.unmatched()] == said


def test_the_options_are_checked_and_put_in_their_standard_form():
    assert SelectionOptions(["2022-11"], [" alpha", "ALPHA"]).selection() == Selection(("2022-11",), ("ALPHA",))
    with pytest.raises(RefundsError, match="--month: '2022-13' is not a month"):
        SelectionOptions(["2022-13"]).selection()
    with pytest.raises(RefundsError, match="--participant: the code is empty"):
        SelectionOptions(None, [" "]).selection()
