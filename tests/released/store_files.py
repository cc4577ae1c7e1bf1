"""How `fixtures/format-1-files` was made from its `drop` and `sent`. To store what a later release makes of them:

PYTHONPATH=RELEASE/streams python -m tests.released.store_files NEW_FOLDER
"""

import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.cluster import Cluster, logged
from tests.kafka.broker import Broker
from tests.released import stored


def store(cluster, folder):
    """A worker runs after each step, so the result topics hold restatements and withdrawals."""
    drop, sent = folder / "drop", folder / "sent"
    assert not (folder / "kafka.json.gz").exists(), "a stored fixture is never made again"
    # A drop folder sends its oldest file first.
    files = sorted(drop.iterdir())
    for path in files:
        path.touch()
    connector = cluster.start("publish", "--watch", drop, "--settle", 0)
    logged(connector, f"sent {files[-1].name}")
    connector.terminate()
    assert connector.wait(60) == 0
    cluster.work()

    cluster.run("publish", sent / "pulse.csv", sent / "scada-reissued.csv", sent / "settlement.jsonl")
    cluster.run("publish", sent / "outages-reissued.csv", "--complete")
    cluster.send("metering", (sent / "own-producer.jsonl").read_bytes().splitlines())
    cluster.work()

    cluster.run("publish", sent / "by-hand.jsonl", "--revision", "now")
    cluster.work()

    cluster.run("export", "--out", folder / "tables")
    cluster.run("backup", "--out", folder / "backup.jsonl.gz")
    stored.save(cluster, folder / "kafka.json.gz")


if __name__ == "__main__":
    with (
        TemporaryDirectory() as scratch,
        Broker(Path(scratch, "kafka")) as broker,
        closing(Cluster(broker.address, "wem", Path(scratch))) as own,
    ):
        store(own, Path(sys.argv[1]).resolve())
