"""A drop folder: which of its files are whole and not yet sent, and where those that cannot be used are put."""

import fcntl
import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.unpack import scratch_file

SET_ASIDE, _STATE = "set-aside", ".wem-refunds"
UNFINISHED_ENDINGS = (".part", ".partial", ".filepart", ".crdownload", ".download", ".tmp", "~")


class Look(NamedTuple):
    """What changes when a file is written to or replaced. The change time moves even if the writer keeps the date."""

    modified_ns: int
    changed_ns: int
    size: int


class Arrival(NamedTuple):
    """`copy` is a private snapshot, so that the file cannot change between being read and being recorded as sent."""

    name: str
    copy: Path
    digest: str


class DropFolder:
    """Files are never moved or deleted: one that looked finished may still be open in its writer."""

    def __init__(self, path: Path, prefix: str) -> None:
        if not path.is_dir():
            raise RefundsError(f"{path} is not a folder")
        self.path = path
        self._log = path / _STATE / f"sent-{prefix}.jsonl"
        self._sent: dict[str, str] = {}
        self._seen: dict[str, tuple[Look, float]] = {}
        self._dealt_with: dict[str, Look] = {}

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Take the folder for this connector alone, and learn what earlier runs sent."""
        try:
            self._log.parent.mkdir(exist_ok=True)
            log = self._log.open("a+", encoding="utf-8")
        except OSError as error:
            raise RefundsError(f"{self.path} must be writable, to record what was sent: {error.strerror}") from None
        with log:
            try:
                fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RefundsError(f"another connector is already watching {self.path}") from None
            log.seek(0)
            for line in log:
                # A line cut by a crash is dropped, and its file is sent again.
                with suppress(ValueError):
                    name, digest = json.loads(line)
                    self._sent[name] = digest
            yield

    def files(self) -> list[Path]:
        return sorted(path for path in self.path.iterdir() if path.is_file() and not _is_unfinished(path.name))

    def ready(self, settle_seconds: float) -> list[str]:
        """The files that have stopped changing and are not dealt with, oldest first."""
        now, looks = time.monotonic(), {path.name: look for path in self.files() if (look := _look(path))}
        known = self._seen
        self._seen = {n: known[n] if n in known and known[n][0] == look else (look, now) for n, look in looks.items()}
        waiting = sorted((look.modified_ns, name) for name, look in looks.items() if self._dealt_with.get(name) != look)
        return [name for _, name in waiting if now - self._seen[name][1] >= settle_seconds]

    @contextmanager
    def taken(self, name: str) -> Iterator[Arrival | None]:
        """The file, unless it has changed again or was sent as it is. It is dealt with if the block ends normally."""
        look = self._seen[name][0]
        with scratch_file() as copy:
            with suppress(FileNotFoundError):
                shutil.copyfile(self.path / name, copy)
            if _look(self.path / name) != look:
                yield None
                return
            with copy.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            yield None if self._sent.get(name) == digest else Arrival(name, copy, digest)
        self._dealt_with[name] = look

    def record_sent(self, arrival: Arrival) -> None:
        with self._log.open("a", encoding="utf-8") as log:
            log.write("\n" + json.dumps([arrival.name, arrival.digest]))
            log.flush()
            os.fsync(log.fileno())
        self._sent[arrival.name] = arrival.digest

    def aside(self, name: str, ending: str = "") -> Path:
        (self.path / SET_ASIDE).mkdir(exist_ok=True)
        return self.path / SET_ASIDE / f"{name[:200]}{ending}"

    def set_aside(self, name: str, copy: Path | None, reason: str) -> None:
        """It is tried again when it changes, and when the connector restarts."""
        if copy:
            shutil.copyfile(copy, self.aside(name))
        self.aside(name, ".reason.txt").write_text(reason + "\n", "utf-8", "backslashreplace")
        self._dealt_with[name] = self._seen[name][0]

    def clear_aside(self, name: str) -> None:
        if (self.path / SET_ASIDE).exists():
            for ending in ("", ".reason.txt", ".rejected.csv"):
                self.aside(name, ending).unlink(missing_ok=True)


def _look(path: Path) -> Look | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return Look(status.st_mtime_ns, status.st_ctime_ns, status.st_size)


def _is_unfinished(name: str) -> bool:
    return name.startswith((".", "~$")) or name.lower().endswith(UNFINISHED_ENDINGS)
