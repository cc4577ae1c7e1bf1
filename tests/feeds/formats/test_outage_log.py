"""Reading a user's outage log."""

import pytest

from wem_refunds.errors import UnreadableFileError

HEADER = "id,facility,start,end,kind,mw\n"
NO_IDS = "Facility,From,To,Kind,MW\n"
MORNING = "2024-03-01 08:00,2024-03-01 10:00"


def periods(result):
    return [(start[5:16], end[5:16]) for start, end in result.clean().values("start", "end")]


@pytest.mark.parametrize(
    "content",
    [
        f"{HEADER}7,GAS_1,{MORNING},forced,50\n",
        f"Outage ID,Unit,From,To,Type,Outage (MW),Notes\n7,gas_1,{MORNING},Forced outage,50,Tube leak\n",
        f"Ref,Facility Code,Start Time,End Time,Outage Type,MW lost\n7.0,GAS_1,{MORNING},FORCED,50\n",
        "id,facility,Start Date,Start Time,End Date,End Time,kind,mw\n"
        "7,GAS_1,1 Mar 2024,8:00 AM,1 Mar 2024,10:00,forced,50\n",
        f"id,facility,start,end,type,mw\n7,GAS_1,{MORNING},forced,50\n",
    ],
)
def test_a_log_is_read_under_the_headings_that_people_give_it(read, content):
    result = read(content)
    assert (periods(result), result.notes) == ([("03-01T08:00", "03-01T10:00")], "")
    assert result.values("facility", "id", "kind", "mw") == [("GAS_1", "7", "forced", 50)]


def test_each_row_gives_the_mw_that_are_out_or_those_that_remain(read):
    rows = "".join(f"{cells[0]},GAS_1,{MORNING},planned,{cells[1:]}\n" for cells in ("a5,", "b,0", "c5,6", "d,"))
    result = read(HEADER.replace("mw", "mw,Available MW") + rows).rejected("line 5", "give one of mw and remaining_mw")
    assert result.values("mw", "remaining_mw") == [(5, None), (None, 0), (5, 6)]


@pytest.mark.parametrize(
    ("start", "end", "period", "warning"),
    [
        ("2024-03-01 08:02", "2024-03-01 09:58", ("03-01T08:00", "03-01T10:00"), "rounded"),
        ("2024-03-01 08:01", "2024-03-01 08:02", ("03-01T08:00", "03-01T08:05"), "rounded"),
        ("2024-03-01 08:00", "2024-03-01 23:59", ("03-01T08:00", "03-02T00:00"), "rounded"),
        ("2024-03-01", "2024-03-03", ("03-01T00:00", "03-04T00:00"), "all of that date"),
        ("2024-03-01 08:00", "2024-03-01", ("03-01T08:00", "03-02T00:00"), "all of that date"),
        ("2024-03-01 08:00", "2024-03-03", ("03-01T08:00", "03-03T00:00"), "taken as 00:00"),
        ("2024-03-01 08:00", "", ("03-01T08:00", "03-09T08:00"), "up to 3,660 days"),
        ("2024-03-01 08:00", "Ongoing", ("03-01T08:00", "03-09T08:00"), "up to 3,660 days"),
    ],
)
def test_a_rough_time_is_used_with_a_warning(read, start, end, period, warning):
    result = read(f"{HEADER}1,GAS_1,{start},{end},forced,5\n2,GAS_1,{MORNING},forced,5\n")
    assert (periods(result)[0], warning in result.notes) == (period, True)


def test_a_day_may_end_at_24_00(read):
    result = read(f"{HEADER}1,GAS_1,2024-03-01 08:00,2024-03-01 24:00,forced,5\n")
    assert (periods(result), result.notes) == ([("03-01T08:00", "03-02T00:00")], "")


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("2024-03-01 10:00,2024-03-01 08:00,forced,5", "must end after it starts"),
        (",2024-03-01 08:00,forced,5", "start is empty"),
        (f"{MORNING},tripped,5", "kind must be one of"),
        (f"{MORNING},forced,", "give one of mw and remaining_mw"),
    ],
)
def test_a_bad_row_is_rejected(read, row, reason):
    read(f"{HEADER}1,GAS_1,{row}\n").rejected("line 2", reason)


def test_a_row_with_no_id_replaces_its_earlier_copy_when_its_end_size_or_kind_is_edited(read):
    first = read(f"{NO_IDS}GAS_1,{MORNING},forced,50\n")
    edited = read(f"{NO_IDS}GAS_1,2024-02-28 08:00,,forced,1\nGAS_1,2024-03-01 08:00,2024-03-01 09:00,planned,40\n")
    assert first.values("id") == edited.values("id")[1:] == ["2024-03-01T08:00"]
    assert "Add a column of ids" in first.notes


def test_two_rows_with_no_id_that_start_together_both_count_unless_they_are_the_same_row(read):
    result = read(NO_IDS + "".join(f"GAS_1,{MORNING},{cells}\n" for cells in ("forced,5", "planned,9", "forced,5")))
    assert result.clean().values("id", "mw") == [("2024-03-01T08:00", 5), ("2024-03-01T08:00#2", 9)]
    assert "line 4: the same row is there twice" in result.notes


def test_a_row_may_be_retracted(read):
    rows = f"7,GAS_1,,,,,yes\n,GAS_1,{MORNING},forced,5,yes\n"
    result = read(HEADER.replace("\n", ",retracted\n") + rows).clean()
    assert result.values("id", "retracted") == [("7", True), ("2024-03-01T08:00", True)]


def test_a_column_that_might_matter_is_not_ignored_in_silence(read):
    assert "ignored: Approval" in read(f"Approval,{HEADER}Cancelled,1,GAS_1,{MORNING},forced,5\n").notes


def test_two_columns_for_one_thing_are_refused(read):
    with pytest.raises(UnreadableFileError, match="two columns named 'mw'"):
        read(f"facility,from,to,kind,MW out,MW lost\nGAS_1,{MORNING},forced,5,6\n")
