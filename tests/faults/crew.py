"""Two or three workers, and the faults that are done to their processes."""

import signal
import subprocess
import sys
import time
from itertools import cycle

from tests.support import wait_for

SESSION_SECONDS = 2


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


class Crew:
    def __init__(self, cluster, rng, env):
        self.workers = []
        self._cluster, self._rng, self._env = cluster, rng, env
        self.state_dirs = first, second = cluster.folder / "state-1", cluster.folder / "state-2"
        self._next_state_dirs = cycle([first, first, second, None, first, second])

    def add(self, *options, trap=None):
        """Workers share two folders of snapshots, and some have none."""
        folder = next(self._next_state_dirs)
        options += ("--state-dir", folder) if folder else ()
        self.workers.append(start_trapped(self._cluster, *options, trap=trap, LITTLE_MEMORY="1", **self._env))

    def fill(self):
        while len(self.workers) < 2:
            self.add()

    def replace_oldest(self, *options, trap=None):
        oldest = self.workers[0]
        self.add(*options, trap=trap)
        self.stop(oldest)

    def add_or_remove(self):
        if len(self.workers) < 3:
            self.add()
        else:
            self.stop(self._rng.choice(self.workers))

    def stop(self, worker):
        self.workers.remove(worker)
        worker.trap.unlink(missing_ok=True)
        # Before its handler is in place, SIGTERM simply ends a process.
        wait_for(lambda: '"ready"' in worker.log.read_text() or worker.poll() is not None, "a worker to be ready")
        worker.terminate()
        try:
            worker.wait(30)
        except subprocess.TimeoutExpired:
            worker.send_signal(signal.SIGUSR1)
            time.sleep(1)
            raise AssertionError(f"a worker did not stop:\n{_tail(worker, 9000)}") from None
        assert worker.returncode == 0 or _fired(worker), _tail(worker)

    def stop_all(self):
        for worker in list(self.workers):
            self.stop(worker)

    def signal_all(self, sent):
        for worker in self.workers:
            worker.send_signal(sent)

    def kill(self, victims):
        for victim in victims:
            victim.kill()
            victim.wait()
            self.workers.remove(victim)
            self.add()

    def freeze(self, victims):
        """For long enough that the others take over."""
        for victim in victims:
            victim.send_signal(signal.SIGSTOP)
        time.sleep(SESSION_SECONDS + self._rng.uniform(0.5, 2))
        for victim in victims:
            victim.send_signal(signal.SIGCONT)

    def trapped(self, point, stop_signal, provoke):
        """Arm every worker, and give those that fire before the traps are taken away."""
        for attempt in range(60):
            for worker in self.workers:
                if not _fired(worker):
                    worker.trap.write_text(f"{point} {stop_signal.name}")
            provoke(attempt)
            deadline = time.monotonic() + 2
            while time.monotonic() < deadline and not any(map(_fired, self.workers)):
                time.sleep(0.01)
            if any(map(_fired, self.workers)):
                break
        for worker in self.workers:
            worker.trap.unlink(missing_ok=True)
        time.sleep(0.05)
        fired = list(filter(_fired, self.workers))
        assert fired, f"no worker reached {point}"
        for worker in fired:
            worker.trap.with_suffix(".fired").unlink()
        return fired

    def require_running(self):
        for worker in self.workers:
            assert worker.poll() is None, f"a worker ended by itself, with {worker.returncode}:\n{_tail(worker)}"

    def require_refusal(self, way_out):
        """Each worker must end by itself, and name the way out."""
        while self.workers:
            worker = self.workers[0]
            wait_for(lambda worker=worker: worker.poll() is not None, "a worker to refuse")
            assert worker.returncode == 2, _tail(worker)
            assert way_out in _tail(worker), _tail(worker)
            self.workers.remove(worker)

    def last_words(self):
        return "\n".join(_tail(worker, 2000) for worker in self.workers)


def _fired(worker):
    return worker.trap.with_suffix(".fired").exists()


def _tail(worker, characters=3000):
    return f"--- {worker.log}\n{worker.log.read_text()[-characters:]}"
