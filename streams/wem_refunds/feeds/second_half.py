"""The second half of a long JSON Lines file, decoded meanwhile by another process, since decoding holds the lock.

That process only saves time. Whatever it fails to do, or cannot know to be within the limits, is done again here.
"""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

from wem_refunds.feeds.decoder import Decoded, Decoder
from wem_refunds.feeds.jsonlines import Place, chunks_from, end_of_chunk_near, read_json_lines
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.second_core import has_second_core

LEAST_BYTES = 48 << 20
# A little over half stays here, since the other process has to start first.
_OWN_SHARE = 0.52
_PROGRAM = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as own; own.serve()"


def read_in_halves(name: str, path: Path, decoder: Decoder) -> Iterator[Decoded]:
    """Gives what `read_json_lines` does."""
    with path.open("rb") as stream, ExitStack() as stack:
        middle, started = _middle(stream), None
        with suppress(OSError):
            started = _start(stack, name, stream, middle, decoder.limits) if middle else None
        if started is None:
            yield from read_json_lines(name, stream, decoder)
            return
        (process, results), place = started, Place()
        for decoded, place in chunks_from(name, stream, decoder, Place(), middle):  # noqa: B007
            yield decoded
        if process.wait() == 0:
            results.seek(0)
            while (saved := pickle.load(results)) and decoder.admission.admit_all(saved[0].batches):
                decoded, place = saved
                yield decoded
        yield from (decoded for decoded, _ in chunks_from(name, stream, decoder, place))


def _middle(stream: IO[bytes]) -> int:
    """Where a line starts, or 0 if there is nothing to gain."""
    size = os.fstat(stream.fileno()).st_size
    if size < LEAST_BYTES or not has_second_core():
        return 0
    middle = end_of_chunk_near(stream, int(size * _OWN_SHARE))
    stream.seek(0)
    return middle


def _start(
    stack: ExitStack, name: str, stream: IO[bytes], middle: int, limits: Limits
) -> tuple["subprocess.Popen[bytes]", IO[bytes]]:
    task, results = stack.enter_context(TemporaryFile()), stack.enter_context(TemporaryFile())  # noqa: SIM115
    pickle.dump(sys.path, task)
    pickle.dump((name, stream.name, _identity(stream), middle, limits), task)
    task.seek(0)
    command = [sys.executable, "-I", "-c", _PROGRAM]
    process = stack.enter_context(subprocess.Popen(command, stdin=task, stdout=results, stderr=subprocess.DEVNULL))
    stack.callback(process.kill)
    return process, results


def _identity(stream: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(stream.fileno())
    return status.st_dev, status.st_ino


def serve() -> None:
    """The other process. Which codes are over a limit depends on the first half, so it admits them all."""
    name, path, identity, middle, limits = pickle.load(sys.stdin.buffer)
    decoder = Decoder(replace(limits, max_markets=sys.maxsize, max_facilities=sys.maxsize))
    with Path(path).open("rb") as stream:
        if _identity(stream) != identity:
            sys.exit("the file has been replaced")
        lines = sum(stream.read(min(1 << 20, middle - start)).count(b"\n") for start in range(0, middle, 1 << 20))
        named = 0
        for saved in chunks_from(name, stream, decoder, Place(middle, 1 + lines)):
            named += len(decoder.admission.take_new_codes())
            if named > limits.max_markets * (limits.max_facilities + 1):
                break
            pickle.dump(saved, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
    pickle.dump(None, sys.stdout.buffer)
    sys.stdout.buffer.flush()
