"""Runs commands in forks of a process that has already done the slow imports, which saves a second or two each.

Forks share a hash seed and those imports, so they could hide a fault. `pytest --fork-commands` and the soak use them.
"""

import gc
import inspect
import json
import os
import runpy
import signal
import subprocess
import sys
import time
from contextlib import redirect_stdout
from importlib import import_module
from io import StringIO
from pathlib import Path
from pkgutil import iter_modules
from tempfile import TemporaryDirectory
from threading import Lock

# Only imported: a calculation would start Polars' threads, which a fork does not inherit.
PRELOADED = (
    *("holidays.countries", "openpyxl", "confluent_kafka.admin", "faust.app", "aiohttp.web", "prometheus_client"),
    # These are loaded only once a command runs.
    *("faust.tables", "faust.assignor", "faust.worker", "numpy.ma"),
)


class ForkServer:
    def __init__(self, env):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # -P keeps tests/ off the path, where its folders would shadow modules.
        self._server = subprocess.Popen([sys.executable, "-P", __file__], env=env, **pipes)
        self._one_at_a_time = Lock()

    def start(self, module, arguments, env, cwd, outputs):
        """As `python -m`. `outputs` are the files for standard output and error, which may be the same."""
        for path in outputs:
            path.write_bytes(b"")
        return Fork(self, self.ask("start", module, arguments, env, Path(cwd).resolve(), outputs))

    def run(self, arguments, env, timeout, cwd=None):
        with TemporaryDirectory() as folder:
            outputs = [Path(folder, name) for name in ("stdout", "stderr")]
            fork = self.start("wem_refunds", arguments, env, cwd or ".", outputs)
            try:
                code = fork.wait(timeout)
            finally:
                fork.kill()
            return subprocess.CompletedProcess(arguments, code, *(path.read_text() for path in outputs))

    def ask(self, *request):
        with self._one_at_a_time:
            print(json.dumps(request, default=str), file=self._server.stdin, flush=True)
            return json.loads(self._server.stdout.readline())

    def close(self):
        self._server.communicate()


class Fork:
    """As much of `subprocess.Popen` as the tests need. It is reaped only when polled, so its id is never another's."""

    def __init__(self, server, pid):
        self._server, self.pid, self.returncode = server, pid, None

    def poll(self):
        if self.returncode is None:
            self.returncode = self._server.ask("poll", self.pid)
        return self.returncode

    def wait(self, timeout=None):
        started = time.monotonic()
        while self.poll() is None:
            if timeout is not None and time.monotonic() - started > timeout:
                raise subprocess.TimeoutExpired(f"process {self.pid}", timeout)
            time.sleep(0.02)
        return self.returncode

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def start(module, arguments, env, cwd, outputs):
    if child := os.fork():
        return child
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(env)
    sys.path.insert(0, cwd)
    sys.argv[1:] = arguments
    runpy.run_module(module, run_name="__main__")
    sys.exit()


def poll(pid):
    ended, status = os.waitpid(pid, os.WNOHANG)
    return os.waitstatus_to_exitcode(status) if ended else None


def serve():
    commands = import_module("wem_refunds.cli.commands")
    for name in (*PRELOADED, *(own.name for own in iter_modules(commands.__path__, f"{commands.__name__}."))):
        import_module(name)
    # Caches that each fork would fill alike: Typer's validators, the holidays, and Faust's look at every module's file.
    with redirect_stdout(StringIO()):
        import_module("wem_refunds.cli.app").make_app(["replay"])(["replay", "--help"], standalone_mode=False)
    import_module("wem_refunds.rules.parameters").make_rules()
    inspect.getmodule(compile("", "nowhere", "exec"))
    # Or each fork would copy every page to collect garbage.
    gc.freeze()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print(json.dumps({"start": start, "poll": poll}[name](*arguments)), flush=True)


if __name__ == "__main__":
    serve()
