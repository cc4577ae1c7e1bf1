"""Runs the measures on a broker of its own, and prints a Markdown table."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.measures import MEASURES
from tests.kafka.broker import Broker

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("measures", nargs="*", help=f"default: all of {', '.join(MEASURES)}")
parser.add_argument("--quix-python", required=True, help="the Python of an environment that has Quix Streams")
options = parser.parse_args()
if unknown := set(options.measures) - set(MEASURES):
    parser.error(f"no measure named {unknown.pop()}")

with tempfile.TemporaryDirectory(prefix="wem-refunds-bench-") as scratch, Broker(Path(scratch, "kafka")) as broker:
    bench = Bench(broker.address, Path(scratch), str(Path(options.quix_python).absolute()))
    print("| Measure | Result | Target | |\n|---|---|---|---|")
    for name in options.measures or MEASURES:
        for title, figures, target, met in MEASURES[name](bench):
            print(
                f"| {title} | {figures} | {target} | {'' if met is None else 'met' if met else '**missed**'} |",
                flush=True,
            )
