"""The database equals `export`, whatever the workers publish."""

import json

import pytest

from tests.billing.months import SECOND_TRIP, november
from tests.databases import assert_equals_folder, markets_in
from tests.support import ROOT, TIGHT_EVENING, at, reading

MONTHLY = [json.loads(line) for line in (ROOT / "examples/settlement.jsonl").read_text().splitlines()]


@pytest.fixture
def urls(postgres, tmp_path):
    return [postgres.new_database(), f"sqlite:///{tmp_path}/results.db"]


def sink_and_compare(cluster, urls, expect=0):
    said = [cluster.run("sink", url, "--until-idle", expect=expect) for url in urls]
    cluster.run("export", "--out", cluster.folder / "exported", expect=expect)
    tables = [assert_equals_folder(url, cluster.folder / "exported") for url in urls]
    return tables[0], said[0]


def test_it_follows_corrections_withdrawals_warnings_and_runs(cluster, urls):
    forecast = {"type": "forecast", "interval": at(1000), "load_mw": 1000}
    trial = [event | {"market": "TRIAL"} for event in TIGHT_EVENING]
    cluster.publish([*november(), *MONTHLY, forecast, reading("NOBODY", 1), *trial])
    cluster.work()
    cluster.run("close", "2022-11", "--force", "--note", '=1+1, "agreed"\nby Zoë \\N')
    tables, done = sink_and_compare(cluster, urls)
    assert [name for name, rows in tables.items() if not rows] == ["shortfalls"]
    assert "NOBODY" in done.stderr

    cluster.publish(
        [SECOND_TRIP, *(own | {"retracted": True, "revision": 1} for own in (forecast, reading("NOBODY", 1)))]
    )
    cluster.work()
    cluster.run("close", "2022-11", "--force", "--note", "again")
    later, done = sink_and_compare(cluster, urls)
    assert later["forecasts"] == [] and len(later["warnings"]) < len(tables["warnings"])
    assert {row["run"] for row in later["runs"]} == {1, 2}
    assert markets_in(urls[0]) == {market: (cluster.versions(market)[-1], None) for market in ("WEM", "TRIAL")}
    assert cluster.run("sink", urls[0], "--until-idle").stdout.endswith(": 0\n")
