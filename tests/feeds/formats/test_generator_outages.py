"""Reading the operator's `GeneratorOutages_*.csv`."""

import pytest

from tests.feeds.today import MODIFIED, generator_outages


def test_a_row_is_a_span_of_remaining_capacity_that_includes_its_last_five_minutes(read):
    result = read(generator_outages({})).clean()
    assert result.values("facility", "id", "kind", "start", "end", "remaining_mw", "mw", "revision") == [
        ("GAS_1", "1001", "forced", "2024-02-21T17:00:00+08:00", "2024-02-21T18:00:00+08:00", 40.5, None, MODIFIED)
    ]
    assert not result.notes


def test_an_outage_whose_first_and_last_intervals_are_the_same_lasts_five_minutes(read):
    assert read(generator_outages({"EndInterval": "2024-02-21 17:00"})).values("end") == ["2024-02-21T17:05:00+08:00"]


@pytest.mark.parametrize(
    ("status", "retracted", "warned"),
    [("ACCEPTED", None, False), ("Withdrawn", True, False), ("Submitted", True, True)],
)
def test_only_approved_and_accepted_outages_stand(read, status, retracted, warned):
    result = read(generator_outages({"Status": status})).clean()
    assert (result.values("retracted", "revision"), status in result.notes) == ([(retracted, MODIFIED)], warned)


@pytest.mark.parametrize(("given", "warned"), [("Planned", False), ("Opportunistic", False), ("Test Plan", True)])
def test_every_type_but_forced_is_planned(read, given, warned):
    result = read(generator_outages({"OutageType": given})).clean()
    assert (result.values("kind"), given in result.notes) == (["planned"], warned)


@pytest.mark.parametrize("order", [1, -1])
def test_the_row_that_was_modified_last_stands(read, order):
    cancelled = {"Status": "Cancelled", "FacilityRAC": "", "EndInterval": "", "ModifiedDateTime": "2024-02-23 00:00"}
    assert len(read(generator_outages(*[{}, cancelled, {"OutageNumber": "2"}][::order])).clean().facts().spans) == 1


@pytest.mark.parametrize("number", ["1001.0", "1,001", "1.001", "1\xa0001", "1,001.00", "1.001E+03"])
def test_an_outage_keeps_its_number_however_a_spreadsheet_formats_it(read, number):
    assert read(generator_outages({"OutageNumber": number}, {"OutageNumber": "A-1"})).values("id") == ["1001", "A-1"]


def test_a_blank_remaining_capacity_is_not_a_full_outage(read):
    result = read(generator_outages({"FacilityRAC": ""})).clean()
    assert (result.events, "missing, not 0" in result.notes) == ([], True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"Status": ""}, "Status is empty"),
        ({"OutageType": ""}, "OutageType is empty"),
        ({"OutageNumber": ""}, "OutageNumber is empty"),
        ({"FacilityRAC": "-1"}, "at least 0"),
        ({"EndInterval": "2024-02-21 16:55"}, "must end after it starts"),
        ({"CommencementInterval": "00:00.0"}, "all that a spreadsheet kept"),
        ({"ModifiedDateTime": "soon"}, "give --revision"),
    ],
)
def test_a_bad_row_is_rejected_alone(read, change, reason):
    assert read(generator_outages(change, {"OutageNumber": "2"})).rejected("line 2", reason).values("id") == ["2"]


def test_a_row_with_no_time_of_modification_is_undated(read):
    result = read(generator_outages({"ModifiedDateTime": ""})).clean()
    assert (result.values("revision"), "ModifiedDateTime is blank" in result.notes) == ([0], True)


def test_free_text_may_run_to_many_lines_that_look_like_rows(read):
    text = 'Step "1",\n\n' + generator_outages({"OutageNumber": "9"}) * 40
    result = read(generator_outages({"Description": text}, {"OutageNumber": "2", "Contingency": text})).clean()
    assert result.values("id") == ["1001", "2"]


def test_a_download_cut_off_inside_free_text_keeps_only_its_whole_rows(read):
    whole = generator_outages({}, {"OutageNumber": "2", "Description": "one\ntwo\nthree\nfour"})
    result = read(whole[: whole.index("four")])
    assert result.values("id") == ["1001"]
    assert "never closed" in result.rejections[0].reason
