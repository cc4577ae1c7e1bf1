"""A file gives the same events however it was saved."""

import gzip
import json

import pytest

from tests.feeds import samples, today
from tests.feeds.reading import saved
from tests.feeds.samples import NEM12, NMI_MAP, REGISTER, SCADA, TABLES
from tests.feeds.saving import FORMS, as_text, rows_of, workbook, zipped
from tests.support import TIGHT_EVENING
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.rules_file import read_toml
from wem_refunds.reconcile.figures import read_figures

# NEM12 has no header, so its cells are known by their places.
MOVES_CELLS = ("Windows-1252", "reordered columns", "extra columns")
LINES = "".join(json.dumps(event) + "\n" for event in TIGHT_EVENING)
JSON_FORMS = {
    "a byte-order mark": LINES.encode("utf-8-sig"),
    "UTF-16": LINES.encode("utf-16"),
    "CRLF and empty lines": LINES.replace("\n", "\r\n\r\n"),
    "CR": LINES.replace("\n", "\r"),
    "gzip": gzip.compress(LINES.encode()),
    "an array": json.dumps(TIGHT_EVENING),
    "an indented array": json.dumps(TIGHT_EVENING, indent=2),
    "an array that opens with a space": "[ " + json.dumps(TIGHT_EVENING, indent=2)[1:].lstrip(),
    "an array with commas first": "[" + "\n,".join(LINES.splitlines()) + "]",
    "an array a line": "".join(f"[{line}]\n" for line in LINES.splitlines()),
    "long arrays a line": "".join(f"[{line}{' ' * 70_000}]\n" for line in LINES.splitlines()),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", TABLES)
def test_a_table_gives_the_same_events_in_every_form(read, name, form):
    expected = read(TABLES[name], REGISTER).clean().events
    month_first = form == "month first" and "Interval Number" not in TABLES[name]
    content = FORMS[form](rows_of(TABLES[name]))
    if (name, form) == ("five minutes", "month first"):
        # With its seconds, this is how the operator writes a date day first. A spreadsheet leaves them out.
        content = content.replace(":00,", ",")
    assert expected
    assert read(content, REGISTER, month_first=month_first).clean().events == expected


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", today.TABLES)
def test_a_table_of_todays_market_gives_the_same_events_in_every_form(read, name, form):
    options = {"for_a_stream": True, "month_first": form == "month first"}
    expected = read(today.TABLES[name], **options).clean().events
    assert expected
    assert read(FORMS[form](rows_of(today.TABLES[name])), **options).clean().events == expected


@pytest.mark.parametrize("form", [form for form in FORMS if form not in MOVES_CELLS])
def test_nem12_gives_the_same_readings_in_every_form(read, form):
    result = read(FORMS[form](rows_of(NEM12)), NMI_MAP).clean()
    assert (result.readings(), result.readings("revision")) == ([1.50025] * 48, [samples.UPDATED] * 48)


@pytest.mark.parametrize("spelling", ["{:.1f}", "{:,.2f}"])
def test_nem12_is_read_after_a_spreadsheet_has_formatted_every_cell_as_a_number(read, spelling):
    rows = [[spelling.format(int(c)) if c.isdigit() else c for c in row] for row in rows_of(NEM12)]
    assert read(as_text(rows), NMI_MAP).clean().events == read(NEM12, NMI_MAP).events


@pytest.mark.parametrize("form", FORMS)
def test_a_map_of_nmis_is_read_in_every_form(read, form):
    assert read(NEM12, FORMS[form](rows_of(NMI_MAP))).clean().readings("facility") == ["WIND_1"] * 48


@pytest.mark.parametrize("form", JSON_FORMS)
@pytest.mark.parametrize("spare_bytes", [-1, 0], ids=["streamed", "whole"])
def test_json_gives_the_same_events_in_every_form(read, form, spare_bytes):
    content = JSON_FORMS[form]
    result = read(content, limits=Limits(max_message_bytes=len(content) + spare_bytes)).clean()
    assert sorted(result.events, key=str) == sorted(read(LINES).events, key=str)


@pytest.mark.parametrize("form", FORMS)
def test_someone_elses_figures_are_read_in_every_form(tmp_path, form):
    rows = rows_of("month,participant,net\n2022-11,ALPHA,-3125.50\n2022-11,BETA,12.25\n")
    (frame,) = read_figures(saved(tmp_path / "theirs", FORMS[form](rows)), FileOptions()).frames.values()
    assert frame.rows() == [("WEM", "2022-11", "ALPHA", -3125.5), ("WEM", "2022-11", "BETA", 12.25)]


@pytest.mark.parametrize(
    "content", ["a = 1\nb = 2".encode("utf-16"), "\ufeffa = 1\r\nb = 2", "a = 1\rb = 2", "a\xa0=\xa01\nb = 2"]
)
def test_a_rules_file_is_read_however_an_editor_saved_it(tmp_path, content):
    assert read_toml(saved(tmp_path / "rules", content)) == {"a": 1, "b": 2}


@pytest.mark.parametrize("content", ["a = ", "a = " + "[" * 5_000, "a = " + "9" * 5_000], ids=["cut", "deep", "long"])
def test_a_rules_file_that_is_not_toml_is_refused(tmp_path, content):
    with pytest.raises(RefundsError, match="not valid TOML"):
        read_toml(saved(tmp_path / "rules", content))


def test_a_code_keeps_its_accent_in_windows_1252(read):
    assert read(SCADA.replace("WIND_1", "Café").encode("cp1252")).clean().values("facility")[1] == "CAFÉ"


def test_every_sheet_and_every_file_in_an_archive_is_read(read):
    book = workbook(rows_of(SCADA), rows_of(samples.PRICES))
    result = read(zipped({"a": book, "b": gzip.compress(REGISTER.encode())})).clean()
    assert result.values("type") == ["metering"] * 3 + ["price"] * 2 + ["facility"] * 2


def test_files_joined_end_to_end_must_have_their_columns_in_the_same_places(read):
    assert read(SCADA + SCADA).clean().values("energy_mwh") == [1150.25, -0.125, 15.411] * 2
    swapped = [[*row[:5], row[6], row[5], row[7]] for row in rows_of(SCADA)]
    with pytest.raises(UnreadableFileError, match=r"line 5 .* second header"):
        read(SCADA + as_text(swapped))


def test_a_second_sheet_of_the_same_figures_does_not_replace_the_first(tmp_path):
    sheets = (rows_of(f"month,participant,net\n{month},ALPHA,1\n") for month in ("2022-11", "2022-12"))
    with pytest.raises(RefundsError, match="two tables of statements"):
        read_figures(saved(tmp_path / "theirs", workbook(*sheets)), FileOptions())
