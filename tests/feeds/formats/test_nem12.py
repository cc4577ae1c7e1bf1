"""NEM12 meter data."""

import pytest

from tests.feeds.samples import NEM12, NMI_MAP, UPDATED, channel, day, nem12
from tests.support import at
from wem_refunds.errors import UnreadableFileError

MIDNIGHT = "2022-11-15T00:00:00+08:00"


@pytest.mark.parametrize(("unit", "mwh"), [("Wh", 0.000001), ("KWH", 0.001), ("MWh", 1)])
@pytest.mark.parametrize("minutes", [5, 15, 30])
def test_values_are_added_into_half_hours_of_mwh_from_midnight(read, unit, mwh, minutes):
    step = 30 // minutes
    result = read(nem12(channel(unit=unit, minutes=minutes), day(list(range(48 * step)))), NMI_MAP).clean()
    assert result.readings("interval") == [at(number, MIDNIGHT) for number in range(48)]
    assert result.readings() == [round(sum(range(n * step, (n + 1) * step)) * mwh, 6) for n in range(48)]
    assert set(result.readings("revision")) == {UPDATED}


@pytest.mark.parametrize(("kind", "expected"), [("generator", 0.007), ("dsp", -0.007)])
def test_a_generator_sends_out_b_less_e_and_a_dsp_the_reverse_and_reactive_channels_are_ignored(read, kind, expected):
    content = nem12(channel("B1"), day(10), channel("E1"), day(3), channel("Q1", unit="kVArh"), day(99))
    assert read(content, NMI_MAP.replace("generator", kind)).clean().readings() == [expected] * 48


def test_a_facilitys_meters_add_up_and_all_are_needed(read):
    two, first = NMI_MAP + "8001000002,WIND_1,\n", channel() + day(10)
    assert read(nem12(first, channel(nmi="8001000002"), day(5)), two).clean().readings() == [0.015] * 48
    alone = read(nem12(first), two).clean()
    assert alone.readings() == []
    assert "wait for 8001000002." in alone.standing_warnings()["awaiting-channels"]


def test_a_declared_channel_is_needed_unless_the_map_says_otherwise(read):
    content = nem12(channel("B1", "B1E1"), day(10))
    assert read(content, NMI_MAP).clean().readings() == []
    assert "wait for 8001000001 E1." in read(content, NMI_MAP).standing_warnings()["awaiting-channels"]
    assert read(content, "NMI,facility,channels\n8001000001,WIND_1,B1\n").clean().readings() == [0.01] * 48


def test_a_null_value_is_missing_not_zero(read):
    content = nem12(channel(), day(5, quality="V"), "400,1,46,A,,\n400,47,48,N,,\n", day(0, 48, "20221116", "N"))
    assert read(content, NMI_MAP).clean().readings("interval") == [at(number, MIDNIGHT) for number in range(46)]


@pytest.mark.parametrize(
    ("bad_day", "place", "reason"),
    [
        (day(1, 288), "line 3", "288 values, but 15-minute data has 96"),
        (day(1, 95), "line 3", "95 values"),
        (day("x", 96), "line 3", "'x' is not a number"),
        (day(1, 96, "20220230"), "line 3", "not a date"),
        (day(1, 96, quality="V") + "400,1,48,A,,\n", "line 3", "no 400 record covers value 49"),
        (day(1, 96, quality="V") + "400,1,288,A,,\n", "line 4", "values 1 to 288 of a day with 96"),
    ],
)
def test_a_bad_day_is_rejected_alone(read, bad_day, place, reason):
    result = read(nem12(channel(minutes=15), bad_day, day(2, 96, "20221116")), NMI_MAP).rejected(place, reason)
    assert result.readings() == [0.004] * 48


def test_days_below_a_garbled_200_record_are_not_given_to_the_channel_above(read):
    result = read(nem12(channel(), day(10), channel("E1").replace("200", "2OO"), day(3)), NMI_MAP)
    assert result.readings() == [0.01] * 48
    assert [rejection.source for rejection in result.rejections] == ["input line 4", "input line 5"]


def test_rows_padded_with_commas_and_lacking_the_last_column_are_read(read):
    padded = "".join(line.rstrip(",") + "," * (52 - line.count(",")) + "\n" for line in NEM12.splitlines())
    assert read(padded, NMI_MAP).clean().readings() == [1.50025] * 48


@pytest.mark.parametrize("step", [1, -1])
def test_records_after_the_end_marker_are_read_and_the_later_issue_stands(read, step):
    issues = [nem12(channel(), day(1)), nem12(channel(), day(2), issued="202211210000")]
    assert read("\n".join(issues[::step]), NMI_MAP).clean().readings() == [0.002] * 48


def test_a_file_cut_off_in_a_day_says_so_and_keeps_the_days_before(read):
    result = read(nem12(channel(), day(1), day(25, date="20221116"))[:-60], NMI_MAP)
    assert result.readings() == [0.001] * 48
    assert ["cut off" in rejection.reason for rejection in result.rejections] == [True, True]


def test_a_meter_needs_a_map_that_has_it(read):
    with pytest.raises(UnreadableFileError, match="--nmi-map"):
        read(NEM12)
    assert read(NEM12, "NMI,facility\n1,A\n").rejected("line 3", "8001000001 is not in the map").readings() == []


@pytest.mark.parametrize(
    ("content", "reason"),
    [(NMI_MAP + "8001000001,WIND_2,\n", "two facilities"), ("Meter,facility,kind\n1,A,dsp\n", "the column 'NMI'")],
)
def test_a_faulty_map_is_refused(read, content, reason):
    with pytest.raises(UnreadableFileError, match=reason):
        read(content)


def test_a_faulty_map_beside_a_meters_file_is_named_as_the_cause(read):
    with pytest.raises(UnreadableFileError, match=r"needs the map of NMIs, and .*beside-0 line 2 .*not a date"):
        read(NEM12, "NMI,facility,from\n8001000001,WIND_1,soon\n")


@pytest.mark.parametrize("nmi", ["8001000001.0", '"8,001,000,001"'])
def test_an_nmi_that_a_spreadsheet_took_for_a_number_is_still_mapped(read, nmi):
    assert read(NEM12, f"NMI,facility\n{nmi},WIND_1\n").clean().readings() == [1.50025] * 48
