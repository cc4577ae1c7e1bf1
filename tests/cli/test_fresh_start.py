"""What commands that are forked from one process cannot show."""

import random
import subprocess
import sys

from tests.random_events import random_events
from tests.support import TIGHT_EVENING, at, environment, outage, reading, run, write_events

# With the libraries loaded and none of our modules, as a fork begins.
EACH_COMMAND_ALONE = """
import importlib.util, os, pathlib, sys
import aiohttp.web, confluent_kafka, faust.app, msgspec, numpy, polars, typer
package = pathlib.Path(importlib.util.find_spec("wem_refunds").origin).parent
for path in sorted(package.glob("cli/commands/[!_]*.py")):
    if not os.fork():
        importlib.import_module(f"wem_refunds.cli.commands.{path.stem}")
        os._exit(0)
    print(path.stem, os.wait()[1], flush=True)
"""


def test_each_command_imports_whatever_came_before():
    done = subprocess.run([sys.executable, "-c", EACH_COMMAND_ALONE], capture_output=True, text=True, env=environment())
    statuses = dict(line.split() for line in done.stdout.splitlines())
    assert {"replay", "worker", "close"} <= statuses.keys()
    assert set(statuses.values()) == {"0"}, done.stderr


def test_no_output_depends_on_the_hash_seed(tmp_path):
    events = write_events(
        tmp_path / "e.jsonl", [own for seed in range(8) for own in random_events(random.Random(seed))]
    )
    written = []
    for seed in "123":
        done = run("replay", events, "--out", tmp_path / "out", env={"PYTHONHASHSEED": seed})
        written.append((done.stdout, done.stderr, {path.name: path.read_bytes() for path in tmp_path.glob("out/*")}))
    assert written[0] == written[1] == written[2]


def test_a_worker_loads_none_of_fausts_kafka_drivers(cluster):
    imported = cluster.work(env={"PYTHONVERBOSE": "1"}).stderr
    assert "import 'faust.transport.base'" in imported
    assert "import 'faust.transport.drivers.aiokafka'" not in imported
    assert "import 'faust.transport.drivers.confluent'" not in imported


def test_the_causes_of_a_change_are_in_one_order_whatever_the_hash_seed(tmp_path):
    """Facts of an earlier month reach this one through the windows and the annual caps."""
    earlier = {"facility": "COAL_1", "interval": at(-48 * 20)}
    late = [
        outage("COAL_1", 80, revision=1),
        reading("COAL_1", 1, earlier["interval"]),
        {"type": "dispatch", **earlier, "dispatched": True},
        {"type": "obligation", **earlier, "rcoq_mw": 1},
        {"type": "five_minute_metering", "facility": "COAL_1", "dispatch_interval": at(-48 * 21), "energy_mwh": 1},
    ]
    files = [write_events(tmp_path / name, own) for name, own in (("a.jsonl", TIGHT_EVENING), ("b.jsonl", late))]
    told = {run("explain", "ALPHA", "2022-11", *files, "--history", env={"PYTHONHASHSEED": n}).stdout for n in "123"}
    assert len(told) == 1 and "because obligation COAL_1" in told.pop()


def test_commands_that_open_a_market_from_files_load_no_kafka_client(tmp_path):
    events = write_events(tmp_path / "e.jsonl", TIGHT_EVENING)
    for arguments in (["explain", "ALPHA", "2022-11", "--history"], ["outlook"], ["close", "2022-11", "--dry-run"]):
        command = [sys.executable, "-X", "importtime", "-m", "wem_refunds", *arguments, events]
        imported = subprocess.run(command, capture_output=True, text=True, env=environment()).stderr
        assert "wem_refunds.cli.open_market" in imported
        assert "confluent_kafka" not in imported
