"""The base class of the file sources that a connector watches. It records which files were sent or set aside."""

import fcntl
import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.folders import SET_ASIDE as SET_ASIDE

_STATE = ".wem-refunds"


class Arrival(NamedTuple):
    """A file that is ready to send. `copy` is a private copy, which cannot change before it is recorded as sent."""

    name: str
    copy: Path
    digest: str


class FileSource(ABC):
    """A source of files. `path` is the local folder that holds the connector's records and the files set aside."""

    def __init__(self, path: Path, prefix: str) -> None:
        self.path, self._prefix = path, prefix
        self._log = self.record("sent", ".jsonl")
        self._sent: dict[str, str] = {}

    def __str__(self) -> str:
        return str(self.path)

    @abstractmethod
    def files(self) -> list[Path]:
        """The files that a reader may consult while it reads another file, as for the facility register."""

    @abstractmethod
    def ready(self, settle_seconds: float) -> list[str]:
        """The names of the files that have stopped changing and are not handled yet, oldest first."""

    @abstractmethod
    def taken(self, name: str) -> AbstractContextManager[Arrival | None]:
        """Gives the file, or None if it changed again or was already sent. It is handled if the block ends normally."""

    def record(self, name: str, ending: str = "") -> Path:
        """The path of one of the connector's state files."""
        return self.path / _STATE / f"{name}-{self._prefix}{ending}"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Lock the folder for this connector, and load the record of what earlier runs sent."""
        try:
            self._log.parent.mkdir(parents=True, exist_ok=True)
            log = self._log.open("a+", encoding="utf-8", errors="replace")
        except OSError as error:
            raise RefundsError(f"{self.path} must be writable, to record what was sent: {error.strerror}") from None
        with log:
            try:
                fcntl.flock(log, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise RefundsError(f"another connector is already watching {self}") from None
            log.seek(0)
            for line in log:
                # A line cut by a crash is dropped, and its file is sent again.
                with suppress(ValueError, TypeError):
                    name, digest = json.loads(line)
                    self._sent[name] = digest
            yield

    def is_sent(self, name: str, digest: str) -> bool:
        return bool(digest) and self._sent.get(name) == digest

    def record_sending(self, arrival: Arrival) -> None:
        """Forget the file's earlier version before sending: after a crash, the broker may have either version."""
        if self._sent.get(arrival.name):
            self.record_sent(arrival._replace(digest=""))

    def record_sent(self, arrival: Arrival) -> None:
        with self._log.open("a", encoding="utf-8") as log:
            log.write("\n" + json.dumps([arrival.name, arrival.digest]))
            log.flush()
            os.fsync(log.fileno())
        self._sent[arrival.name] = arrival.digest

    def aside(self, name: str, ending: str = "") -> Path:
        """The path for a file in the set-aside folder."""
        (self.path / SET_ASIDE).mkdir(exist_ok=True)
        return self.path / SET_ASIDE / f"{name[:200]}{ending}"

    def set_aside(self, name: str, copy: Path | None, reason: str) -> None:
        """Save a copy of an unusable file, with the reason. The file is retried when it changes, or at a restart."""
        if copy:
            shutil.copyfile(copy, self.aside(name))
        self.aside(name, ".reason.txt").write_text(reason + "\n", "utf-8", "backslashreplace")

    def clear_aside(self, name: str) -> None:
        if (self.path / SET_ASIDE).exists():
            for ending in ("", ".reason.txt", ".rejected.csv"):
                self.aside(name, ending).unlink(missing_ok=True)
