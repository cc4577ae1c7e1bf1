"""The operator's obligations and storage windows."""

import pytest

from tests.feeds.today import WINDOWS_HEADER, obligations

A, B = ("GAS_1_A", "17:00", [100] * 6), ("GAS_1_B", "17:00", [10] * 6)
LATER = [("GAS_1_A", "17:30", [1] * 6), ("GAS_1_B", "17:30", [2] * 6)]


def test_an_obligation_is_the_mean_of_six_summed_over_components_and_not_the_stem_figure(read):
    result = read(obligations(("GAS_1_A", "17:00", [100, 0, 0, 0, 0, 0]), *LATER, B)).clean()
    assert result.values("facility", "rcoq_mw", "revision") == [
        ("GAS_1", 26.666667, 1709857806),
        ("GAS_1", 3, 1709857806),
    ]
    assert not result.notes


@pytest.mark.parametrize(
    ("rows", "warning", "rejected"),
    [
        ([("GAS_1_B", "17:00", [10, 10, "", 10, 10, 10])], "missing, not 0", 0),
        ([("GAS_1_B", "17:00", [10, 10, "n/a", 10, 10, 10])], "for want of its component GAS_1_B", 1),
        ([("GAS_1_B", "17:00", [10, 10, -1, 10, 10, 10])], "for want of its component GAS_1_B", 1),
        ([], "for want of its component GAS_1_B", 0),
    ],
)
def test_a_sum_that_lacks_a_value_is_missing_and_not_low(read, rows, warning, rejected):
    result = read(obligations(A, *rows, *LATER))
    assert (result.values("rcoq_mw"), warning in result.notes, len(result.rejections)) == ([3], True, rejected)


@pytest.mark.parametrize(("mw", "warning"), [(10, "counted once"), (20, "the later row stands")])
def test_a_component_that_is_listed_twice_counts_once(read, mw, warning):
    result = read(obligations(A, B, ("GAS_1_B", "17:00", [mw] * 6))).clean()
    assert (result.values("rcoq_mw"), warning in result.notes) == ([100 + mw], True)


def test_two_issues_joined_end_to_end_are_not_added_up(read):
    later = obligations(("GAS_1_A", "17:00", [90] * 6)).replace("2024-03-08", "2024-03-09")
    assert read(later + obligations(A)).clean().facts().series["obligation"].standing(0, 1 << 22)[-1].tolist() == [90e6]


@pytest.mark.parametrize(
    ("cells", "window"),
    [("16:30,20:00", "16:30-20:30"), ("4:30:00 PM,8:00:00 PM", "16:30-20:30"), ("23:30,23:30", "23:30-24:00")],
)
def test_a_window_includes_the_interval_that_starts_at_its_end(read, cells, window):
    result = read(f"{WINDOWS_HEADER}1/10/2023,{cells},30/09/2024 6:40\n").clean()
    assert (result.values("trading_day", "start", "end"), result.notes) == ([("2023-10-01", *window.split("-"))], "")


@pytest.mark.parametrize(
    ("cells", "reason"), [("16:45,20:00", "half hour"), ("20:00,16:30", "midnight"), ("0.6875,20:00", "time of day")]
)
def test_a_bad_window_is_rejected(read, cells, reason):
    read(f"{WINDOWS_HEADER}2023-10-01,{cells},\n").rejected("line 2", reason)


def test_a_blank_window_is_missing(read):
    result = read(f"{WINDOWS_HEADER}2023-10-01,16:30,,\n").clean()
    assert (result.events, "missing" in result.notes) == ([], True)
