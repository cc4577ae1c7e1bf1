"""Workers as forks of a process that has done their imports. A long run starts hundreds, at over a second each."""

import multiprocessing
import os
import runpy
import signal
import subprocess
import sys
from contextlib import suppress

from tests.cluster import Cluster
from tests.support import COMMAND, environment


class ForkingCluster(Cluster):
    def start(self, command, *arguments, env=None, program=COMMAND):
        log = self.folder / f"{command}-{len(self.processes)}.log"
        words = [command, *self.options, *map(str, arguments)]
        self.processes.append(Fork(program[-1], words, environment(**env or {}), log))
        return self.processes[-1]


class Fork:
    """As much of `subprocess.Popen` as a run needs."""

    def __init__(self, module, arguments, env, log):
        self.log = log
        log.touch()
        context = multiprocessing.get_context("forkserver")
        # Only imported: a calculation would start Polars' threads, which a fork does not inherit.
        context.set_forkserver_preload([__name__, "wem_refunds.cli.commands.worker", "holidays.countries"])
        self._process = context.Process(target=_become, args=(module, arguments, env, log))
        self._process.start()
        self.returncode = None

    def poll(self):
        if self.returncode is None and self._process.exitcode is not None:
            self.returncode = self._process.exitcode
            # Or a long run would be out of file descriptors.
            self._process.close()
        return self.returncode

    def wait(self, timeout=None):
        if self.poll() is None:
            self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired(self.log.stem, timeout)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            # A trap may have just killed it, and the fork server reaps it at once.
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _become(module, arguments, env, log):
    output = os.open(log, os.O_WRONLY)
    os.dup2(output, 1)
    os.dup2(output, 2)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__")
