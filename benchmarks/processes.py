"""The time and memory of a process and its children, from Linux's /proc."""

import os
import subprocess
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_SAMPLE_SECONDS = 0.02
_QUIET_SHARE = 0.15


def _family(pid):
    members = [pid]
    for member in members:
        for children in Path(f"/proc/{member}/task").glob("*/children"):
            with suppress(OSError):
                members += map(int, children.read_text().split())
    return members


def _texts(pids, name):
    for pid in pids:
        with suppress(OSError):
            yield Path(f"/proc/{pid}/{name}").read_text()


class PeakMemory:
    """In MB. `own` is anonymous and shared memory. `resident` adds mapped files, which the kernel can take back."""

    def __init__(self, process):
        self.own = self.resident = 0
        self._pid, self._ended = process.pid, threading.Event()
        self._sampler = threading.Thread(target=self._sample)

    def __enter__(self):
        self._sampler.start()
        return self

    def __exit__(self, *_):
        self._ended.set()
        self._sampler.join()

    def _sample(self):
        family, listed = [], 0
        while not self._ended.wait(_SAMPLE_SECONDS):
            if time.monotonic() - listed > 0.5:
                with suppress(OSError):
                    family, listed = _family(self._pid), time.monotonic()
            sizes = {"RssAnon:": 0, "RssShmem:": 0, "RssFile:": 0}
            for line in "".join(_texts(family, "status")).splitlines():
                if line.startswith("Rss"):
                    name, kibibytes, _ = line.split()
                    sizes[name] += int(kibibytes) * 1024 / 1e6
            self.own = max(self.own, sizes["RssAnon:"] + sizes["RssShmem:"])
            self.resident = max(self.resident, sum(sizes.values()))


class Run(NamedTuple):
    seconds: float
    memory: PeakMemory
    output: str


def measured(command):
    """From launch to exit."""
    started = time.monotonic()
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    with PeakMemory(process) as memory:
        output, _ = process.communicate()
        seconds = time.monotonic() - started
    assert process.returncode == 0, output[-4000:]
    return Run(seconds, memory, output)


def timed(command):
    return measured(command).seconds


def _cpu_seconds(processes):
    stats = _texts([pid for process in processes for pid in _family(process.pid)], "stat")
    return sum(int(ticks) for stat in stats for ticks in stat.rpartition(")")[2].split()[11:13]) / os.sysconf(
        "SC_CLK_TCK"
    )


def wait_until_quiet(*processes):
    """Until what they do in the background, such as checking, saving or warming up, is over."""
    for _ in range(120):
        before = _cpu_seconds(processes)
        time.sleep(1.5)
        if _cpu_seconds(processes) - before < 1.5 * _QUIET_SHARE * len(processes):
            return
    raise TimeoutError("the workers were still busy after three minutes")
