"""A running sink survives kills, restarts and a second sink, and its readers see only checkpoints."""

import signal

import pytest

from tests.cluster import logged
from tests.connectors.sink.sinking import assert_equals_export, sunk
from tests.databases import connected, markets_in, query, tables_in
from tests.support import TIGHT_EVENING, outage, wait_for
from wem_refunds.connectors.sink.database import store
from wem_refunds.connectors.sink.database.errors import OtherSinkError


def test_it_survives_kills_restarts_and_a_second_sink_and_readers_see_only_checkpoints(
    cluster, postgres, urls, monkeypatch
):
    url, file = urls
    as_in_compose = {"WEM_REFUNDS_DATABASE": url.replace(f":{postgres.password}", ""), "PGPASSWORD": postgres.password}
    sinks = {url: cluster.start("sink", env=as_in_compose), file: cluster.start("sink", file)}
    logged(sinks[url], "no worker has run")
    cluster.publish(TIGHT_EVENING)
    cluster.start("worker")

    def caught_up():
        cluster.wait_until_settled()
        for own, sink in sinks.items():
            wanted = {"WEM": (cluster.versions()[-1], None)}
            wait_for(lambda o=own, s=sink, w=wanted: s.poll() is not None or markets_in(o) == w, "the sink")
            assert sink.poll() is None, sink.log.read_text()
        return assert_equals_export(cluster, url, file)

    def stop_in_mid_transaction(blocker, revision):
        """`markets` is written after the rows."""
        blocker.execute("BEGIN; LOCK TABLE markets IN EXCLUSIVE MODE")
        cluster.publish([outage("COAL_1", 100 - revision, revision=revision)])
        waiting = "SELECT 1 FROM pg_locks WHERE NOT granted AND relation = 'markets'::regclass"
        wait_for(lambda: query(url, waiting), "the sink to have written its rows")

    before = caught_up()
    monkeypatch.setattr(store, "LOCK_SECONDS", 0)
    for own in urls:
        with pytest.raises(OtherSinkError, match="another sink is writing"):
            sunk(cluster, own)

    with connected(url) as blocker:
        stop_in_mid_transaction(blocker, 1)
        assert tables_in(url) == before
        for sink in sinks.values():
            sink.kill()
            sink.wait()
    assert tables_in(url) == before
    sinks = {own: cluster.start("sink", own) for own in urls}
    corrected = caught_up()
    assert corrected["statements"] != before["statements"]

    with connected(url) as blocker:
        stop_in_mid_transaction(blocker, 2)
        postgres.crash()
    try:
        logged(sinks[url], "no answer from")
    finally:
        postgres.start()
    assert caught_up()["statements"] != corrected["statements"]

    # The worker sends every row again, to a topic that it makes anew.
    version = cluster.versions()[-1]
    admin, topic = cluster.connection.admin(), cluster.connection.topic("statements")
    admin.delete_topics([topic])[topic].result()
    wait_for(lambda: cluster.versions()[-1] > version, "the republication")
    caught_up()

    for sink in sinks.values():
        sink.send_signal(signal.SIGTERM)
        assert sink.wait(60) == 0
    assert [own.log for own in cluster.processes if postgres.password in own.log.read_text()] == []
