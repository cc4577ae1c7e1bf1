"""What ten years of 100 facilities cost a worker, beside one year of the same fleet."""

import time
from contextlib import contextmanager

from benchmarks import live
from benchmarks.backlogs import simulator
from benchmarks.figures import Target, at_most
from benchmarks.processes import PeakMemory, wait_until_quiet
from benchmarks.workers import log_times, ready_worker, seconds_to_ready, start_worker, stop, working_seconds
from wem_refunds.settings import WorkerSettings

_SESSION = WorkerSettings.session_seconds


def ten_years(bench):
    """The runs are shared out among the loads, each of which gives one run of memory."""
    table, loads = bench.table, bench.loads
    memory = table.figure("Peak memory of its own, ten years of 100 facilities", "MB", at_most(600, " MB"), loads)
    growth = table.figure("The same against one year of that fleet", "MB", at_most(1.1), loads)
    restart = table.figure("Restart to ready with those ten years, against an empty start", "s", at_most(1.5))
    correction = table.figure("A correction 90 days back, with ten years loaded against one", "ms", at_most(1.1))
    allowed = Target(f"The session timeout and a second: {_SESSION + 1:g} s", most=_SESSION + 1)
    takeover = table.figure("A standby publishes a killed worker's market, with ten years loaded", "s", allowed)
    with (
        bench.backlog(simulator(bench.days(10), 100)) as ten,
        bench.backlog(simulator(bench.days(1), 100)) as one,
        bench.backlog() as nothing,
        nothing.unread() as empty,
    ):
        # So that an empty start does not pay for making the topics.
        stop(ready_worker(empty))
        for load in range(loads):
            runs = range(load, bench.runs, loads)
            with table.apart(), ten.unread() as long, one.unread() as short:
                (small, _), (large, seconds) = _load(short), _load(long)
                memory.add(
                    large.own, f"{large.resident:,.0f} MB resident, for {ten.events:,} events in {seconds:.0f} s"
                )
                growth.add_ratio(
                    large.own, small.own, f"and {large.resident:,.0f} against {small.resident:,.0f} resident"
                )
                for _ in runs:
                    with table.apart():
                        stop(bare := ready_worker(empty))
                        with _running(long) as worker:
                            restart.add_ratio(seconds_to_ready(worker), seconds_to_ready(bare))
                            after_ten = live.correction_seconds(long, ten)
                        with _running(short):
                            correction.add_ratio(after_ten * 1e3, live.correction_seconds(short, one) * 1e3)
                for seconds in _takeovers(long, ten, len(runs)):
                    takeover.add(seconds)


def _load(cluster):
    """The peak memory from launch until it is idle and has stopped, and the seconds that the backlog took."""
    worker = start_worker(cluster)
    with PeakMemory(worker) as memory:
        deadline = time.monotonic() + 1200
        while not ((lag := cluster.lag()) and lag.settled and log_times(worker, "published")):
            assert worker.poll() is None, worker.log.read_text()[-4000:]
            assert time.monotonic() < deadline, f"the worker is still behind: {lag}"
            time.sleep(1)
        wait_until_quiet(worker)
        stop(worker)
    return memory, working_seconds(worker)


@contextmanager
def _running(cluster):
    worker = ready_worker(cluster)
    try:
        wait_until_quiet(worker)
        yield worker
    finally:
        stop(worker)


def _takeovers(cluster, backlog, runs):
    """Whichever of two workers publishes the market is killed, and comes back for the next run."""
    pair = {}
    for _ in range(runs):
        for name in ("first", "second"):
            pair[name] = pair.get(name) or ready_worker(cluster, name=name, WEM_REFUNDS_STANDBY="true")
        wait_until_quiet(*pair.values())
        live.next_interval_seconds(cluster, backlog)
        wait_until_quiet(*pair.values())
        standby, owner = sorted(pair.values(), key=lambda worker: log_times(worker, "published")[-1:])
        published = len(log_times(standby, "published"))
        seconds = live.next_interval_seconds(cluster, backlog, first=pair.pop(owner.name).kill)
        wait_until_quiet(standby)
        assert len(log_times(standby, "published")) > published, "the rows did not come from the standby"
        yield seconds
    stop(*pair.values())
