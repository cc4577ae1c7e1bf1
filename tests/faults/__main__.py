"""The long fault run: `make soak`."""

import argparse
import shutil
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests.cluster import Cluster
from tests.faults.run import FaultRun, drawn
from tests.kafka.broker import Broker


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=200)
    options = parser.parse_args()
    folder, started = Path(tempfile.mkdtemp(prefix="wem-refunds-soak-")), time.monotonic()
    print(f"Seed {options.seed}. If the run fails, its logs stay in {folder}", flush=True)
    with Broker(folder / "kafka") as broker, closing(Cluster(broker.address, "wem", folder)) as cluster:
        run = FaultRun(cluster, broker, options.seed)
        faults = run.run(drawn(options.seed, options.faults), lambda text: print(text, flush=True))
        audited = (
            f"{len(cluster.rows('checkpoints')):,} checkpoints and {cluster.count('refund-factors'):,} factor rows"
        )
    print(*faults[:20], *(f"{count:4} x {fault}" for fault, count in sorted(run.done.items())), sep="\n")
    print(
        f"{run.done.total()} faults in {time.monotonic() - started:.0f} s. Audited {audited}: {len(faults)} findings."
    )
    if not faults:
        shutil.rmtree(folder)
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
