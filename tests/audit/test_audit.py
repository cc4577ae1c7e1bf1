"""`explain`, its history, `export --as-at`, `diff`, and the example ledger."""

import json
import random
import sqlite3
import subprocess
import sys
from contextlib import closing
from decimal import Decimal

import pytest

from tests.random_events import random_events
from tests.support import (
    NOW,
    ROOT,
    TIGHT_EVENING,
    at,
    batches_of,
    outage,
    read_csv,
    reading,
    replayed,
    run,
    write_events,
)
from wem_refunds.audit.subjects import subject_of
from wem_refunds.audit.tree import as_text
from wem_refunds.engine.market import Market
from wem_refunds.engine.restate import gathered
from wem_refunds.engine.store.facts import Facts
from wem_refunds.engine.tables import FACTORS, STATEMENTS
from wem_refunds.rules.parameters import make_rules

DAY = 48


@pytest.mark.parametrize("seed", range(12))
def test_every_explanation_agrees_with_the_published_row(seed):
    explained = 0
    for batch in batches_of(random_events(random.Random(seed))):
        market = Market(batch.market, Facts().merged([batch]), make_rules())
        frames = gathered(market.all_rows())
        for table in frames.keys() & {FACTORS, STATEMENTS}:
            for row in frames[table].iter_rows(named=True):
                subject = subject_of(row[table.key[2]], row[table.key[1]])
                tree = subject.explain(market)
                named = [(step.name, step.value) for step in tree.walk() if step.name in table.values]
                assert named == [(name, row[name]) for name, _ in named]
                assert len(named) >= 6
                assert subject.row(market) == row
                assert row["status"] in next(as_text(tree))
                explained += 1
    assert explained


def test_an_explanation_names_the_outages_in_the_window_and_when_eligibility_lapses(tmp_path):
    earlier = [outage("PEAK_1", 50, at(n)) for n in (-4320, -4319, -4318)] + [reading("PEAK_1", 1, at(-100))]
    events = write_events(tmp_path / "e.jsonl", [*TIGHT_EVENING, *earlier])
    text = run("explain", "peak_1", NOW, events).stdout
    assert (
        f"forced outage from {at(-4319)} to {at(-4318)}: 50 MW  · in 2 intervals; out of the window from {at(2)}"
        in text
    )
    assert f"last qualified: {at(-100)}" in text
    assert f"lapses: {at(1340)}" in text
    assert json.loads(run("explain", "PEAK_1", NOW, events, "--json").stdout)["row"]["eligible"] is True


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        (["NOBODY", NOW], "has no record"),
        (["COAL_1", at(1)], "no facility has a reading"),
        (["COAL_1", "2022-11-15T17:10"], "not on a half hour"),
        (["ALPHA", NOW], "Ask for its statement, ALPHA 2022-11, or for one of its facilities then: COAL_1"),
        (["ALPHA", NOW, "--history"], "Ask for its statement"),
        (["ALPHA", "2022-11", "--history", "--depth", 1], "--depth does not go with --history"),
        (["ALPHA", "2024-01"], "no price"),
        (["ALPHA", "2022-11", "--market", "TRIAL"], "no market TRIAL"),
    ],
)
def test_explain_says_why_there_is_no_such_row(tmp_path, asked, cause):
    assert cause in run("explain", *asked, write_events(tmp_path / "e.jsonl", TIGHT_EVENING), expect=2).stderr


def test_a_forced_outage_logged_15_days_late_is_restated_adjusted_and_traced(cluster, tmp_path):
    on_time = [event for event in TIGHT_EVENING if event["type"] != "outage"]
    on_time += [event | {"interval": at(day * DAY)} for day in range(1, 16) for event in TIGHT_EVENING[-4:]]
    cluster.publish(on_time)
    cluster.work()
    before, rows_before, invoiced = cluster.exported(), cluster.rows("refund-factors"), cluster.rows("checkpoints")[-1]
    cluster.publish([outage("COAL_1", 100)])
    cluster.work()

    # Spare falls from 1,225 MW, which moves every holder's factor then. Later, only COAL_1's floor moves.
    restated = [(row["interval"], row["facility"]) for row in cluster.rows("refund-factors")[len(rows_before) :]]
    at_the_time = [(NOW, code) for code in ("COAL_1", "GAS_1", "PEAK_1", "WIND_1")]
    assert restated == at_the_time + [(at(day * DAY), "COAL_1") for day in range(1, 16)]

    found = json.loads(cluster.run("diff", invoiced["version"], "latest", "--json", expect=1).stdout)
    assert [(row["participant"], row["adjustment"]) for row in found["adjustments"]] == [
        ("ALPHA", "-2500.00"),
        ("BETA", "2500.00"),
    ]
    assert ("factors", NOW, "COAL_1", "refund", "0", "3125") in [
        (row["table"], row["period"], row["code"], row["column"], row["a"], row["b"]) for row in found["differences"]
    ]

    for subject in (
        ["COAL_1", NOW],
        ["COAL_1", at(15 * DAY)],
        ["GAS_1", NOW],
        ["BETA", "2022-11"],
        ["GAS_1", "2022-11"],
    ):
        *_, first, second = json.loads(cluster.run("explain", *subject, "--history", "--json").stdout)["versions"]
        assert first["version"] <= invoiced["version"] < second["version"] == cluster.rows("checkpoints")[-1]["version"]
        assert second["causes"] == [{"event": outage("COAL_1", 100, revision=0), "was": None}]

    assert cluster.exported() != before
    assert cluster.exported("--as-at", invoiced["version"]) == cluster.exported("--as-at", invoiced["time"]) == before
    assert "refund: $0.00 " in cluster.run("explain", "COAL_1", NOW, "--as-at", invoiced["version"]).stdout
    ignored = cluster.run("explain", "COAL_1", "2022-11", "--complete", env={"WEM_REFUNDS_RULES": "proposal-2011"})
    assert "--complete is for files" in ignored.stderr
    assert "the rules in proposal-2011 were not used" in ignored.stderr
    (same := tmp_path / "same.toml").write_text("max_factor = 6\n")
    (only_warning,) = cluster.run("explain", "COAL_1", NOW, env={"WEM_REFUNDS_RULES": str(same)}).stderr.splitlines()
    assert only_warning.startswith("warning: [missing-intervals]")
    assert (
        "nothing was published"
        in cluster.run("export", "--out", tmp_path, "--as-at", "2020-01-01T00:00", expect=2).stderr
    )


@pytest.mark.parametrize(
    ("figures", "tolerance", "exit_code", "said"),
    [
        ("month,participant,net\n2022-11, alpha ,-2500\n", 0, 0, "2 more are in only one"),
        ("month,participant,net\n2022-11,ALPHA,-2500.01\n", 0.01, 0, "No differences"),
        ("month,participant,net\n2022-11,ALPHA,-2500.02\n", 0.01, 1, "0.02"),
        ("month,participant,net,rebate\n2022-11,ALPHA,,625\n", 0, 0, "No differences"),
        ("month,participant,net\n2022-11,DELTA,-5\n", 0, 1, "absent  present"),
        ("interval,facility,refund\n2022-11-15T09:00Z,COAL_1,3000\n", 0, 1, "125.00"),
        ("month,participant,net\n2022-11,ALPHA,n/a\n", 0, 2, "'n/a' is not a number"),
        ("month,participant,net\n2022-11,ALPHA,1\n2022-11,ALPHA,2\n", 0, 2, "two rows for WEM|2022-11|ALPHA"),
        ("month,participant,total\n2022-11,ALPHA,1\n", 0, 2, "no column of statements in common"),
    ],
)
def test_diff_checks_someone_elses_partial_figures(tmp_path, figures, tolerance, exit_code, said):
    replayed(tmp_path, write_events(tmp_path / "e.jsonl", TIGHT_EVENING))
    (tmp_path / "theirs.csv").write_text(figures)
    done = run("diff", tmp_path / "replayed", tmp_path / "theirs.csv", "--tolerance", tolerance, expect=exit_code)
    assert said in done.stdout + done.stderr


def test_the_example_ledger_follows_a_correction_and_a_withdrawal(cluster, tmp_path):
    def ledger_after(events):
        cluster.publish(events)
        cluster.work()
        connection, database = cluster.connection, tmp_path / "ledger.db"
        command = [
            sys.executable,
            ROOT / "examples/ledger.py",
            connection.broker,
            database,
            "--prefix",
            connection.prefix,
        ]
        subprocess.run([*command, "--once"], check=True, timeout=120)
        with closing(sqlite3.connect(database)) as db:
            owed = dict(db.execute("SELECT participant, sum(cents) FROM postings GROUP BY 1"))
            return owed, [
                key.split("|")[2] for (key,) in db.execute("SELECT key FROM results WHERE name = 'refund-factors'")
            ]

    owed, facilities = ledger_after(TIGHT_EVENING)
    assert (owed, len(facilities)) == ({"ALPHA": -250_000, "BETA": 250_000}, 4)

    owed, facilities = ledger_after([outage("COAL_1", 80, revision=1), TIGHT_EVENING[4] | {"retracted": True}])
    cluster.exported()
    statements = read_csv(tmp_path / "exported/statements.csv")
    assert (
        owed
        == {row["participant"]: Decimal(row["net"]) * 100 for row in statements}
        == {"ALPHA": -187_684, "BETA": 187_684}
    )
    assert sorted(facilities) == ["COAL_1", "GAS_1", "PEAK_1"]
