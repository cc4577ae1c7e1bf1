"""Part of a backlog's batch, decoded meanwhile by another process, since decoding holds the interpreter lock.

That process only saves time. Whatever it does not answer for is decoded as usual. It ends when its input does, so it
never outlives its parent.
"""

import marshal
import os
import pickle
import socket
import subprocess
import sys
import time
from contextlib import suppress
from typing import IO

from wem_refunds.engine.batch import Batch, Origins
from wem_refunds.feeds.decoder import Decoder
from wem_refunds.feeds.limits import Limits

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as own; own.serve()"
_READY = b"!"
_ANSWER_SECONDS, _REST_AFTER_FAULT_SECONDS = 5, 60
_BUFFER_BYTES = 4 << 20


def has_second_core() -> bool:
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1) > 1


class SecondCore:
    """Once it `is_ready`, each `give` must be followed by a `take`, or by `close`."""

    def __init__(self) -> None:
        self._link: tuple[subprocess.Popen[bytes], socket.socket, IO[bytes]] | None = None
        self._has_started, self._not_before = False, 0.0

    def is_ready(self) -> bool:
        """Starts the process, and does not wait for it."""
        if self._has_started or time.monotonic() < self._not_before or not has_second_core():
            return self._has_started
        try:
            _, channel, _ = self._link = self._link or _start()
            if channel.recv(1) != _READY:
                raise ConnectionError
            channel.settimeout(_ANSWER_SECONDS)
            self._has_started = True
        except BlockingIOError:
            pass
        except OSError:
            self._give_up()
        return self._has_started

    def give(self, messages: list[bytes | None], origins: Origins, limits: Limits) -> None:
        assert self._link is not None
        try:
            self._link[1].sendall(pickle.dumps((marshal.dumps(messages, 2), origins, limits)))
        except OSError:
            self._give_up()

    def take(self) -> list[Batch] | None:
        """What `Decoder.plain_batches` gave."""
        try:
            batches: list[Batch] | None = pickle.load(self._link[2]) if self._link else None
        except (OSError, EOFError, pickle.UnpicklingError):
            self._give_up()
            return None
        return batches

    def close(self) -> None:
        if self._link:
            process, channel, answers = self._link
            answers.close()
            channel.close()
            process.kill()
            process.wait()
        self._link, self._has_started = None, False

    def _give_up(self) -> None:
        self.close()
        self._not_before = time.monotonic() + _REST_AFTER_FAULT_SECONDS


def _start() -> tuple["subprocess.Popen[bytes]", socket.socket, IO[bytes]]:
    channel, theirs = socket.socketpair()
    with theirs:
        for end in (channel, theirs):
            with suppress(OSError):
                end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        command = [sys.executable, "-I", "-c", _PROGRAM, *sys.path]
        process = subprocess.Popen(command, stdin=theirs.fileno(), stdout=theirs.fileno(), stderr=subprocess.DEVNULL)
    channel.setblocking(False)
    return process, channel, channel.makefile("rb")


def serve() -> None:
    """The other process."""
    decoder, answers = Decoder(), sys.stdout.buffer
    answers.write(_READY)
    while True:
        answers.flush()
        messages, origins, decoder.limits = pickle.load(sys.stdin.buffer)
        answers.write(pickle.dumps(decoder.plain_batches(marshal.loads(messages), origins)))
