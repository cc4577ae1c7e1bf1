"""Getting data in: the drop-folder connector, five-minute readings, `validate`, and resending rejected events."""

import csv
import json
from contextlib import closing

import pytest

from tests.cluster import Cluster, logged
from tests.support import (
    NOW,
    TIGHT_EVENING,
    at,
    calculate,
    facility,
    outage,
    reading,
    replayed,
    run,
    write_events,
)

SCADA = "Trading Interval,Facility Code,Energy Generated (MWh),Extracted At\n"
OUTAGES = "Trading Interval,Facility Code,Outage Type,Ex-Ante Outage (MW),Ex-Post Outage (MW),Extracted At\n"


def five_minutes(code, part, energy_mwh, **more):
    start = f"2022-11-15T17:{5 * part:02}:00+08:00"
    return {
        "type": "five_minute_metering",
        "facility": code,
        "dispatch_interval": start,
        "energy_mwh": energy_mwh,
        **more,
    }


def test_the_connector_is_killed_and_a_corrected_file_still_gives_the_tables_that_replay_gives(cluster, tmp_path):
    drop = tmp_path / "drop"
    drop.mkdir()
    watch = ("publish", "--watch", drop, "--settle", 0.2, "--complete")
    connector = cluster.start(*watch)
    write_events(drop / "standing.jsonl", TIGHT_EVENING[:5])
    (drop / "scada.csv").write_text(SCADA + f"{NOW},COAL_1,150,2022-11-16 09:00\n{NOW},GAS_1,287.5,\n{NOW},PEAK_1,0,\n")
    (drop / "outages.csv").write_text(
        OUTAGES + f"{NOW},COAL_1,Forced,100,,2022-11-16 09:00\n{NOW},PEAK_1,Forced,50,,\n"
    )
    (drop / "renamed.csv").write_text("Trading Interval,Facility Code,MWh\n")
    (drop / "scada-2.csv.part").write_text(SCADA + f"{at(1)},COAL_1,1")
    for name in ("standing.jsonl", "scada.csv", "outages.csv"):
        logged(connector, f"sent {name}")
    logged(connector, "set aside: renamed.csv")
    assert "already watching" in cluster.run(*watch, expect=2).stderr
    connector.kill()
    connector.wait()
    assert "Energy Generated (MWh)" in (drop / "set-aside/renamed.csv.reason.txt").read_text()
    assert (drop / "set-aside/renamed.csv").read_bytes() == (drop / "renamed.csv").read_bytes()

    # The re-issue corrects one outage and drops the other.
    (drop / "outages-2.csv").write_text(OUTAGES + f"{NOW},COAL_1,Forced,100,80,2022-11-20 09:00\n")
    connector = cluster.start(*watch)
    logged(connector, "sent outages-2.csv")
    connector.terminate()
    assert connector.wait(30) == 0
    assert "Files sent: 1." in connector.log.read_text()

    cluster.work()
    files = [drop / name for name in ("outages-2.csv", "standing.jsonl", "scada.csv", "outages.csv")]
    assert cluster.exported() == replayed(tmp_path, *files, "--complete")
    with (tmp_path / "exported/factors.csv").open() as file:
        assert [row["deficit_mw"] for row in csv.DictReader(file)] == ["80", "0", "0", "0"]


def test_the_connector_waits_for_a_file_to_be_whole_and_sends_it_again_when_it_changes(cluster, tmp_path):
    drop = tmp_path / "drop"
    drop.mkdir()
    connector = cluster.start("publish", "--watch", drop, "--settle", 2)
    logged(connector, "watching")
    with (drop / "scada.csv").open("w") as file:
        for character in SCADA[:-1]:
            file.write(character)
            file.flush()
            cluster.lag()
        file.write(f"\n{NOW},COAL_1,150,\n{NOW},GAS_1,oops,\n")
    logged(connector, "sent scada.csv: 1 events, 1 rejected")
    assert "set aside" not in connector.log.read_text()
    assert "oops" in (drop / "set-aside/scada.csv.rejected.csv").read_text()

    (drop / "scada.csv").write_text(SCADA + f"{NOW},COAL_1,150,\n{NOW},GAS_1,287,\n")
    logged(connector, "sent scada.csv: 2 events, 0 rejected")
    assert list((drop / "set-aside").iterdir()) == []


def test_the_connector_loses_no_file_while_the_broker_is_away(own_broker, tmp_path):
    drop = tmp_path / "drop"
    drop.mkdir()
    with closing(Cluster(own_broker.address, "wem", tmp_path)) as cluster:
        connector = cluster.start("publish", "--watch", drop, "--settle", 0)
        write_events(tmp_path / "first", TIGHT_EVENING[:5]).rename(drop / "first.jsonl")
        logged(connector, "sent first.jsonl")
        own_broker.kill()
        write_events(tmp_path / "second", TIGHT_EVENING[5:]).rename(drop / "second.jsonl")
        logged(connector, "waiting for the Kafka broker")
        assert "sent second.jsonl" not in connector.log.read_text()
        own_broker.start()
        logged(connector, "sent second.jsonl")
        cluster.work()
        assert cluster.exported() == replayed(tmp_path, drop / "first.jsonl", drop / "second.jsonl")


def test_five_minute_readings_make_a_reading_only_while_all_six_stand(cluster):
    def spare_after(events):
        cluster.publish(events)
        cluster.work()
        latest = cluster.rows("intervals")[-1]
        return latest["missing"], latest["spare_mw"]

    fleet = [facility("A", 100), facility("B", 100), reading("B", 50)]
    assert spare_after([*fleet, *(five_minutes("A", part, 5) for part in range(5))]) == (["A"], 100)
    assert spare_after([five_minutes("A", 5, 5)]) == ([], 40)
    assert spare_after([five_minutes("A", 2, -1, revision=1)]) == ([], 52)
    assert spare_after([five_minutes("A", 2, 0, revision=2, retracted=True)]) == (["A"], 100)


def test_a_half_hourly_reading_stands_over_five_minute_ones():
    events = [facility("A", 100), reading("A", 10), *(five_minutes("A", part, 5, revision=9) for part in range(6))]
    assert calculate(events)["intervals"][0]["spare_mw"] == 80


def test_a_stray_date_decades_away_holds_back_nothing_and_moves_no_window(cluster):
    cluster.publish(
        [*TIGHT_EVENING, outage("COAL_1", 400, "2098-01-01T08:00"), outage("COAL_1", 400, "2001-01-01T08:00")]
    )
    cluster.work()
    expected = calculate(TIGHT_EVENING)["factors"]
    latest = {row["facility"]: row for row in cluster.rows("refund-factors")}
    assert [{name: row[name] for name in expected[0]} for row in latest.values()] == expected


def test_the_limit_on_codes_holds_across_a_restart(cluster):
    for code in ("A", "B", "C"):
        cluster.send("metering", [reading(code, 1), reading("A", 1, at(1)), reading("A", 1, market=code)])
        cluster.work("--max-facilities", 2, "--max-markets", 3)
    assert sorted(row["reason"] for row in cluster.rows("rejected")) == [
        "WEM would be over the limit of 2 facility and participant codes (max_facilities)",
        "market: C would be over the limit of 3 (max_markets)",
    ]


def test_a_rejected_event_is_listed_mended_and_sent_again(cluster, tmp_path):
    cluster.publish(TIGHT_EVENING[:-1])
    cluster.send("metering", [reading("WIND_1", "thirty")])
    cluster.work()
    assert 'energy_mwh must be a number, not "thirty"' in cluster.run("rejected").stdout
    assert json.loads(cluster.run("rejected", "--since", "2099-01-01T00:00", "--json").stdout) == {"rejected": []}

    listing = tmp_path / "mend.csv"
    cluster.run("rejected", "--out", listing)
    listing.write_text(listing.read_text().replace('""thirty""}', "30}"))
    cluster.run("publish", listing)
    assert [row["energy_mwh"] for row in cluster.rows("metering") if row["facility"] == "WIND_1"].count(30) == 1


def validated(tmp_path, events, expect=0):
    files = write_events(tmp_path / "register.jsonl", TIGHT_EVENING[:5]), write_events(tmp_path / "e.jsonl", events)
    return json.loads(run("validate", *files, "--json", expect=expect).stdout)["files"][1]


def test_validate_finds_gaps_duplicates_unregistered_codes_and_bad_rows(tmp_path):
    events = [reading("COAL_1", 1), reading("COAL_1", 1), reading("COAL_1", 1, at(3)), reading("NEW", 1, at(1))]
    found = validated(tmp_path, [*events, reading("COAL_1", None)], expect=1)
    coverage = found["markets"]["WEM"]
    assert (coverage["first"], coverage["last"], coverage["gaps"]) == (NOW, at(3), {"COAL_1": 2, "NEW": 3})
    assert (found["collisions"]["duplicates"], found["unregistered"]) == (1, ["NEW"])
    assert [row["reason"] for row in found["bad_rows"]] == ["energy_mwh is missing"]


@pytest.mark.parametrize(
    ("events", "warned"),
    [
        ([reading("COAL_1", 220)], None),
        ([reading("WIND_1", 45)], None),
        ([reading("COAL_1", 390)], "far above its 400.0 MW, up to 780.0 MW at 2022-11-15T17:00:00+08:00: was MW sent"),
        ([reading("COAL_1", 90_000)], "was kWh sent as MWh?"),
        ([reading("COAL_1", 1), reading("COAL_1", 1, "2062-11-15T17:00")], "a stray date"),
        ([five_minutes("COAL_1", 0, 1)], "fewer than six"),
    ],
)
def test_validate_warns_of_what_is_valid_but_unlikely(tmp_path, events, warned):
    warnings = validated(tmp_path, events)["warnings"]
    assert [warned in warning for warning in warnings] == [True] * bool(warned)
