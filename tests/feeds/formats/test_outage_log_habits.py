"""The ways in which people keep a log of outages: statuses, steps, the operator's words and its last interval."""

import pandas as pd
import pytest

from tests.feeds import march
from tests.feeds.today import generator_outages
from tests.in_process import call
from tests.support import NOW, TIGHT_EVENING, at, only, read_csv, reading, write_events
from wem_refunds import calculate
from wem_refunds.errors import BadInputError

HEADER = "Ref,Unit,From,To,Type,MW lost"
# Results from 17:00 to 18:30.
MARKET = [event for event in TIGHT_EVENING if event["type"] in ("price", "facility")] + [
    reading(code, 100, at(number)) for code in ("COAL_1", "GAS_1", "PEAK_1") for number in range(4)
]


def row(start, end, mw, *more, kind="Forced", ref="T-9"):
    return ",".join([ref, "COAL_1", f"15/11/2022 {start}", f"15/11/2022 {end}", kind, str(mw), *more])


@pytest.fixture
def logged(tmp_path):
    """Each interval's deficit and the warnings' codes, of logs that are read in turn."""

    def logged(*logs, **options):
        files = march.saved_in(tmp_path, {f"{n}.csv": "\n".join(lines) + "\n" for n, lines in enumerate(logs)})
        tables = calculate(MARKET, *files, **options)
        return tables.factors.filter(facility="COAL_1")["deficit_mw"].to_list(), tables.warnings["code"].to_list()

    return logged


@pytest.mark.parametrize(
    ("status", "mw", "warnings"),
    [
        *(
            (status, 0, [])
            for status in ("Cancelled", "CANCELED", "Cancelled By System Management", "withdrawn", "Rejected")
        ),
        *((status, 70, []) for status in ("", "Approved", "Accepted With Conditions", "Completed", "in progress")),
        *(
            (status, 70, ["unknown-word"])
            for status in ("Awaiting Approval", "Not cancelled", "Cancellation requested")
        ),
    ],
)
def test_only_an_outage_that_was_called_off_does_not_count(logged, status, mw, warnings):
    assert logged([f"{HEADER},Status", row("17:00", "17:30", 70, status)]) == ([mw, 0, 0, 0], warnings)


def test_a_status_counts_in_the_operators_outage_file_too(read):
    lines = march.outages(("KARRI", "STEAM", 20, 20), ("KARRI", "STEAM", 5, 5)).splitlines()
    content = "".join(f"{line},{cell}\n" for line, cell in zip(lines, ["Status", "Withdrawn", "Approved"], strict=True))
    assert read(content).clean().values("mw") == [5]


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        *(
            (words, "planned")
            for words in ("Scheduled (Planned)", "Opportunistic Maintenance (Planned)", "Planned extension")
        ),
        *(
            (words, "forced")
            for words in ("Unplanned", "UN-PLANNED outage", "Forced Outage Extension", "Extension (Forced)")
        ),
        ("Consequential outage", "consequential"),
        *((words, None) for words in ("Extension", "Not planned", "Planned/Forced", "Maintenance")),
    ],
)
def test_the_operators_words_for_a_kind_are_read_in_every_format_and_ambiguous_ones_are_not(read, words, kind):
    as_event = f'{{"type":"outage","facility":"A","interval":"{NOW}","kind":"{words}","mw":1}}\n'
    operators = march.outages(("KARRI", "STEAM", 1, 1)).replace("Forced", words)
    for content in (f"{HEADER}\n{row('17:00', '18:00', 1, kind=words)}\n", as_event, operators):
        result = read(content)
        assert result.values("kind") == [kind] * bool(kind)
        assert ["must be one of" in rejection.reason for rejection in result.rejections] == [True] * (not kind)
    assert read(generator_outages({"OutageType": words})).values("kind") == [kind or "planned"]


STEPS = [HEADER, row("18:00", "18:30", 20), row("17:00", "17:30", 90), row("17:30", "18:00", 50, kind="Planned")]


def test_steps_under_one_id_all_count_and_a_later_issue_replaces_them_all(logged):
    assert logged(STEPS) == logged(STEPS, STEPS) == logged([*STEPS, STEPS[1]]) == ([90, 0, 20, 0], [])
    assert logged(STEPS, [f"{HEADER},revision", row("18:30", "19:00", 7, "1")]) == ([0, 0, 0, 7], [])
    assert logged(STEPS, [HEADER, row("17:00", "18:00", 7)]) == ([7, 7, 0, 0], ["conflict"])


def test_a_row_replaces_the_steps_that_it_overlaps_with_a_warning(logged):
    assert logged([*STEPS, row("17:00", "17:30", 80)]) == ([80, 0, 20, 0], ["conflict"])


def test_a_cancelled_or_a_bad_step_leaves_the_other_steps(logged):
    with_status = [f"{HEADER},Status", *(f"{line}," for line in STEPS[1:])]
    assert logged([*with_status, row("17:00", "17:30", 90, "Cancelled")]) == ([0, 0, 20, 0], [])
    assert logged([*with_status, "T-9,COAL_1,,,,,Cancelled"]) == ([0, 0, 0, 0], [])
    assert logged([*STEPS, row("18:30", "19:00", -1)], allow_rejected=True) == ([90, 0, 20, 0], [])


def test_the_operators_steps_are_the_rows_of_one_number_and_time_of_change(read):
    later = {"CommencementInterval": "2024-02-21 18:00:00", "EndInterval": "2024-02-21 18:55:00", "FacilityRAC": "7"}
    (outage,) = read(generator_outages({}, later)).clean().events
    assert [step["remaining_mw"] for step in (outage, *outage["later_steps"])] == [40.5, 7]
    moved = read(generator_outages({}, later | {"ModifiedDateTime": "2024-02-23 09:00:00"})).clean()
    assert moved.values("later_steps") == [None, None]


def test_steps_are_explained_and_replaced_on_kafka(cluster, tmp_path):
    issues = {"first.csv": "\n".join([*STEPS, ""]), "second.csv": "\n".join([*STEPS[:2], ""])}
    first, second = march.saved_in(tmp_path, issues)
    cluster.run("publish", write_events(tmp_path / "market.jsonl", MARKET), first)
    cluster.work("--state-dir", tmp_path / "state")
    assert "forced span T-9: 20 MW" in cluster.run("explain", "COAL_1", at(2)).stdout
    cluster.run("publish", second, "--revision", "now")
    cluster.work("--state-dir", tmp_path / "state")
    cluster.exported()
    rows = [row for row in read_csv(tmp_path / "exported/factors.csv") if row["facility"] == "COAL_1"]
    assert [row["deficit_mw"] for row in rows] == ["0", "0", "20", "0"]
    cluster.run("verify")


def test_an_end_may_be_the_start_of_the_last_interval(logged, tmp_path):
    log = [HEADER, row("17:00", "17:00", 60), row("18:00", "18:30", 30, ref="T-10")]
    assert logged(log, end_is_last_interval=30) == ([60, 0, 30, 30], [])
    assert logged(log, end_is_last_interval=5) == ([10, 0, 30, 5], [])

    replay = "replay", write_events(tmp_path / "market.jsonl", MARKET), tmp_path / "0.csv", "--out", tmp_path / "out"
    assert "add --end-is-last-interval MINUTES" in call(*replay).stderr
    assert call(*replay, "--end-is-last-interval", 30, "--strict").code == 0
    assert only(read_csv(tmp_path / "out/factors.csv"), facility="COAL_1", interval=NOW)["deficit_mw"] == "60"
    with pytest.raises(BadInputError, match="a multiple of 5"):
        logged(log, end_is_last_interval=7)


def test_of_the_mw_out_and_the_mw_left_the_first_count_and_the_second_are_checked(logged):
    header = f"{HEADER},MW Available"
    assert logged([header, row("17:00", "17:30", 70, "330")]) == ([70, 0, 0, 0], [])
    assert logged([header, row("17:00", "17:30", 70, "200")]) == ([70, 0, 0, 0], ["outage-mw-differ"])


def test_a_frame_of_steps_gives_what_its_file_does(logged, tmp_path):
    deficits, _ = logged(STEPS)
    tables = calculate(MARKET, pd.read_csv(tmp_path / "0.csv"))
    assert tables.factors.filter(facility="COAL_1")["deficit_mw"].to_list() == deficits
