"""`verify`, as a command and in a worker's background."""

import json
import logging
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.agents.mishaps import delete, expire, left_open, put, recreate
from tests.kafka.ports import free_ports
from tests.released import stored
from tests.released.test_journal_format import load as load_oldest
from tests.released.test_stored_files import KAFKA
from tests.support import NOW, TIGHT_EVENING, at, only, outage, reading, wait_for
from wem_refunds.kafka import connection as connecting
from wem_refunds.kafka import open_transactions
from wem_refunds.kafka.connection import Connection
from wem_refunds.results.reader import ResultReader
from wem_refunds.state.versions import Versions
from wem_refunds.topics import TopicShape
from wem_refunds.verify.all_checks import verify_cluster
from wem_refunds.verify.background import BackgroundCheck


def verified(cluster):
    return verify_cluster(cluster.connection, TopicShape())


def keyed(row, *names):
    return "|".join(row[name] for name in ("market", *names)), row


def background_pass(connection, markets, done):
    """A check that has run until `done` says so of it, and has then stopped."""
    stopping = threading.Event()
    check = BackgroundCheck(connection, TopicShape(), lambda: markets, stopping, 0.01)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(check.run)
        try:
            wait_for(lambda: done(check), "the background check")
        finally:
            stopping.set()
        running.result()
    return check


def test_each_difference_is_named_and_no_problem_hides_another(cluster, monkeypatch, caplog):
    assert "no worker has run" in cluster.run("verify", expect=2).stderr
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    cluster.work("--partitions", 1)
    alpha = only(cluster.rows("statements"), participant="ALPHA")
    put(cluster, "statements", [("WEM", b"junk")])
    put(cluster, "journal", [(None, b"junk")])
    said = cluster.run("verify").stdout
    assert "Compared 12 rows of WEM" in said and "all agree" in said and said.count("did not write") == 2
    assert "The markets are: WEM" in cluster.run("verify", "--market", "nowhere", expect=2).stderr

    # The topic is made again, and by its offsets nothing is amiss.
    version, factors = ResultReader(cluster.connection).latest["WEM"].version, cluster.rows("refund-factors")
    coal, gas, peak, wind = (only(factors, facility=code) for code in ("COAL_1", "GAS_1", "PEAK_1", "WIND_1"))
    recreate(cluster, "refund-factors", 2)
    rows = [coal | {"refund": 1.5}, gas | {"facility": "GHOST"}, peak, wind, wind | {"version": version + 1}]
    put(cluster, "refund-factors", [keyed(row, "interval", "facility") for row in rows])
    put(cluster, "refund-factors", [keyed(peak | {"version": 0}, "interval", "facility")], 1)
    put(cluster, "statements", [keyed(alpha | {"net": "0.00"}, "month", "participant")])
    put(cluster, "months", [(keyed(cluster.rows("months")[0], "month")[0], None)])
    found = json.loads(cluster.run("verify", "--json", expect=1).stdout)
    assert found["problems"] == []
    assert {(own["kind"], own["table"], own["key"].split("|")[-1]) for own in found["differences"]} == {
        ("value", "factors", "COAL_1"),
        ("missing", "factors", "GAS_1"),
        ("extra", "factors", "GHOST"),
        ("stray", "factors", "PEAK_1"),
        ("stray", "factors", "WIND_1"),
        ("stray", "statements", "ALPHA"),
        ("missing", "months", "2022-11"),
    }

    markets = {"WEM": (next(Versions(cluster.connection).markets()), version)}
    monkeypatch.setattr("wem_refunds.verify.background._REST_PER_SECOND_WORKED", 0)
    check = background_pass(cluster.connection, markets, lambda check: check.finished_at)
    assert (check.differences, check.rows_checked) == ({"": 0, "WEM": 7}, 12)
    errors = [own.getMessage() for own in caplog.records if own.levelno == logging.ERROR]
    assert len(errors) == 7 and all("wem-refunds republish" in error for error in errors)

    extras = [gas | {"facility": f"GHOST_{number}"} for number in range(60)]
    put(cluster, "refund-factors", [keyed(row, "interval", "facility") for row in extras], 1)
    said = cluster.run("verify", expect=1).stdout
    assert "And 27 more differences" in said and "`wem-refunds republish`" in said
    assert f"factors WEM|{NOW}|COAL_1: refund is 1.5 on the topic, but 3125.0 from the journal" in said

    put(cluster, "outages", [(None, outage("COAL_1", 1))])
    expire(cluster, "outages")
    expire(cluster, "metering")
    expire(cluster, "intervals")
    delete(cluster, "positions")
    aside = {"market": "LOST", "code": "set-aside", "subject": "", "message": "it broke", "count": 1, "sources": []}
    put(cluster, "warnings", [keyed(aside | {"version": 0}, "code", "subject")])
    monkeypatch.setattr(open_transactions, "OPEN_TRANSACTION_SECONDS", 0.2)
    with left_open(cluster, "journal"):
        report = verified(cluster)
    expected = ["positions is missing", "outages partition 0 lost offsets", "left open", "intervals has cleanup.policy"]
    expected += ["LOST is set aside", "intervals has lost its start"]
    assert len(report.problems) == len(expected), report.problems
    assert all(text in problem for text, problem in zip(expected, report.problems, strict=True)), report.problems
    assert report.counts == {"WEM": 68}

    recreate(cluster, "checkpoints", 1)
    problems = " ".join(verified(cluster).problems)
    assert "checkpoints is empty" in problems and "WEM has no checkpoint for its facts" in problems
    recreate(cluster, "journal", 1)
    assert "wem-refunds repair` with the latest backup" in " ".join(verified(cluster).problems)


def test_a_live_worker_gives_no_difference(cluster):
    cluster.publish(TIGHT_EVENING, "--partitions", 1)
    cluster.start("worker", "--partitions", 1, "--grace", 0)
    wait_for(lambda: cluster.rows("checkpoints"), "the first checkpoint")
    revisions = []

    def publish_meanwhile(text):
        if text.startswith("Recalculating") and not revisions:
            revisions.append(outage("COAL_1", 80, revision=1))
            cluster.publish([*revisions, reading("COAL_1", 1, at(1))])
            cluster.wait_until_settled()

    cluster.wait_until_settled()
    report = verify_cluster(cluster.connection, TopicShape(), show=publish_meanwhile)
    assert report.versions["WEM"] < ResultReader(cluster.connection).latest["WEM"].version
    assert report.passed, report
    later = verified(cluster)
    assert later.passed and later.rows > report.rows


@pytest.mark.parametrize("load", [load_oldest, lambda cluster: stored.load(cluster, KAFKA)], ids=["events", "files"])
def test_what_the_first_release_left_has_no_difference(cluster, load):
    load(cluster)
    report = verified(cluster)
    assert report.passed and report.rows, report
    assert "no warnings are compared" in report.notes[0]
    assert [own.code for own in ResultReader(cluster.connection).warnings()["WEM"]] == ["unchecked"]


def test_a_broker_that_is_away_is_no_difference(monkeypatch, caplog):
    monkeypatch.setattr(connecting, "REQUEST_SECONDS", 0)
    check = background_pass(Connection(f"127.0.0.1:{free_ports(1)[0]}"), {}, lambda _: "start again" in caplog.text)
    assert (check.differences, check.finished_at) == ({}, None)
