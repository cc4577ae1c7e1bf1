"""A calculation error suspends only the market that has the error."""

import sys

from tests.kafka.ports import free_ports
from tests.support import NOW, TIGHT_EVENING, facility, get, metrics, outage, replayed, wait_for, write_events

CHOKING = [sys.executable, "-m", "tests.agents.market.choking_worker"]
POISON = facility("POISON", 50)


def in_trial(events):
    return [event | {"market": "TRIAL"} for event in events]


def test_a_market_that_cannot_be_calculated_is_set_aside_until_it_can_be(cluster, tmp_path):
    def expected(events):
        return replayed(tmp_path, write_events(tmp_path / "expected.jsonl", events))

    # One partition, so that both markets share a task and a committed offset.
    events = [*TIGHT_EVENING, *in_trial(TIGHT_EVENING)]
    cluster.publish(events, "--partitions", 1)
    (port,) = free_ports(1)
    worker = cluster.start("worker", "--partitions", 1, "--web-port", port, program=CHOKING)
    wait_for(lambda: cluster.versions("TRIAL"), "the first rows")

    correction = outage("COAL_1", 80, revision=1)
    cluster.publish([POISON, correction, *in_trial([correction])])
    cluster.wait_until_settled()
    assert "ZeroDivisionError: a bug" in cluster.warnings()["WEM", "set-aside"]
    assert "set-aside" in cluster.run("export", "--out", tmp_path / "stale", expect=1).stderr
    for options in ([], ["--history"], ["--for", "ALPHA"]):
        assert "[set-aside]" in cluster.run("explain", "COAL_1", NOW, *options, expect=1).stderr
    assert "set-aside" not in cluster.run("explain", "COAL_1", NOW, "--market", "TRIAL").stderr
    assert cluster.exported("--market", "TRIAL") == expected(in_trial([*TIGHT_EVENING, correction]))
    assert (metrics(port)["set_aside", "WEM"], metrics(port)["set_aside", "TRIAL"]) == (1, 0)
    status, said = get(port, "/api/markets/WEM/warnings")
    assert status == 503 and "set aside" in said
    assert '"withheld":[{"market":"WEM"' in get(port, "/api/markets")[1]
    assert get(port, "/readyz")[0] == get(port, "/api/markets/TRIAL/warnings")[0] == 200
    worker.terminate()
    assert worker.wait(60) == 0

    # A restart neither clears the warning nor stops the other market.
    later = in_trial([outage("COAL_1", 60, revision=2)])
    cluster.publish(later)
    assert cluster.start("worker", "--until-idle", program=CHOKING).wait(120) == 1
    assert ("WEM", "set-aside") in cluster.warnings()

    # The rows that the failed attempt sent, POISON's among them, must not end up in the results.
    retraction = POISON | {"retracted": True, "revision": 1}
    cluster.publish([retraction])
    assert cluster.start("worker", "--until-idle", program=CHOKING).wait(120) == 0
    assert cluster.warnings() == {}
    assert cluster.exported() == expected([*events, correction, *later])
