"""An ambiguous decimal mark or date is settled by the rest of the file or by an option, or else is reported."""

import pytest

from tests.feeds.samples import NMI_MAP, SCADA, SCADA_HEADER, SHORT_SCADA_HEADER, channel, day, nem12
from tests.feeds.saving import FORMS, as_text, rows_of
from tests.support import NOW
from wem_refunds.errors import UnreadableFileError


def energies(*cells, delimiter=";", other=""):
    rows = [[NOW, f"F{number}", cell, other] for number, cell in enumerate(cells)]
    return as_text([[*SHORT_SCADA_HEADER.strip().split(","), "Other"], *rows], delimiter)


def stamps(*cells):
    return SHORT_SCADA_HEADER + as_text([cell, "A", 1] for cell in cells)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_comma_that_could_be_either_mark_refuses_the_file(read, delimiter):
    with pytest.raises(UnreadableFileError, match=r"line 3 .*'1,234'.*--decimal comma or --decimal point"):
        read(energies("7", "1,234", delimiter=delimiter))


@pytest.mark.parametrize(
    ("content", "decimal", "expected"),
    [
        (energies("1,234"), "comma", [1.234]),
        (energies("1,234"), "point", [1234]),
        (energies("1.234"), "comma", [1234]),
        (energies("1.234"), None, [1.234]),
        (energies("1,234", "0,5"), None, [1.234, 0.5]),
        (energies("1,234", "0.5"), None, [1234, 0.5]),
        (energies("1,234", other="32,15"), None, [1.234]),
        (energies("1.234", other="32,15"), None, [1234]),
        (energies("1.234", delimiter=",", other="32,15"), None, [1.234]),
    ],
)
def test_the_file_or_the_user_settles_the_decimal_mark(read, content, decimal, expected):
    assert read(content, decimal=decimal).clean().values("energy_mwh") == expected


def test_a_decimal_mark_given_for_one_file_does_not_change_another_that_is_unambiguous(read):
    assert read(energies("15.411", "0.5"), decimal="comma").clean().values("energy_mwh") == [15.411, 0.5]
    assert read(energies("26.000", delimiter=","), decimal="comma").clean().values("energy_mwh") == [26]


def test_a_file_that_contradicts_the_given_mark_is_refused_if_that_would_change_a_number(read):
    with pytest.raises(UnreadableFileError, match=r"'24,000'.*contradict --decimal comma"):
        read(energies("24,000", "1.5"), decimal="comma")


def test_a_number_with_the_other_mark_is_rejected(read):
    result = read(energies("0.5", "2.5", "1,5")).rejected("line 4", "in a file that uses a decimal point")
    assert result.values("energy_mwh") == [0.5, 2.5]


def test_a_comma_in_nem12_is_settled_in_the_same_way(read):
    ambiguous = nem12(channel(), day('"1,234"'))
    with pytest.raises(UnreadableFileError, match="--decimal"):
        read(ambiguous, NMI_MAP)
    assert read(ambiguous, NMI_MAP, decimal="point").clean().readings() == [1.234] * 48
    shown = nem12(channel(), day(['"1,234"'] * 47 + [0.5]))
    assert read(shown, NMI_MAP).clean().readings() == [1.234] * 47 + [0.0005]


def test_a_date_that_could_be_either_is_read_day_first_with_a_note(read):
    result = read(stamps("01/02/2024 08:00")).clean()
    assert result.values("interval") == ["2024-02-01T08:00:00+08:00"]
    assert "line 2: '01/02/2024 08:00' was read day first. If that is wrong, add --month-first" in result.notes
    assert read(stamps("01/02/2024 08:00", "13/02/2024 08:00")).notes == ""


def test_month_first_dates_need_the_users_word(read):
    content = stamps("02/01/2024 08:00", "02/13/2024 8:30 PM")
    with pytest.raises(UnreadableFileError, match=r"line 3 .*--month-first"):
        read(content)
    expected = ["2024-02-01T08:00:00+08:00", "2024-02-13T20:30:00+08:00"]
    assert read(content, month_first=True).clean().values("interval") == expected


@pytest.mark.parametrize("form", ["day first", "month first"])
@pytest.mark.parametrize("month_first", [False, True])
def test_trading_date_and_interval_number_settle_the_order_whatever_other_files_need(read, form, month_first):
    content = FORMS[form](rows_of(SCADA.replace("2022-11-20 23:30:03", "")))
    assert read(content, month_first=month_first).clean().values("interval") == read(SCADA).values("interval")


def test_a_date_with_no_time_is_midnight_only_among_cells_that_have_times(read):
    assert read(stamps("2022-11-15")).rejected("line 2", "has no time of day").events == []
    assert read(stamps("2022-11-15", NOW)).clean().values("interval") == ["2022-11-15T00:00:00+08:00", NOW]


def test_a_spreadsheets_day_number_is_named_as_one(read):
    read(stamps("44880.7083333333")).rejected("line 2", "day number: format the column as date and time")


def test_a_time_of_issue_that_cannot_be_read_needs_a_revision(read):
    content = SCADA_HEADER + "2022-11-15,19,2022-11-15 17:00,P,A,1,,yesterday\n"
    with pytest.raises(UnreadableFileError, match="--revision"):
        read(content)
    assert read(content, revision=7).clean().values("revision") == [7]
