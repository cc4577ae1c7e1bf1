"""Input past a limit is refused clearly, under a cap on memory and time."""

import gzip
import io
import json
import subprocess
import sys
import zipfile
from datetime import date, timedelta

import pytest

from tests.feeds import samples
from tests.feeds.reading import saved
from tests.feeds.samples import NMI_MAP, OUTAGES_HEADER, SCADA, SHORT_SCADA_HEADER, five_minute_json
from tests.feeds.saving import rows_of, workbook, zipped
from tests.support import COMMAND, NOW, ROOT, TIGHT_EVENING, at, environment, only, read_csv, reading, write_events

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="memory is capped and measured as Linux does it")
MEGABYTE = 1 << 20
GOOD = json.dumps(reading("A", 1)) + "\n"
SHEET = "xl/worksheets/sheet1.xml"


def capped(tmp_path, content, keep="keep"):
    files = saved(tmp_path / "input", content), saved(tmp_path / "map", NMI_MAP)
    command = [sys.executable, "-m", "tests.feeds.capped", "150", keep, *files]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    files[0].unlink()
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


def stuffed_workbook(part, before, stuffing):
    with zipfile.ZipFile(io.BytesIO(workbook(rows_of(SCADA)))) as book:
        parts = {name: book.read(name) for name in book.namelist()}
    assert before in parts[part]
    return zipped(parts | {part: parts[part].replace(before, stuffing + before, 1)})


ENTITIES = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
PAST_A_LIMIT = {
    "a huge line of JSON": (lambda: GOOD + '{"a":"' + "x" * 160 * MEGABYTE + '"}\n' + GOOD, "max_message_bytes", 2),
    "a huge event": (lambda: lines([reading("A", 1, note="x" * MEGABYTE)]) + GOOD, "max_event_bytes", 1),
    "a huge row": (lambda: SCADA + "x" * 160 * MEGABYTE, "max_event_bytes", 0),
    "a huge item": (lambda: five_minute_json(["x" * 160 * MEGABYTE]), "max_event_bytes", 0),
    "endless columns": (lambda: ("ab," * 80_000 + "\n") * 60, "columns", 0),
    "endless empty lines": (lambda: " \n" * 100_000, "empty", 0),
    "a deep line": (lambda: GOOD + '{"a":' * 40_000 + "1" + "}" * 40_000 + "\n" + GOOD, "max_nesting", 2),
    "a deep unknown field": (lambda: GOOD.replace("{", '{"a":' + "[" * 16 + "]" * 16 + ",") + GOOD, "max_nesting", 1),
    "a deep small document": (lambda: "[\n" * 100_000 + "]" * 100_000, "max_nesting", 0),
    "a deep large document": (lambda: "[" * 20 * MEGABYTE, "max_nesting", 0),
    "deep five-minute JSON": (lambda: five_minute_json([])[:-3] + "[" * MEGABYTE, "max_nesting", 0),
    "an array of no events": (lambda: "[[]" + ",0" * 3 * MEGABYTE + "]", "other than events", 0),
    "a gzip bomb": (lambda: gzip.compress(b"0" * MEGABYTE) * 4_000, "max_expansion", 0),
    "a zip bomb": (lambda: zipped({"a": b"0" * 64 * MEGABYTE}), "max_expansion", 0),
    "a bomb in layers": (lambda: zipped({"a": gzip.compress(b"0" * MEGABYTE) * 4_000}), "max_expansion", 0),
    "endless layers": (lambda: zipped({"a": zipped({"a": zipped({"a": zipped({"a": SCADA})})})}), "layers deep", 0),
    "endless members": (lambda: zipped(dict.fromkeys(map(str, range(5_001)), "")), "more than 5,000 files", 0),
    "bzip2 in a workbook": (lambda: zipped({"xl/workbook.xml": "0"}, zipfile.ZIP_BZIP2), "deflate", 0),
    "a workbook bomb": (lambda: stuffed_workbook(SHEET, b"</sheetData>", b" " * 64 * MEGABYTE), "max_expansion", 0),
    "endless cells": (lambda: stuffed_workbook(SHEET, b"</row>", b"<c/>" * 7_000_000), "too large", 0),
    "endless styles": (lambda: stuffed_workbook("xl/styles.xml", b"</cellXfs>", b"<xf/>" * 6_000_000), "too large", 0),
    "a row far down": (lambda: stuffed_workbook(SHEET, b"</sheetData>", b'<row r="2000000000"/>'), "larger than", 0),
    "XML entities": (
        lambda: stuffed_workbook(SHEET, b"<worksheet", f'<!DOCTYPE a [<!ENTITY e0 "x">{ENTITIES}]>'.encode()),
        "damaged",
        0,
    ),
    "endless facilities": (lambda: lines(reading(f"F{n}", 1) for n in range(30_000)), "max_facilities", 2_000),
    "endless facilities in a table": (
        lambda: SHORT_SCADA_HEADER + "".join(f"{NOW},F{n},1\n" for n in range(30_000)),
        "max_facilities",
        2_000,
    ),
    "endless markets": (lambda: lines(reading("A", 1, market=f"M{n}") for n in range(30_000)), "max_markets", 100),
}


@pytest.mark.parametrize(("make", "reason", "events"), PAST_A_LIMIT.values(), ids=PAST_A_LIMIT)
def test_input_past_a_limit_is_refused_by_name(tmp_path, make, reason, events):
    result = capped(tmp_path, make())
    assert reason in result["reason"]
    assert result["events"] == events


def test_many_long_rows_are_not_held_together(tmp_path):
    content = SHORT_SCADA_HEADER.replace("\n", ",Note\n") + f"{NOW},A,1,{'x' * 100_000}\n" * 1_800
    assert capped(tmp_path, content)["events"] == 1_800


def test_a_stray_date_decades_away_takes_no_decades_of_memory(tmp_path):
    def replay(*strays):
        events = write_events(tmp_path / "events", [*TIGHT_EVENING, *(reading("COAL_1", 1, day) for day in strays)])
        # Polars reserves far more than it uses, so its peak is measured and not capped.
        measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, timeout=120)"
        measure += "; print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss // 1024)"
        command = [sys.executable, "-c", measure, *COMMAND, "replay", events, "--out", tmp_path]
        done = subprocess.run(command, capture_output=True, text=True, check=True, env=environment())
        return int(done.stdout.split()[-1]), only(read_csv(tmp_path / "factors.csv"), facility="COAL_1", interval=NOW)

    usual_megabytes, _ = replay()
    megabytes, row = replay("2000-01-01T08:00", "2099-12-31T08:00")
    assert megabytes < usual_megabytes + 50
    assert float(row["refund"]) == 3125


PADDING = "x" * 200
LONG_FILES = {
    "JSON Lines": lambda count: lines(reading("A", 1, at(n), note=PADDING) for n in range(count)),
    "five-minute JSON": lambda count: five_minute_json(
        [{"dispatchInterval": at(n), "code": "A", "quantity": 1, "note": PADDING} for n in range(count)]
    ),
    "SCADA": lambda count: f"Note,{SHORT_SCADA_HEADER}" + "".join(f"{PADDING},{at(n)},A,1\n" for n in range(count)),
    "outages": lambda count: (
        f"Note,{OUTAGES_HEADER}" + "".join(f"{PADDING},{at(n)},A,Forced,1,,\n" for n in range(count))
    ),
    "NEM12": lambda count: samples.nem12(
        samples.channel(minutes=5),
        *(samples.day(1.125, 288, f"{date(2020, 1, 1) + timedelta(n):%Y%m%d}") for n in range(count // 48)),
    ),
}


@pytest.mark.parametrize("make", LONG_FILES.values(), ids=LONG_FILES)
def test_memory_does_not_grow_with_a_files_length(tmp_path, make):
    # The shorter file is long enough to fill the caches of parsed times.
    short, long = (capped(tmp_path, make(count), "drop") for count in (19_200, 72_000))
    # A NEM12 file gives an event for each day of 48 readings, and one for its map.
    assert (short["events"], long["events"]) == ((401, 1_501) if make is LONG_FILES["NEM12"] else (19_200, 72_000))
    assert long["peak_megabytes"] < short["peak_megabytes"] + 8
