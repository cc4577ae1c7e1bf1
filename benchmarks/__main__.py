"""Runs the measures on a broker of its own. The table goes to standard output, and each run to standard error."""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.figures import Table, note
from benchmarks.measures import EXTRAS, USUAL
from tests.kafka.broker import Broker

MEASURES = USUAL | EXTRAS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("measures", nargs="*", help=f"default: {', '.join(USUAL)}; others: {', '.join(EXTRAS)}")
parser.add_argument("--runs", type=int, default=3, help="of each figure")
parser.add_argument("--loads", type=int, help="how often the ten years are loaded; default: once for each run")
parser.add_argument("--scale", type=float, default=1, help="shrinks every input, to try the measures out")
parser.add_argument("--quix-python", help="the Python of an environment that has Quix Streams, for python_peers")
options = parser.parse_args()
if unknown := set(options.measures) - set(MEASURES):
    parser.error(f"no measure named {unknown.pop()}")
loads = options.runs if options.loads is None else options.loads
if not 1 <= loads <= options.runs:
    parser.error("--runs must be 1 or more, and --loads from 1 to --runs")
if options.scale != 1:
    note(f"Every input is {options.scale:g} of the size that its row says, so the figures mean little.")

with tempfile.TemporaryDirectory(prefix="wem-refunds-bench-") as scratch, Broker(Path(scratch, "kafka")) as broker:
    table, quix_python = Table(options.runs), options.quix_python and str(Path(options.quix_python).absolute())
    bench = Bench(broker.address, Path(scratch), table, options.runs, loads, options.scale, quix_python)
    for name in options.measures or USUAL:
        started = time.monotonic()
        with table.apart():
            MEASURES[name](bench)
        table.finish_rows()
        note(f"  {name} took {time.monotonic() - started:.0f} s")
sys.exit(bool(table.failures))
