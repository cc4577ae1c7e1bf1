"""`replay`, `simulate` and `demo`, run as a user runs them."""

import gzip
import os
import pty
import subprocess
import sys
from decimal import Decimal

import pytest

from tests.support import COMMAND, NOW, TIGHT_EVENING, only, read_csv, reading, replayed, run, table_bytes, write_events


def test_replay_writes_the_tables_and_a_summary(tmp_path):
    events = [*TIGHT_EVENING, reading("GAS_1", 287.5), reading("GAS_1", 1, revision=-1), reading("STRANGER", 1)]
    done = run("replay", write_events(tmp_path / "events.jsonl", events), "--out", tmp_path)
    assert (tmp_path / "intervals.csv").read_text().splitlines()[
        1
    ] == f"WEM,{NOW},complete,false,1125,1125,3.125,,3125,0"
    assert (tmp_path / "forecasts.csv").read_text() == "market,interval,spare_mw,dynamic_factor\n"
    assert "Events read: 13 (1 superseded, 1 duplicates, 0 conflicts, 0 rejected)" in done.stdout
    assert "Unregistered facilities: 1 (STRANGER)" in done.stdout
    assert "Provisional intervals: 0" in done.stdout


def test_a_bad_line_is_rejected_with_its_place_and_the_rest_is_still_written(tmp_path):
    events = write_events(tmp_path / "events.jsonl", [reading("GAS_1", "lots"), *TIGHT_EVENING])
    run("replay", events, "--out", tmp_path, expect=1)
    (rejected,) = read_csv(tmp_path / "rejected.csv")
    assert (rejected["source"], rejected["reason"]) == (f"{events} line 1", 'energy_mwh must be a number, not "lots"')
    assert only(read_csv(tmp_path / "factors.csv"), facility="COAL_1")["refund"] == "3125"


def test_a_missing_file_exits_2_and_leaves_the_last_tables_alone(tmp_path):
    events = write_events(tmp_path / "events.jsonl", TIGHT_EVENING)
    before = replayed(tmp_path, events)
    done = run("replay", tmp_path / "absent.jsonl", "--out", tmp_path / "replayed", expect=2)
    assert "absent.jsonl" in done.stderr
    assert table_bytes(tmp_path / "replayed") == before


def test_a_gzipped_file_gives_the_same_tables(tmp_path):
    plain = write_events(tmp_path / "events.jsonl", TIGHT_EVENING)
    (tmp_path / "packed").write_bytes(gzip.compress(plain.read_bytes()))
    assert replayed(tmp_path, tmp_path / "packed") == replayed(tmp_path, plain)


def test_a_rules_file_overrides_a_parameter(tmp_path):
    (tmp_path / "rules.toml").write_text("max_factor = 2\n")
    replayed(tmp_path, write_events(tmp_path / "events.jsonl", TIGHT_EVENING), "--rules", tmp_path / "rules.toml")
    assert {row["refund_factor"] for row in read_csv(tmp_path / "replayed/factors.csv")} == {"2"}


def test_progress_shows_on_a_terminal_and_not_in_a_pipe(tmp_path):
    assert run("simulate", "--days", 30, "--out", tmp_path / "events.jsonl").stderr == ""
    screen, terminal = pty.openpty()
    command = [*COMMAND, "replay", tmp_path / "events.jsonl", "--out", tmp_path]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env={**os.environ, "TERM": "xterm"}, check=True)
    assert b"so far" in os.read(screen, 65536)


def test_the_demo_tells_its_story_and_ends_with_the_tables_that_replay_gives(tmp_path):
    done = run("demo", "--out", tmp_path / "demo")
    said = " ".join(done.stdout.split())
    assert done.stderr == ""
    story = (
        "h ahead: JARRAH_PEAK_1 loses its eligibility",
        "has not run for 1,440 intervals",
        "h ahead: The refund factor is forecast to reach",
        "the refund factor reaches 6",
        "2022-12 is closed",
        "rows are restated",
        "2022-12 is adjusted",
        "Still to come: The refund factor is forecast",
        "JARRAH_PEAK_1 loses its eligibility for rebates at 19:30 on 10 Jan 2023",
        str(tmp_path / "demo"),
    )
    places = [said.index(part) for part in story]
    assert places == sorted(places)

    run("simulate", "--out", tmp_path / "events.jsonl")
    assert table_bytes(tmp_path / "demo") == replayed(tmp_path, tmp_path / "events.jsonl")
    assert read_csv(tmp_path / "demo/alerts.csv") == read_csv(tmp_path / "replayed/alerts.csv")

    runs = {(row["month"], row["run"], row["participant"]): row for row in read_csv(tmp_path / "demo/runs.csv")}
    last_runs = {"2022-10": "1", "2022-11": "1", "2022-12": "2"}
    assert {key[:2] for key in runs} == {*last_runs.items(), ("2022-12", "1")}
    for row in read_csv(tmp_path / "replayed/statements.csv"):
        if number := last_runs.get(row["month"]):
            assert runs[row["month"], number, row["participant"]]["settlement_amount"] == row["settlement_amount"] != ""
    before, after = (Decimal(runs["2022-12", number, "BANKSIA"]["net"]) for number in "12")
    assert f"BANKSIA owes ${before - after:,} more" in said


SLOW_TO_ADOPT = """
import sys, time
from wem_refunds.agents.market.partition_task import PartitionTask
from wem_refunds.demo import show

def adopt_late(owner, markets, version, adopt=PartitionTask._adopt):
    if any(len(market.facts.metered_days) == 31 for market in markets.values()):
        time.sleep(0.5)
    adopt(owner, markets, version)

PartitionTask._adopt, show.DAYS = adopt_late, 31
show.Simulator = lambda seed, days, whole=show.Simulator: whole(seed, 8)
show.asyncio.run(show.Demo(1, show.Path(sys.argv[1]), print).run(lambda app: None))
"""


@pytest.mark.broker
def test_the_demo_closes_a_month_only_once_the_worker_has_committed_its_rows(tmp_path):
    """The embedded broker shows rows before their transaction commits."""
    done = subprocess.run([sys.executable, "-c", SLOW_TO_ADOPT, tmp_path], capture_output=True, text=True, check=False)
    assert "2022-10 is closed" in done.stdout, done.stderr
