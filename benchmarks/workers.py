"""Starting workers, and reading their times from their logs."""

import json
import time
from datetime import datetime

from tests.cluster import logged


def start_worker(cluster, *arguments, name="first", **variables):
    """Workers of one `name` follow each other in one state folder."""
    launched = time.time()
    variables["WEM_REFUNDS_STATE_DIR"] = str(cluster.folder / f"state-{name}")
    worker = cluster.start("worker", "--allow-future-metering", *arguments, env=variables)
    worker.launched, worker.name = launched, name
    return worker


def ready_worker(cluster, **options):
    worker = start_worker(cluster, **options)
    logged(worker, '"ready"')
    return worker


def stop(*workers):
    for worker in workers:
        worker.terminate()
    for worker in workers:
        worker.wait(120)


def log_lines(worker, message):
    whole = worker.log.read_text().split("\n")[:-1]
    lines = (json.loads(line) for line in whole if line.startswith("{"))
    return [line for line in lines if line["message"] == message]


def log_times(worker, message):
    return [datetime.fromisoformat(line["time"]).timestamp() for line in log_lines(worker, message)]


def seconds_to_ready(worker):
    return log_times(worker, "ready")[0] - worker.launched


def working_seconds(*workers):
    """From the first worker's being ready to the last rows' being committed."""
    began = min(moment for worker in workers for moment in log_times(worker, "ready"))
    return max(moment for worker in workers for moment in log_times(worker, "published")) - began


def work_off(cluster, workers=1):
    names = ["first", "second"][:workers]
    started = [start_worker(cluster, "--until-idle", name=name) for name in names]
    for worker in started:
        assert worker.wait(900) == 0, worker.log.read_text()[-4000:]
    return working_seconds(*started)
