"""The simulator of the market since October 2023, with batteries, five-minute readings and outage spans."""

from collections import defaultdict

from tests.in_process import call
from tests.support import read_csv
from wem_refunds.simulator import TodaysSimulator


def test_it_replays_complete_and_with_no_warning(tmp_path):
    assert call("simulate", "--today", "--days", 4, "--facilities", 12, "--out", tmp_path / "e.jsonl").code == 0
    done = call("replay", tmp_path / "e.jsonl", "--rules", "reformed-2023", "--strict", "--out", tmp_path / "out")
    assert (done.code, "warning" in done.stderr) == (0, False), done.stderr
    assert [row["status"] for row in read_csv(tmp_path / "out/intervals.csv")] == ["complete"] * 4 * 48


def test_batteries_charge_at_midday_and_spans_are_corrected_both_ways():
    simulator, by_type = TodaysSimulator(facilities=20, days=28), defaultdict(list)
    for event in simulator.events():
        by_type[event["type"]].append(event)
    assert by_type.keys() >= {"storage_window", "obligation", "deficit"}
    assert not by_type.keys() & {"metering", "outage"}
    readings = [event for event in by_type["five_minute_metering"] if event["facility"] in simulator.batteries]
    charging, running = (
        {e["dispatch_interval"][11:16] for e in readings if sign * e["energy_mwh"] > 0} for sign in (-1, 1)
    )
    assert (min(charging), max(charging), min(running), max(running)) == ("10:00", "14:55", "16:30", "20:25")
    ends = defaultdict(list)
    for span in by_type["outage_span"]:
        ends[span["facility"], span["id"]].append(span["end"])
    assert {logged[0] < logged[1] for logged in ends.values() if len(logged) > 1} == {True, False}
    assert {"remaining_mw" in span for span in by_type["outage_span"]} == {True, False}
