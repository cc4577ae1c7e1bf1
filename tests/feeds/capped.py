"""Reads one file under a cap on memory, and prints what came of it as JSON."""

import json
import resource
import sys
from pathlib import Path

from wem_refunds.engine.fact_store import FactStore
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.feeds.files import FileReader
from wem_refunds.feeds.report import Report


def megabytes(name):
    """Not `getrusage`, whose peak carries over from the parent."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) // 1024


def main(spare_megabytes, keep, path, *beside):
    cap = (megabytes("VmData") + int(spare_megabytes)) << 20
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    store, events, reason = FactStore(), 0, ""
    try:
        for decoded in FileReader(Decoder(), neighbours=list(map(Path, beside))).read(Path(path), Report("input")):
            events += decoded.events
            reason = reason or next((rejection.reason for rejection in decoded.rejections), "")
            for batch in decoded.batches if keep == "keep" else ():
                store.add(batch)
        store.facts()
    except RefundsError as error:
        reason = str(error)
    print(json.dumps({"events": events, "reason": reason, "peak_megabytes": megabytes("VmHWM")}))


if __name__ == "__main__":
    main(*sys.argv[1:])
