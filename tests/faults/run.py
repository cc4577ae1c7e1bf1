"""Two or three workers under a feed, and the faults that are done to them."""

import random
import signal
import subprocess
import sys
import time
from collections import Counter

from tests.faults.audit import audit
from tests.faults.feed import Feed
from tests.support import wait_for
from wem_refunds.agents.publisher import prepare_feeds
from wem_refunds.agents.topics import TopicShape

SESSION_SECONDS = 2
TRANSACTION_POINTS = [f"{stage}-{step}-sent" for stage in ("intake", "market") for step in ("output", "offsets")]
FAULTS = [
    "kill",
    *(f"kill at {point}" for point in (*TRANSACTION_POINTS, "restore", "restatement")),
    *(f"freeze at {point}" for point in (*TRANSACTION_POINTS, "restatement")),
    "freeze",
    "add or remove a worker",
    "kill the broker",
]


def start_trapped(cluster, *options, trap=None, **env):
    """A worker whose `.trap` file arms a fault."""
    path = cluster.folder / f"trap-{len(cluster.processes)}"
    if trap:
        path.write_text(trap)
    options = ("--session-timeout", SESSION_SECONDS, "--grace", 0.5, *options)
    process = cluster.start(
        "worker", *options, env={"TRAP": str(path), **env}, program=[sys.executable, "-m", "tests.faults.worker"]
    )
    process.trap = path
    return process


class FaultRun:
    def __init__(self, cluster, broker, seed, **env):
        self.done = Counter()
        self._cluster, self._broker, self._env = cluster, broker, env
        self._rng, self._feed, self._workers = random.Random(seed), Feed(cluster.connection, seed), []

    def run(self, faults, say=lambda text: None):
        """Gives what the audit found. Each fault counts only once it has been seen to happen."""
        prepare_feeds(self._cluster.connection, TopicShape())
        self._workers = [self._start(), self._start()]
        self._feed.start()
        wait_for(lambda: any('"published"' in w.log.read_text() for w in self._workers), "the first rows")
        for number, fault in enumerate(faults, 1):
            self._inflict(fault)
            self.done[fault] += 1
            say(f"{number}: {fault}")
            time.sleep(self._rng.uniform(0, 1))
            for worker in self._workers:
                assert worker.poll() is None, f"a worker ended by itself:\n{worker.log.read_text()[-3000:]}"
        self._feed.stop()
        self._cluster.wait_until_settled(300)
        for worker in self._workers:
            self._stop(worker)
        return audit(self._cluster, self._feed.events, self._feed.bad_messages)

    def _inflict(self, fault):
        action, _, point = fault.partition(" at ")
        if fault == "kill the broker":
            self._broker.kill()
            time.sleep(self._rng.uniform(0, 3))
            self._broker.start()
        elif fault == "add or remove a worker":
            if len(self._workers) < 3:
                self._workers.append(self._start())
            else:
                self._stop(self._workers.pop(self._rng.randrange(3)))
        else:
            stop_signal = signal.SIGKILL if action == "kill" else signal.SIGSTOP
            for victim in self._trapped(point, stop_signal) if point else [self._rng.choice(self._workers)]:
                victim.send_signal(stop_signal)
                if action == "kill":
                    victim.wait()
                    self._workers[self._workers.index(victim)] = self._start()
                else:
                    time.sleep(SESSION_SECONDS + self._rng.uniform(1, 3))
                    victim.send_signal(signal.SIGCONT)

    def _trapped(self, point, stop_signal):
        """Arm every worker, and give those that fire before the traps are taken away."""
        for worker in self._workers:
            worker.trap.write_text(f"{point} {stop_signal.name}")
        for attempt in range(60):
            if point == "restatement":
                self._feed.restate_everything()
            elif point == "restore" and attempt % 5 == 0:
                # Any change of membership makes every worker restore.
                self._stop(self._workers.pop(0))
                self._workers.append(self._start(trap=f"{point} {stop_signal.name}"))
            deadline = time.monotonic() + 3
            while time.monotonic() < deadline and not self._fired():
                time.sleep(0.01)
            if self._fired():
                break
        for worker in self._workers:
            worker.trap.unlink(missing_ok=True)
        time.sleep(0.05)
        fired = self._fired()
        assert fired, f"no worker reached {point}:\n" + "\n".join(w.log.read_text()[-1500:] for w in self._workers)
        for worker in fired:
            worker.trap.with_suffix(".fired").unlink()
        return fired

    def _fired(self):
        return [worker for worker in self._workers if worker.trap.with_suffix(".fired").exists()]

    def _start(self, trap=None):
        return start_trapped(self._cluster, trap=trap, **self._env)

    def _stop(self, worker):
        worker.trap.unlink(missing_ok=True)
        # Before its handler is in place, SIGTERM simply ends a process.
        wait_for(lambda: '"ready"' in worker.log.read_text() or worker.poll() is not None, "a worker to be ready")
        worker.terminate()
        try:
            worker.wait(30)
        except subprocess.TimeoutExpired:
            worker.send_signal(signal.SIGUSR1)
            time.sleep(1)
            raise AssertionError(f"a worker did not stop:\n{worker.log.read_text()[-9000:]}") from None
        fell_in_a_trap = worker.trap.with_suffix(".fired").exists()
        assert worker.returncode == 0 or fell_in_a_trap, worker.log.read_text()[-3000:]


def drawn(seed, count):
    """Every kind of fault in turn, in a new order each round."""
    rng = random.Random(seed)
    return [fault for _ in range(count // len(FAULTS) + 1) for fault in rng.sample(FAULTS, len(FAULTS))][:count]
