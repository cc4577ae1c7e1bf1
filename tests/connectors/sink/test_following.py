"""The sink's database equals `export`, whatever the workers publish and whatever happens to the topics."""

import json
import sys
from contextlib import closing
from datetime import timedelta

import pytest

from tests.agents import mishaps
from tests.cluster import Cluster
from tests.connectors.sink.sinking import assert_equals_export, export, in_trial, retracted, sink_and_compare, sunk
from tests.databases import markets_in, query, tables_in
from tests.support import NOW, ROOT, TIGHT_EVENING, at, facility, outage, reading
from wem_refunds.connectors.sink import market_updates
from wem_refunds.errors import RefundsError
from wem_refunds.journal.entries import partition_of
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.topics import SETTINGS

WEM = partition_of("WEM", 4)
MONTHLY = [json.loads(line) for line in (ROOT / "examples/settlement.jsonl").read_text().splitlines()]
FORECAST = {"type": "forecast", "interval": at(5), "load_mw": 1000}
NOTE = '=1+1, "agreed"\nby Zoë \\N'


def correction(revision):
    return outage("COAL_1", 100 - revision, revision=revision)


def publish(cluster, events, *options):
    cluster.publish(events, *options)
    cluster.work(*options)


def close(cluster):
    cluster.run("close", "2022-11", "--force", "--note", NOTE)


def test_it_follows_corrections_withdrawals_warnings_and_runs(cluster, urls, monkeypatch):
    position = {"type": "position", "participant": "ALPHA", "interval": NOW, "rcoq_mw": 400}
    passing = [FORECAST, reading("NOBODY", 1), reading("COAL_1", 1, at(-3))]
    publish(
        cluster, [*TIGHT_EVENING, *MONTHLY, position, reading("COAL_1", 1, at(-5)), *passing, *in_trial(TIGHT_EVENING)]
    )
    close(cluster)
    assert "NOBODY" in cluster.run("sink", urls[1], "--until-idle", "--strict", expect=1).stderr
    assert sunk(cluster, urls[0], only="TRIAL").stuck == {} and list(markets_in(urls[0])) == ["TRIAL"]
    first = sink_and_compare(cluster, *urls)
    assert all(first.values()) and first["runs"][0]["note"] == NOTE

    publish(cluster, [correction(1), *retracted(*passing)])
    close(cluster)
    # Only what changed is read again.
    assert sunk(cluster, urls[0]).rows["factors"] == 4
    # Unless the sink was away for so long that compaction may have dropped a withdrawal.
    monkeypatch.setattr(market_updates, "_LONGEST_AWAY", timedelta(0))
    assert sunk(cluster, urls[1]).rows["factors"] == 8
    second = sink_and_compare(cluster, *urls)
    assert all(len(second[name]) < len(first[name]) for name in ("forecasts", "warnings", "factors", "intervals"))
    assert [row for row in second["runs"] if row["run"] == 1] == first["runs"] != second["runs"]
    assert markets_in(urls[0]) == {market: (cluster.versions(market)[-1], None) for market in ("WEM", "TRIAL")}
    assert sunk(cluster, urls[0]).rows.total() == 0

    # As after an upgrade, whose release has a column more.
    for url in urls:
        query(url, "ALTER TABLE factors DROP COLUMN eligible")
        query(url, "ALTER TABLE runs DROP COLUMN issued_by")
    with pytest.raises(RefundsError, match="needs new columns in factors, runs, which would be empty for TRIAL"):
        sunk(cluster, urls[0], only="WEM")
    assert sink_and_compare(cluster, *urls) == second

    # As if Kafka had gone back to an earlier day, when it had fewer versions and markets.
    query(
        urls[1], """UPDATE sink_state SET value = replace(value, '"version":', '"version":9') WHERE name LIKE '%WEM'"""
    )
    query(urls[1], "INSERT INTO sink_state SELECT 'position NEWER', value FROM sink_state WHERE name LIKE '%TRIAL'")
    stuck = sunk(cluster, urls[1]).stuck
    assert "but its last checkpoint is" in stuck["WEM"] and "NEWER has no checkpoint" in stuck["NEWER"]
    assert sunk(cluster, urls[1], reload=True).stuck == {} and sorted(markets_in(urls[1])) == ["TRIAL", "WEM"]

    query(urls[0], "UPDATE runs SET net = net + 1 WHERE run = 1 AND participant = 'BETA'")
    assert "disagree on run 1 of 2022-11 in WEM, first for BETA" in sunk(cluster, urls[0], reload=True).stuck["WEM"]


def test_it_shows_no_row_that_has_no_checkpoint_and_none_that_no_worker_wrote(cluster, urls, caplog):
    publish(cluster, [*TIGHT_EVENING, FORECAST], "--partitions", 1)
    before, row = sink_and_compare(cluster, *urls), cluster.rows("statements")[0]
    key = f"WEM|2022-11|{row['participant']}"
    mishaps.put(cluster, "statements", [(key, row | {"net": "1.00"}), ("junk", b"junk")])
    for name in ("checkpoints", "statements"):
        mishaps.widen(cluster, name, 4)
    publish(cluster, [correction(1), *retracted(FORECAST)])
    # The first part of a later publication, and the tombstones of rows that it and the last one withdrew.
    later = {"version": cluster.versions()[-1] + 9}
    withdrawal = {name: row[name] for name in ("market", "month", "participant")} | later | {"status": "withdrawn"}
    mishaps.put(cluster, "statements", [(key, row | later | {"net": "2.00"}), (key, withdrawal), (key, None)])
    mishaps.put(cluster, "spare-forecasts", [(f"WEM|{at(5)}", None)])
    after = sink_and_compare(cluster, *urls)
    assert after["statements"] != before["statements"] and len(after["statements"]) == 3
    assert "that no worker wrote" in caplog.text and "passed over 1 record on" in caplog.text


def test_a_market_stays_where_it_is_while_export_refuses_and_goes_on_after_a_republication(cluster, urls):
    publish(cluster, [*TIGHT_EVENING, FORECAST, *in_trial(TIGHT_EVENING)])
    assert partition_of("TRIAL", 4) != WEM
    before = sink_and_compare(cluster, *urls)

    def assert_stuck(cause):
        assert export(cluster).code == 2
        for url in urls:
            assert cause in sunk(cluster, url).stuck["WEM"]
            assert cause in markets_in(url)["WEM"][1] and "wem-refunds republish" in markets_in(url)["WEM"][1]

    mishaps.put(cluster, "refund-factors", [(f"WEM|{NOW}|WIND_1", None)], WEM)
    # WIND_1's row stays as it is.
    publish(cluster, [reading("COAL_1", 1, at(1)), *in_trial([correction(1)])])
    assert_stuck(f"has deleted WEM|{NOW}|WIND_1, which was never withdrawn")
    assert [row for row in tables_in(urls[0])["factors"] if row["market"] == "WEM"] == before["factors"][4:]
    assert markets_in(urls[0])["TRIAL"] == (cluster.versions("TRIAL")[-1], None)

    mishaps.delete(cluster, "spare-forecasts")
    assert_stuck("spare-forecasts is missing")
    assert "spare-forecasts is missing" in cluster.run("sink", urls[0], "--until-idle", expect=2).stderr
    publish(cluster, retracted(FORECAST))
    assert sink_and_compare(cluster, *urls)["forecasts"] == []
    assert markets_in(urls[0])["WEM"] == (cluster.versions()[-1], None)

    mishaps.recreate(cluster, "checkpoints", 4)
    with pytest.raises(LostDataError, match="have no checkpoint"):
        sunk(cluster, urls[0])
    assert "have no checkpoint" in markets_in(urls[0])["WEM"][1]
    publish(cluster, [correction(1)])
    sink_and_compare(cluster, *urls)
    assert markets_in(urls[0])["WEM"] == (cluster.versions()[-1], None)


def test_it_follows_a_repaired_journal_and_refuses_another(cluster, urls, tmp_path):
    publish(cluster, TIGHT_EVENING)
    close(cluster)
    cluster.run("backup", "--out", backup := tmp_path / "backup.jsonl")
    first = sink_and_compare(cluster, *urls)
    mishaps.delete(cluster, "journal")
    cluster.run("repair", backup)
    cluster.work()
    repaired = sink_and_compare(cluster, *urls)
    assert repaired["runs"] == first["runs"] and "journal-repaired" in [row["code"] for row in repaired["warnings"]]

    with closing(Cluster(cluster.connection.broker, f"{cluster.connection.prefix}-2", tmp_path)) as other:
        other.run("publish", backup)
        publish(other, [correction(1)])
        with pytest.raises(RefundsError, match=f"filled from the prefix {cluster.connection.prefix} of the Kafka clu"):
            sunk(other, urls[0])
        assert sunk(other, urls[0], reload=True).stuck == {}
        assert assert_equals_export(other, urls[0])["runs"] == first["runs"]

    # Everything is deleted, and the prefix is used again.
    admin = cluster.connection.admin()
    for name in SETTINGS:
        mishaps.delete(cluster, name)
    for group in admin.delete_consumer_groups(list(map(cluster.connection.topic, ("intake", "market")))).values():
        group.exception()
    publish(cluster, [*TIGHT_EVENING, correction(2)])
    assert "has WEM from another journal" in sunk(cluster, urls[1]).stuck["WEM"]
    assert "disagree on run 1" in sunk(cluster, urls[1], reload=True).stuck["WEM"]
    assert tables_in(urls[1]) == repaired


def test_a_market_that_is_set_aside_says_so_until_it_is_not(cluster, urls):
    publish(cluster, TIGHT_EVENING)
    sink_and_compare(cluster, *urls)
    poison = facility("POISON", 50)
    cluster.publish([poison, *in_trial([*TIGHT_EVENING, poison])])
    choking = [sys.executable, "-m", "tests.agents.market.choking_worker"]
    assert cluster.start("worker", "--until-idle", program=choking).wait(120) == 1
    assert "WEM is set aside" in cluster.run("sink", urls[0], "--until-idle", expect=1).stderr
    assert sorted(sunk(cluster, urls[1]).stale) == ["TRIAL", "WEM"]
    assert [row["code"] for row in assert_equals_export(cluster, *urls, expect=1)["warnings"]] == ["set-aside"] * 2
    assert all("a bug" in problem for _, problem in markets_in(urls[0]).values())

    publish(cluster, retracted(poison, *in_trial([poison])))
    assert sink_and_compare(cluster, *urls)["warnings"] == []
    assert [problem for _, problem in markets_in(urls[0]).values()] == [None, None]
