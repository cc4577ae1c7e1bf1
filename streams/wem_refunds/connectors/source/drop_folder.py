"""Watch a drop folder for files that have stopped changing and have not been sent."""

import hashlib
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wem_refunds.connectors.source.watched import SET_ASIDE as SET_ASIDE
from wem_refunds.connectors.source.watched import Arrival as Arrival
from wem_refunds.connectors.source.watched import FileSource
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.folders import UNFINISHED_ENDINGS
from wem_refunds.feeds.io.unpack import scratch_file


class FileStamp(NamedTuple):
    """What changes when a file is written to or replaced. The change time moves even if the writer keeps the date."""

    modified_ns: int
    changed_ns: int
    size: int


class DropFolder(FileSource):
    """A local folder of input files. No file is moved or deleted, since its writer may still have it open."""

    def __init__(self, path: Path, prefix: str) -> None:
        if not path.is_dir():
            raise RefundsError(f"{path} is not a folder")
        super().__init__(path, prefix)
        self._seen: dict[str, tuple[FileStamp, float]] = {}
        self._dealt_with: dict[str, FileStamp] = {}

    def files(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if path.is_file() and not is_unfinished(path.name))

    def ready(self, settle_seconds: float) -> list[str]:
        now, stamps = time.monotonic(), {path.name: stamp for path in self.files() if (stamp := _stamp_of(path))}
        known = self._seen
        self._seen = {
            n: known[n] if n in known and known[n][0] == stamp else (stamp, now) for n, stamp in stamps.items()
        }
        waiting = sorted(
            (stamp.modified_ns, name) for name, stamp in stamps.items() if self._dealt_with.get(name) != stamp
        )
        return [name for _, name in waiting if now - self._seen[name][1] >= settle_seconds]

    @contextmanager
    def taken(self, name: str) -> Iterator[Arrival | None]:
        stamp = self._seen[name][0]
        with scratch_file() as copy:
            with suppress(FileNotFoundError):
                shutil.copyfile(self.path / name, copy)
            if _stamp_of(self.path / name) != stamp:
                yield None
                return
            with copy.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            yield None if self.is_sent(name, digest) else Arrival(name, copy, digest)
        self._dealt_with[name] = stamp

    def set_aside(self, name: str, copy: Path | None, reason: str) -> None:
        super().set_aside(name, copy, reason)
        self._dealt_with[name] = self._seen[name][0]


def _stamp_of(path: Path) -> FileStamp | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return FileStamp(status.st_mtime_ns, status.st_ctime_ns, status.st_size)


def is_unfinished(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower().endswith(UNFINISHED_ENDINGS)
