"""The short fault run, and proof that its audit can fail."""

from contextlib import closing

from tests.cluster import Cluster
from tests.faults.run import FaultRun

SHORT_RUN = [
    "kill at market-offsets-sent",
    "add or remove a worker",
    "kill at restatement",
    "flip bytes in a running worker's snapshots",
    "freeze at market-output-sent",
    "kill at intake-output-sent",
    "add or remove a worker",
    "kill a broker",
    "kill at restore",
    "freeze at intake-output-sent",
]


def test_no_dollar_is_lost_or_doubled_under_faults(own_broker, tmp_path):
    with closing(Cluster(own_broker.address, "wem", tmp_path)) as cluster:
        assert FaultRun(cluster, [own_broker], seed=1).run(SHORT_RUN) == []


def test_the_audit_fails_when_transactions_are_taken_out(cluster):
    """Once a checkpoint is out, a successor goes by it. So the kill comes between the rows and their checkpoint."""
    run = FaultRun(cluster, [], seed=1, WITHOUT_TRANSACTIONS="1", TRANSACTION_WORK_SECONDS="2")
    findings = run.run(["kill at market-rows-sent", "kill at intake-output-sent"])
    assert any("events, of" in finding or "rejected 2 times" in finding for finding in findings), findings
    assert any(sign in finding for finding in findings for sign in ("after", "unchanged", "no checkpoint", "twice")), (
        findings
    )
