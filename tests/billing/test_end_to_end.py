"""A month's whole life on Apache Kafka and PostgreSQL, with the worker and the sink killed on the way."""

import json
from decimal import Decimal

from tests.billing.months import SECOND_TRIP, TRIP, assert_adjustments_add_up, by_participant, november
from tests.databases import assert_equals_folder, markets_in, query
from tests.support import facility, read_csv, wait_for

CORRECTIONS = (
    [SECOND_TRIP | {"mw": 33.3}, TRIP | {"mw": 77.7, "revision": 1}],
    # It had been DELTA's all along, so ALPHA drops out.
    [facility("COAL_1", 400, "DELTA", revision=1), SECOND_TRIP | {"retracted": True, "revision": 1}],
)


def test_a_month_is_closed_corrected_twice_and_closed_twice_more(cluster, postgres):
    url, billed = postgres.new_database(), []

    def started():
        return cluster.start("worker", "--partitions", 1, "--session-timeout", 3), cluster.start("sink", url)

    def kill(*processes):
        for process in processes:
            assert process.poll() is None, process.log.read_text()
            process.kill()

    cluster.publish(november()[:4], "--partitions", 1)
    cluster.work("--partitions", 1)
    running = started()
    for number, events in enumerate((november(), *CORRECTIONS), 1):
        # They die with input in flight and someone waiting to close, and again as soon as the run is committed.
        cluster.publish(events)
        closer = cluster.start("close", "2022-11", "--json", "--wait-seconds", 200)
        kill(*running)
        running = started()
        assert closer.wait(300) == 0, closer.log.read_text()
        issued = json.loads(closer.log.read_text())
        assert (issued["outcome"], issued["run"]) == ("issued", number)
        billed += issued["rows"]
        kill(*running)
        running = started()

    cluster.wait_until_settled()
    version = cluster.versions()[-1]
    wait_for(lambda: markets_in(url) == {"WEM": (version, None)}, "the sink to catch up")
    cluster.exported()
    tables = assert_equals_folder(url, cluster.folder / "exported")
    assert cluster.rows("settlement-runs") == billed
    assert len(tables["runs"]) == len(billed) == 10
    assert by_participant(tables["runs"], run=1) == {"ALPHA": -2500, "BETA": 2500, "GAMMA": 0}

    assert_adjustments_add_up(tables["runs"])
    statements = by_participant(read_csv(cluster.folder / "exported/statements.csv"), "net")
    in_all = dict(query(url, "SELECT participant, sum(adjustment) FROM runs GROUP BY participant"))
    assert in_all == statements | {"ALPHA": Decimal(0)}
    assert statements["DELTA"] < 0
    cluster.run("verify")
