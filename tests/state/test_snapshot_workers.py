"""Workers and commands with a `--state-dir`, on Apache Kafka."""

import json
import random
import re
import shutil

from tests.agents import mishaps
from tests.cluster import logged
from tests.faults.crew import start_trapped
from tests.faults.harm import HARMS, files_in
from tests.in_process import call
from tests.support import NOW, TIGHT_EVENING, batches_of, outage, reading, table_bytes, wait_for, write_events
from wem_refunds.journal import entries
from wem_refunds.state.snapshots.cache import Snapshots
from wem_refunds.topics import SETTINGS, TopicShape, ensure_topics

CORRECTION, LATER = outage("COAL_1", 80, revision=1), reading("GAS_1", 250, revision=1)
FROM_ITS_START = "the journal is read from its start"


def begin(cluster, events):
    ensure_topics(cluster.connection, SETTINGS, TopicShape(partitions=1))
    cluster.publish(events)


def tables(cluster, command, *arguments):
    done = call(command, *arguments, "--out", cluster.folder / "tables")
    assert done.code == 0, done.stderr
    return table_bytes(cluster.folder / "tables"), done.stderr


def assert_exports(cluster, *more):
    events = write_events(cluster.folder / "expected.jsonl", [*TIGHT_EVENING, *more])
    assert tables(cluster, "export", *cluster.options)[0] == tables(cluster, "replay", events)[0]


def read_from(log):
    return [json.loads(line)["read_from"] for line in log.splitlines() if '"restored"' in line]


def test_a_restart_and_the_commands_read_only_what_came_after_the_snapshot(cluster, tmp_path):
    state, older = ("--state-dir", tmp_path / "state"), ("--state-dir", tmp_path / "older")
    begin(cluster, TIGHT_EVENING)
    cluster.work(*state)
    shutil.copytree(state[1], older[1])
    (first,) = cluster.versions()
    cluster.publish([CORRECTION])
    # The rules are written again, so the next snapshot is later than the first version's checkpoint.
    assert read_from(cluster.work(*state, "--rules", "default").stderr) == [first + 1]
    assert_exports(cluster, CORRECTION)

    wanted = {own: tables(cluster, "export", *cluster.options, "--as-at", own)[0] for own in ("latest", first)}
    for as_at, folder, used in [
        ("latest", state, True),
        ("latest", older, True),
        (first, older, True),
        (first, state, False),
    ]:
        asked = *cluster.options, "--as-at", as_at
        found, said = tables(cluster, "export", *asked, *folder)
        assert found == wanted[as_at]
        assert (FROM_ITS_START not in said) == used, said
    explain = "explain", "COAL_1", NOW, *cluster.options
    assert call(*explain, *state) == call(*explain)
    assert "there is no snapshot" in call(*explain, "--state-dir", tmp_path / "none").stderr
    assert not (tmp_path / "none").exists()


def test_damage_under_a_running_worker_costs_a_restore_and_no_wrong_row(cluster, tmp_path):
    state = tmp_path / "state"
    begin(cluster, TIGHT_EVENING)
    worker = start_trapped(cluster, "--state-dir", state, LITTLE_MEMORY="1")
    wait_for(lambda: (lag := cluster.lag()) and lag.settled and any(state.glob("*/snapshot")), "a snapshot")
    assert HARMS["cut short"](files_in([state]), random.Random(1))
    assert HARMS["flip bytes in"](files_in([state]), random.Random(1))
    cluster.publish([CORRECTION])
    logged(worker, "is damaged at byte")
    cluster.wait_until_settled()
    assert_exports(cluster, CORRECTION)
    assert "set aside" not in worker.log.read_text()


def test_a_snapshot_hides_no_loss_of_the_journal_and_is_dropped_after_a_repair(cluster, tmp_path):
    state, stale = tmp_path / "state", tmp_path / "stale"
    begin(cluster, [*TIGHT_EVENING, CORRECTION])
    cluster.work("--state-dir", state)
    shutil.copytree(state, stale)
    mishaps.recreate(cluster, "journal", 1)
    assert "has lost its end" in cluster.work("--state-dir", state, expect=2).stderr
    mishaps.put(cluster, "journal", [("WEM", entries.encode(entries.ReviewEntry("WEM")))] * 20)
    assert "does not hold what was written" in cluster.work("--state-dir", state, expect=2).stderr
    refused = call("export", *cluster.options, "--as-at", "latest", "--state-dir", state, "--out", tmp_path / "no")
    assert (refused.code, "no longer holds the entries" in re.sub(r"\s+", " ", refused.stderr)) == (2, True)

    cluster.run("repair")
    cluster.publish([LATER])
    assert "is not of this journal" in cluster.work("--state-dir", state).stderr
    assert_exports(cluster, CORRECTION, LATER)
    latest = *cluster.options, "--as-at", "latest"
    found, said = tables(cluster, "export", *latest, "--state-dir", stale)
    assert (found, FROM_ITS_START in said) == (tables(cluster, "export", *latest)[0], True)


def test_an_owner_drops_a_snapshot_that_the_chain_of_digests_does_not_lead_from(cluster, tmp_path):
    """It is put there after the worker's own check of the journal, and before a partition moves to that worker."""
    begin(cluster, TIGHT_EVENING)
    first = start_trapped(cluster)
    cluster.wait_until_settled()
    second = start_trapped(cluster, "--state-dir", tmp_path / "state", "--no-standby")
    logged(second, '"ready"')
    snapshots = Snapshots(cluster.connection, tmp_path / "state")
    other = snapshots.empty(0, 1)
    (batch,) = batches_of([*TIGHT_EVENING, LATER])
    other.read(0, *entries.encode_facts(batch, 1, 1, more=False))
    snapshots.save(other)
    first.terminate()
    cluster.publish([CORRECTION])
    logged(second, "is not of this journal")
    cluster.wait_until_settled()
    assert_exports(cluster, CORRECTION)
