"""The later issue of a file wins, whichever is read first."""

import pytest

from tests.feeds.samples import OUTAGES_HEADER, SHORT_SCADA_HEADER
from tests.support import NOW, PRICE, at, calculate, facility, only, reading
from wem_refunds.rules.time import parse_interval

EARLIER, LATER = "2022-11-20 10:00:00", "2022-11-21 10:00:00"
METERED = [PRICE, facility("COAL_1", 400), *(reading("COAL_1", 0, at(number)) for number in range(4))]
either_order = pytest.mark.parametrize("step", [1, -1], ids=["in order", "later first"])


def outages(issued, mw_by_interval):
    rows = [f"{at(number)},COAL_1,Forced,{mw},," for number, mw in mw_by_interval.items()]
    return OUTAGES_HEADER + "\n".join([rows[0] + issued, *rows[1:]]) + "\n"


def deficits(results):
    rows = calculate(METERED + [event for result in results for event in result.events])["factors"]
    return [only(rows, interval=at(number))["deficit_mw"] for number in range(4)]


FIRST = outages(EARLIER, {0: 10, 1: 20, 2: 30, 3: 40})
SECOND = outages(LATER, {0: 11, 2: 33})


@either_order
def test_a_corrected_reading_stands(read, step):
    header = SHORT_SCADA_HEADER.replace("\n", ",Extracted At\n")
    issues = [read(f"{header}{NOW},COAL_1,{mwh},{issued}\n") for mwh, issued in ((100, EARLIER), (150, LATER))]
    events = [event for issue in issues[::step] for event in issue.events]
    assert only(calculate([facility("COAL_1", 400), *events])["intervals"])["spare_mw"] == 100


@either_order
def test_a_partial_extract_corrects_outages_and_drops_none(read, step):
    assert deficits([read(FIRST), read(SECOND)][::step]) == [11, 20, 33, 40]


@either_order
def test_a_complete_issue_voids_the_outages_that_it_drops_within_its_span(read, step):
    assert deficits([read(FIRST, complete=True), read(SECOND, complete=True)][::step]) == [11, 0, 33, 40]


@either_order
def test_covers_voids_outages_dropped_from_the_end(read, step):
    covers = (parse_interval(NOW), parse_interval(at(3)))
    assert deficits([read(file, complete=True, covers=covers) for file in (FIRST, SECOND)][::step]) == [11, 0, 33, 0]


@either_order
@pytest.mark.parametrize("revision", [None, 5])
def test_issues_joined_in_one_file_do_not_add_up(read, step, revision):
    assert deficits([read("".join([FIRST, SECOND][::step]), revision=revision)]) == [11, 20, 33, 40]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        (SECOND + f"{at(1)},COAL_1,Forced,lots,,\n", "some rows were rejected"),
        (SECOND + f"{at(3)},COAL_1,Forced,4", "some rows were rejected"),
        (SECOND + "2052-11-15 17:00,COAL_1,Forced,1,,\n", "over a year apart"),
        (SECOND.replace(LATER, ""), "no time of issue"),
    ],
    ids=["a bad row", "cut off", "a stray date", "undated"],
)
def test_an_issue_that_may_be_incomplete_voids_nothing_and_says_why(read, content, note):
    result = read(content, complete=True)
    assert note in result.notes
    assert deficits([read(FIRST), result])[1::2] == [20, 40]
