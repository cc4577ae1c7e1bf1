"""Runs commands in forks of a process that has already imported the engine, which saves most of a second each.

Forks share a hash seed and their imports, so they could hide a fault. Only `pytest --fork-commands` uses them.
"""

import gc
import json
import os
import runpy
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Lock

# Only imported: a calculation would start Polars' threads, which a fork does not inherit.
PRELOADED = ("wem_refunds.cli", "wem_refunds.cli.reading", "wem_refunds.library", "holidays.countries", "openpyxl")


class ForkServer:
    def __init__(self, env):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # -P keeps tests/ off the path, where its folders would shadow modules.
        self._server = subprocess.Popen([sys.executable, "-P", __file__], env=env, **pipes)
        self._one_at_a_time = Lock()

    def run(self, arguments, env, timeout, cwd=None):
        with self._one_at_a_time, TemporaryDirectory() as folder:
            outputs = [Path(folder, name) for name in ("stdout", "stderr")]
            request = [arguments, env, timeout, Path(cwd or ".").resolve(), outputs]
            print(json.dumps(request, default=str), file=self._server.stdin, flush=True)
            code = int(self._server.stdout.readline())
            return subprocess.CompletedProcess(arguments, code, *(path.read_text() for path in outputs))

    def close(self):
        self._server.communicate()


def become_command(arguments, env, timeout, cwd, outputs):
    signal.alarm(timeout)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.argv[1:] = arguments
    runpy.run_module("wem_refunds", run_name="__main__")
    sys.exit()


def serve():
    for name in PRELOADED:
        import_module(name)
    # Or each fork would copy every page to collect garbage.
    gc.freeze()
    for line in sys.stdin:
        if not (child := os.fork()):
            become_command(*json.loads(line))
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)


if __name__ == "__main__":
    serve()
