"""Each of the operator's formats, and its traps."""

import csv
import io
import json

import pytest

from tests.feeds import samples
from tests.feeds.reading import saved
from tests.feeds.samples import CREDITS, ISSUED, OUTAGES_HEADER, REGISTER, SCADA, SHORT_SCADA_HEADER
from tests.feeds.saving import zipped
from tests.support import NOW, PRICE, at, calculate, facility, only, outage, reading
from wem_refunds.errors import UnreadableFileError


def test_scada_gives_the_energy_on_the_calendar_date_at_the_first_rows_time_of_issue(read):
    assert read(SCADA).clean().values("type", "facility", "interval", "energy_mwh", "revision") == [
        ("metering", "COAL_1", "2022-11-03T17:00:00+08:00", 1150.25, ISSUED),
        ("metering", "WIND_1", "2022-11-03T17:00:00+08:00", -0.125, ISSUED),
        ("metering", "COAL_1", "2022-11-04T00:00:00+08:00", 15.411, ISSUED),
    ]


def test_a_blank_energy_gives_a_note_and_no_event(read):
    result = read(SCADA.replace("15.411", "")).clean()
    assert result.values("energy_mwh") == [1150.25, -0.125]
    assert "line 4: Energy Generated (MWh) is blank, so it is missing, not 0" in result.notes


def test_a_row_whose_stamp_disagrees_with_its_interval_number_is_rejected(read):
    result = read(SCADA.replace("2022-11-04 00:00", "2022-11-03 00:00")).rejected("line 4", "give 2022-11-04 00:00")
    assert result.values("energy_mwh") == [1150.25, -0.125]


def test_an_ex_post_outage_stands_where_given_even_if_zero(read):
    assert read(samples.OUTAGES).clean().values("interval", "kind", "mw", "revision") == [
        (NOW, "forced", 100.5, ISSUED),
        (NOW, "planned", 1040.25, ISSUED),
        (at(1), "forced", 0, ISSUED),
    ]


def test_outages_of_one_kind_add_up_unless_they_are_the_same_row_twice(read):
    rows = [f"{NOW},COAL_1,Forced,{rest}\n" for rest in ("10.1,,2022-11-20 23:30:03", "20.2,,", "10.1,,")]
    result = read(OUTAGES_HEADER + "".join(rows)).clean()
    assert result.values("mw") == [30.3]
    assert "line 4: the same row is there twice" in result.notes


@pytest.mark.parametrize(
    ("rest", "reason"),
    [("Forced,,", "both empty"), ("Sudden,5,", "Outage Type must be one of"), ("Forced,-5,", "from 0 to")],
)
def test_an_outage_that_cannot_be_used_is_rejected(read, rest, reason):
    assert read(f"{OUTAGES_HEADER}{NOW},COAL_1,{rest},\n").rejected("line 2", reason).events == []


def test_a_balancing_summary_gives_forecasts_as_at_their_own_time_and_no_actuals(read):
    assert read(samples.BALANCING_SUMMARY).clean().values("interval", "load_mw", "non_scheduled_mw", "revision") == [
        (NOW, 2134.149, None, 1668499968),
        (at(1), 2080.5, None, ISSUED),
    ]


def test_pulse_gives_forecasts_for_rows_with_no_actuals_yet(read):
    assert read(samples.PULSE).clean().values("interval", "load_mw", "non_scheduled_mw", "revision") == [
        (NOW, 1798.581, 678.854, ISSUED),
        (at(1), 1913.699, 729.5, ISSUED),
    ]


def test_a_blank_non_scheduled_forecast_is_not_zero(read):
    events = read(samples.PULSE.replace("729.5", "")).clean().events
    assert [row["interval"] for row in calculate(events)["forecasts"]] == [NOW]


def test_credits_take_kind_and_participant_from_the_register_and_a_blank_is_none_held(read):
    both = read(zipped({"credits": CREDITS, "register": REGISTER}), REGISTER).clean()
    assert both.records("facility", "effective_from", "participant", "kind", "credits_mw") == [
        ("COAL_1", "2021-10-01T08:00:00+08:00", "ALPHA", "scheduled", 1400.5),
        ("COAL_1", "2022-10-01T08:00:00+08:00", "ALPHA", "scheduled", 390),
        ("COAL_1", "2023-10-01T08:00:00+08:00", "ALPHA", "scheduled", 0),
        ("WIND_1", "2022-10-01T08:00:00+08:00", "GAMMA", "non_scheduled", 20.25),
        ("WIND_1", "2023-10-01T08:00:00+08:00", "GAMMA", "non_scheduled", 21),
    ]


@pytest.mark.parametrize("with_credits", [True, False])
def test_a_change_of_owner_within_a_year_keeps_that_years_credits(read, tmp_path, with_credits):
    lines = (REGISTER + "COAL_1,2023-01-01 08:00,BETA,scheduled,1400.5\n").splitlines()
    reference = saved(
        tmp_path / "lent", "".join(f"{line if with_credits else line.rpartition(',')[0]}\n" for line in lines)
    )
    result = read(CREDITS, references=(reference,)).clean()
    assert result.records("participant", "credits_mw")[1:4] == [("ALPHA", 390), ("BETA", 390), ("BETA", 0)]


def test_credits_need_a_register_that_has_the_facility(read):
    with pytest.raises(UnreadableFileError, match="--register"):
        read(CREDITS)
    read(CREDITS.replace("WIND_1", "WIND_2"), REGISTER).rejected("line 3", "WIND_2 is not in the register")


def test_a_short_row_of_credits_is_not_read_as_none_held(read):
    result = read(CREDITS.replace("390.000,,2022-11-20 23:30:03", "39"), REGISTER).rejected("line 2", "cut off")
    assert set(result.values("facility")) == {"WIND_1"}


@pytest.mark.parametrize("year", ["2022", "2022/23", "2022-23"])
def test_prices_are_a_table_of_events(read, year):
    result = read(f'capacity_year,price_per_mw_year\n{year},"$85,294.19"\n').clean()
    assert result.values("type", "capacity_year", "price_per_mw_year") == [("price", 2022, 85294.19)]


def test_a_type_column_mixes_events_in_one_table(read):
    rows = f"metering,A,{NOW},1.5,\ndispatch,A,{NOW},,Yes\n"
    result = read("type,facility,interval,energy_mwh,dispatched\n" + rows).clean()
    assert result.values("type", "energy_mwh", "dispatched") == [("metering", 1.5, None), ("dispatch", None, True)]


def test_an_extra_column_may_be_a_field_of_another_type_of_event(read):
    result = read(f"facility,participant,interval,energy_mwh\nA,ALPHA,{NOW},1.5\n").clean()
    assert result.values("type", "energy_mwh") == [("metering", 1.5)]
    assert "ignored: participant" in result.notes


def test_a_table_that_could_be_of_two_types_needs_a_type_column(read):
    with pytest.raises(UnreadableFileError, match="lacks the column 'type'"):
        read(f"facility,interval,energy_mwh,dispatched\nA,{NOW},1.5,true\n")


@pytest.mark.parametrize(
    "content",
    [
        samples.FIVE_MINUTES.replace("2024-02-01", "01/02/2024"),
        samples.five_minute_json(),
        zipped({"scada.json": samples.five_minute_json(indent=2)}),
    ],
    ids=["CSV", "JSON", "zipped JSON"],
)
def test_six_five_minute_readings_make_a_reading_and_five_do_not(read, content):
    result, start = read(content).clean(), "2024-02-01T08:00:00+08:00"
    assert result.notes == ""
    assert sorted(result.values("dispatch_interval", "energy_mwh")) == [
        (item["dispatchInterval"], item["quantity"]) for item in samples.FIVE_MINUTE_ITEMS
    ]
    others = [facility("GAS_1", 100), facility("COAL_1", 400), reading("COAL_1", 200, start), outage("GAS_1", 0, start)]
    assert only(calculate(others + result.events)["intervals"], interval=start)["spare_mw"] == 100 - 2 * 16.5
    assert only(calculate(others + result.events[1:])["intervals"], interval=start)["missing"] == ["GAS_1"]


def test_a_null_five_minute_quantity_is_missing(read):
    result = read(samples.five_minute_json().replace("0.25", "null")).clean()
    assert result.values("energy_mwh") == [1.25, 2.25, 3.25, 4.25, 5.25]
    assert "missing, not 0" in result.notes


def test_five_minute_stamps_in_a_half_hourly_file_are_errors(read):
    result = read(SHORT_SCADA_HEADER + "2022-11-15 17:05,A,1\n").rejected("line 2", "not on a half hour")
    assert result.events == []


def test_a_mended_list_of_rejections_is_read_as_its_events(read):
    listing = io.StringIO()
    csv.writer(listing).writerows([["source", "reason", "input"], ["a", "b", json.dumps([PRICE], indent=1)]])
    assert read(listing.getvalue()).clean().values("price_per_mw_year") == [172800]
