"""How `fixtures/format-2` was made from its `drop` and `sent`. To store what a later release makes of them:

PYTHONPATH=RELEASE/streams python -m tests.released.store_format_2 NEW_FOLDER
"""

import json
import os
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.cluster import Cluster, logged
from tests.kafka.broker import Broker
from tests.postgres import Postgres, programs
from tests.released import stored
from tests.support import run
from wem_refunds.topics import SETTINGS

# A database and a snapshot name their prefix, so their tests must use it too. It is one that no user would choose.
PREFIX = "stored-format-2"
CLOSE = ("2022-11", "--force", "--issued-by", "settlement", "--note")
RULES = ("--rules", "reformed-2023")


def store_on_kafka(cluster, postgres):
    """Paths are relative, since stored data names the files that it came from."""
    files = sorted(Path("drop").iterdir())
    for path in files:
        path.touch()
    connector = cluster.start("publish", "--watch", "drop", "--settle", 0, cwd=Path.cwd())
    logged(connector, f"sent {files[-1].name}")
    connector.terminate()
    assert connector.wait(60) == 0
    cluster.run("publish", "sent/settlement.jsonl", "sent/today.jsonl", "sent/outage-log.csv")
    cluster.send("metering", [*Path("sent/arrays.jsonl").read_bytes().splitlines(), b"not an event"])
    cluster.work(*RULES)
    cluster.run("close", *CLOSE, "First invoice")
    cluster.run("publish", "sent/correction.jsonl")
    cluster.run("warnings", "--acknowledge", "blank-value", "--note", "The unit was off")
    cluster.work()
    cluster.run("close", *CLOSE, "Outage corrected")
    cluster.work("--state-dir", "state")

    cluster.run("export", "--out", "tables")
    cluster.run("backup", "--out", "backup.jsonl.gz")
    cluster.run("sink", "sqlite:///results.db", "--until-idle")
    cluster.run("sink", url := postgres.new_database(), "--until-idle")
    subprocess.run([programs() / "pg_dump", "--inserts", "--no-owner", "--file=results.sql", url], check=True)
    stored.save(cluster, Path("kafka.json.gz"), SETTINGS)


def store_from_files():
    run("close", *CLOSE, "First invoice", "drop", "sent/settlement.jsonl", "--book", "book")
    run("close", *CLOSE, "Outage corrected", "drop", "sent/settlement.jsonl", "sent/correction.jsonl", "--book", "book")
    run("replay", "drop", "sent/settlement.jsonl", "sent/correction.jsonl", "--book", "book", "--out", "book-tables")

    def token(*options):
        return run("token", "--file", "tokens.json", *options).stdout.split()[0]

    issued = {
        "operator": token("--operator"),
        "participant": token("--participant", "ALPHA", "--market", "WEM", "--expires", "2099-01-01", "--note", "Bills"),
        "revoked": token("--participant", "BETA"),
    }
    run("token", "--file", "tokens.json", "--revoke", issued["revoked"])
    Path("tokens-as-issued.json").write_text(json.dumps(issued, indent=2) + "\n")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    assert not (folder / "kafka.json.gz").exists(), "a stored fixture is never made again"
    with (
        TemporaryDirectory() as scratch,
        Broker(Path(scratch, "kafka")) as broker,
        Postgres() as server,
        closing(Cluster(broker.address, PREFIX, Path(scratch))) as own,
    ):
        os.chdir(shutil.copytree(folder, Path(scratch, "fixture")))
        store_on_kafka(own, server)
        store_from_files()
        shutil.copytree(".", folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*-sink", "*lock"))
