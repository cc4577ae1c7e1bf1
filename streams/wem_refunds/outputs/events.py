"""Write events to a JSON Lines file, and verify it by reading it back."""

import gzip
import hashlib
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import orjson

from wem_refunds.errors import RefundsError

_BLOCK_LINES = 1_000


def write_events(events: Iterable[Mapping[str, Any]], out: Path, show: Callable[[str], None]) -> int:
    """Write the events, gzipped if the name ends in .gz, and return their count.

    The file gets its final name only once it is on the disk, and has been read back whole.
    """
    count, written, packed = 0, hashlib.sha256(), out.suffix == ".gz"
    # A pipe or a device cannot be renamed onto, or read back.
    target = out if out.exists() and not out.is_file() else out.with_name(f".{out.name}.part")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        with gzip.open(target, "wb", 1) if packed else target.open("wb") as file:
            lines = (orjson.dumps(event, option=orjson.OPT_APPEND_NEWLINE) for event in events)
            while block := list(islice(lines, _BLOCK_LINES)):
                file.write(joined := b"".join(block))
                written.update(joined)
                count += len(block)
                if count % 50_000 == 0:
                    show(f"Writing {out.name}: {count:,} events so far")
        if target != out:
            show(f"Checking {out.name}")
            if _read_back(target, packed) != (count, written.digest()):
                raise RefundsError(f"{out} cannot be written: it did not read back as it was written. Check the disk")
            target.replace(out)
    except OSError as error:
        raise RefundsError(f"{out} cannot be written: {error.strerror}") from None
    finally:
        if target != out and target.is_file():
            target.unlink()
    return count


def _read_back(path: Path, packed: bool) -> tuple[int, bytes] | None:
    """Sync the file to disk, and return its line count and digest. None if it cannot be unpacked."""
    lines, digest = 0, hashlib.sha256()
    with path.open("r+b") as stored:
        os.fsync(stored.fileno())
        file = gzip.GzipFile(fileobj=stored, mode="rb") if packed else stored
        try:
            while block := file.read(1 << 20):
                lines += block.count(b"\n")
                digest.update(block)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            return None
    return lines, digest.digest()
