"""Bad input is rejected with its source and a reason, and its neighbours are unharmed."""

import gzip
import json
from datetime import datetime

import pytest

from tests.feeds import samples
from tests.feeds.reading import result_of
from tests.feeds.samples import SCADA, SHORT_SCADA_HEADER
from tests.feeds.saving import rows_of, workbook, zipped
from tests.support import NOW, at, reading
from wem_refunds.errors import UnreadableFileError
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report


def message(energy, **more):
    return json.dumps(reading("A", energy, **more)).encode()


BAD_EVENTS = {
    "text": (message("lots"), "energy_mwh must be a number"),
    "NaN": (message(float("nan")), "energy_mwh must be a finite number"),
    "infinity": (message(float("-inf")), "energy_mwh must be a finite number"),
    "NaN as text": (message("NaN"), "energy_mwh must be a finite number"),
    "a flag": (message(True), "energy_mwh must be a number"),
    "a null reading": (message(None), "energy_mwh is missing"),
    "invalid UTF-8": (message(9).replace(b'"A"', b'"A\xff"'), "not valid UTF-8"),
    "null": (b"null", "must be a JSON object"),
    "a number": (b"42", "must be a JSON object"),
    "a string": (b'"metering"', "must be a JSON object"),
    "a year out of range": (message(9, interval="1970-01-01T08:00"), "outside the years"),
}
each_bad_event = pytest.mark.parametrize(("bad", "reason"), BAD_EVENTS.values(), ids=BAD_EVENTS)


def decode(*messages, clock=None):
    return result_of([Decoder(clock=clock).messages(messages, "offset {}".format)])


@each_bad_event
def test_a_bad_message_or_line_is_rejected_alone(read, bad, reason):
    messages = [message(1), bad, message(2)]
    assert decode(*messages).rejected("offset 1", reason).values("energy_mwh") == [1, 2]
    assert read(b"\n".join(messages)).rejected("line 2", reason).values("energy_mwh") == [1, 2]
    assert read(b"\n".join(messages[1:])).rejected("line 1", reason).values("energy_mwh") == [2]


@each_bad_event
def test_a_bad_event_in_an_array_is_rejected_alone(read, bad, reason):
    array = b"[" + b",".join([message(1), bad, message(2)]) + b"]"
    assert decode(array).rejected("event 2", reason).values("energy_mwh") == [1, 2]
    streamed = read(array, limits=Limits(max_message_bytes=100))
    assert streamed.rejected("item 2", reason).values("energy_mwh") == [1, 2]


@pytest.mark.parametrize("empty", [None, b"", b" \n"])
def test_an_empty_message_is_rejected(empty):
    assert decode(message(1), empty).rejected("offset 1", "empty").values("energy_mwh") == [1]


def test_a_nan_in_five_minute_json_is_rejected_alone_wherever_a_block_ends(read):
    items = [item | {"note": 'NaN, \\" NaN'} for item in samples.FIVE_MINUTE_ITEMS]
    content = samples.five_minute_json(items).replace("0.25", "NaN")
    for edge in range(content.index("NaN") - 1, content.index("}")):
        padded = content.replace("[", "[" + " " * (65_536 - edge))
        assert read(padded).rejected("item 1", "finite").values("energy_mwh") == [1.25, 2.25, 3.25, 4.25, 5.25]


@pytest.mark.parametrize("cell", ["n/a", "NaN", "inf", "#DIV/0!", "-", "1_000", "15²", "1$5", "1.2.3", "12 MWh"])
def test_text_in_a_number_cell_is_rejected(read, cell):
    result = read(SCADA.replace("-0.125", cell)).rejected("line 3", f"Energy Generated (MWh): {cell!r} is not a number")
    assert result.values("energy_mwh") == [1150.25, 15.411]
    assert cell in result.rejections[0].input


@pytest.mark.parametrize("cell", ["-1.5", "\u22121.5", "(1.5)", "-1.5E+00"])
def test_a_negative_reading_is_valid(read, cell):
    assert read(f"{SHORT_SCADA_HEADER}{NOW},A,{cell}\n").clean().values("energy_mwh") == [-1.5]


@pytest.mark.parametrize("cell", ["", "n/a"])
def test_a_column_that_is_not_used_never_drops_the_row(read, cell):
    assert read(SCADA.replace("ALPHA", cell).replace("31.5", cell)).clean().events == read(SCADA).events


@pytest.mark.parametrize("stamp", ["2022-11-15T09:00:00Z", "2022-11-15 20:00+11:00", "2022-11-15T19:30:00+1030"])
def test_a_stamp_with_an_offset_lands_in_the_right_interval(read, stamp):
    assert read(f"{SHORT_SCADA_HEADER}{stamp},A,1\n").clean().values("interval") == [NOW]
    assert decode(message(1, interval=stamp)).clean().values("interval") == [NOW]


def test_metering_that_has_not_begun_is_rejected_only_by_a_decoder_with_a_clock():
    messages = message(1), message(2, interval=at(1))
    timed = decode(*messages, clock=datetime.fromisoformat(NOW).timestamp)
    assert timed.rejected("offset 1", "has not begun").values("energy_mwh") == [1]
    assert decode(*messages).clean().values("energy_mwh") == [1, 2]


def test_a_renamed_column_is_named_with_those_found(read):
    with pytest.raises(UnreadableFileError, match=r"lacks the column 'Energy Generated \(MWh\)'. It has .*'Output'"):
        read(SCADA.replace("Energy Generated (MWh)", "Output"))


def test_a_renamed_field_of_five_minute_json_is_named_with_those_found(read):
    result = read(samples.five_minute_json().replace("quantity", "mwh", 1))
    result.rejected("item 1", "quantity is missing. The fields are dispatchInterval, code, mwh")


@pytest.mark.parametrize("content", ["", "\n\n", "\ufeff"])
def test_an_empty_file_is_one_rejection(read, content):
    assert read(content).rejected("input", "the file is empty").events == []


def test_a_missing_file_is_an_error(tmp_path):
    with pytest.raises(UnreadableFileError, match="No such file"):
        list(FileReader(Decoder()).read(tmp_path / "absent", Report("absent")))


@pytest.mark.parametrize(
    ("cell", "reason"), [('"WIND_1', "never closed"), ("WIND,1", "stray separator")], ids=["quote", "separator"]
)
def test_a_stray_character_rejects_only_its_row(read, cell, reason):
    assert read(SCADA.replace("WIND_1", cell)).rejected("line 3", reason).values("energy_mwh") == [1150.25, 15.411]


@pytest.mark.parametrize("ragged", [False, True])
def test_a_download_cut_off_in_mid_row_is_reported_and_the_row_is_not_used(read, ragged):
    whole = SCADA.replace(",,\n", ",0,\n") + SCADA.splitlines(keepends=True)[-1]
    whole = whole.replace(",\n", "\n") if ragged else whole
    for end in range(whole.rindex("2022-11-03") + 1, whole.rindex(",31.5") + 1):
        assert read(whole[:end]).rejected("line 5", "cut off").values("energy_mwh") == [1150.25, -0.125, 15.411]


def test_a_last_number_with_fewer_decimals_than_all_the_others_is_taken_as_cut(read):
    assert len(read(samples.FIVE_MINUTES[:-2]).rejected("line 7", "cut off").events) == 5


@pytest.mark.parametrize("content", [samples.PRICES, f"interval,energy_mwh,facility\n{NOW},1,GAS_1\n"])
def test_a_last_cell_that_may_be_cut_is_used_with_a_note(read, content):
    result = read(content.rstrip()).clean()
    assert "If the file was cut off" in result.notes
    assert result.events == read(content).events


def test_a_last_stamp_cut_down_to_its_date_is_not_midnight(read):
    result = read(f"facility,energy_mwh,interval\nA,1,{NOW}\nA,2,2022-11-15").rejected("line 3", "cut off")
    assert result.values("energy_mwh") == [1]


def test_json_that_is_cut_off_keeps_its_whole_events(read):
    assert read(message(1) + b"\n" + message(25)[:-2]).rejected("line 2", "cut off").values("energy_mwh") == [1]
    result = read(samples.five_minute_json()[:-5]).rejected("item 6", "cut off")
    assert result.values("energy_mwh") == [0.25, 1.25, 2.25, 3.25, 4.25]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (gzip.compress(SCADA.encode())[:-12], "cut off"),
        (zipped({"a": SCADA})[:-30], "cut off"),
        (workbook(rows_of(SCADA))[:-30], "cut off"),
        (zipped({"xl/workbook.xml": "<"}), "workbook is damaged"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "Save it as .xlsx"),
        ("<html><title>Not found</title>\n", "no known format"),
    ],
    ids=["gzip", "zip", "xlsx", "not a workbook", "xls", "a web page"],
)
def test_a_file_that_cannot_be_used_at_all_is_refused_with_the_cause(read, content, reason):
    with pytest.raises(UnreadableFileError, match=reason):
        read(content)
