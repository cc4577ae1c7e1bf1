"""The long fault run, on three brokers: `make soak`."""

import argparse
import shutil
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from tests import support
from tests.cluster import Cluster
from tests.faults.kinds import FAULTS, drawn
from tests.faults.run import FaultRun
from tests.forking import ForkServer
from tests.kafka.trio import Trio, start_together


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=f"Just these, in turn, of: {'; '.join(FAULTS)}")
    options = parser.parse_args()
    if unknown := set(options.kinds) - FAULTS.keys():
        parser.error(f"there is no such kind of fault: {'; '.join(unknown)}")
    folder, started = Path(tempfile.mkdtemp(prefix="wem-refunds-soak-")), time.monotonic()

    def say(text):
        print(f"{time.strftime('%H:%M:%S')} {time.monotonic() - started:5.0f} s  {text}", flush=True)

    say(f"Seed {options.seed}. If the run fails, its logs and the brokers' data stay in {folder}")
    with Trio(folder / "kafka") as trio, closing(ForkServer(support.environment())) as support.fork_server:
        start_together(trio.brokers)
        with closing(Cluster(trio.address, "wem", folder)) as cluster:
            run = FaultRun(cluster, trio.brokers, options.seed, TRANSACTION_WORK_SECONDS="0.2")
            findings = run.run(options.kinds or drawn(options.seed, options.faults), say)
            for fault, count in sorted(run.done.items()):
                print(f"{count:4} x {run.seconds[fault] / count:4.1f} s  {fault}")
            (folder / "findings.txt").write_text("\n".join(findings))
            checkpoints = sum(map(len, run.audit.checkpoints.values()))
            audited = f"Audited {checkpoints:,} checkpoints and {run.audit.rows_read:,} rows: {len(findings)} findings"
            say("\n".join([f"{run.done.total()} faults. {audited}", *findings[:20]]))
            verify = cluster.start("verify")
            verify.wait()
            say(f"`wem-refunds verify` exited with {verify.returncode}:\n{verify.log.read_text()[-6000:]}")
    if failed := bool(findings or verify.returncode):
        say(f"FAILED. See {folder}")
    else:
        shutil.rmtree(folder)
    return failed


if __name__ == "__main__":
    sys.exit(main())
