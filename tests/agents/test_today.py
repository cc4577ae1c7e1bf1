"""Events of the reformed (2023) market give the same tables through Kafka, `replay` and a backup."""

import random

from tests.in_process import call
from tests.random_events import without_conflicts
from tests.random_today import random_today
from tests.support import write_events
from wem_refunds.engine.tables import ALL_TABLES


def test_reformed_market_events_give_replays_tables_in_two_steps_and_again_from_a_backup(cluster, tmp_path):
    def tables_in(name):
        return {table: (tmp_path / name / f"{table}.csv").read_bytes() for table in ALL_TABLES}

    rules, samples = ["--rules", "reformed-2023"], (random_today(random.Random(seed)) for seed in range(4))
    events = [event | {"market": f"M{n}"} for n, sample in enumerate(samples) for event in without_conflicts(sample)]
    for half in (events[::2], events[1::2]):
        cluster.publish(half)
        cluster.work(*rules)
    cluster.exported()
    cluster.run("backup", "--out", tmp_path / "backup.jsonl.gz")
    assert (
        call("replay", write_events(tmp_path / "all.jsonl", events), *rules, "--out", tmp_path / "replayed").code == 0
    )
    assert call("replay", tmp_path / "backup.jsonl.gz", "--out", tmp_path / "restored").code == 0
    assert tables_in("exported") == tables_in("replayed") == tables_in("restored")
    assert tables_in("exported")["days"].count(b"\n") > 20
    cluster.run("verify")
