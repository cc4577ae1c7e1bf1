"""What a connector watches: a source of files, with a local folder for what was sent and what was set aside."""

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
    """`copy` is a private snapshot, so that the file cannot change between being read and being recorded as sent."""

    name: str
    copy: Path
    digest: str


class FileSource(ABC):
    def __init__(self, path: Path, prefix: str) -> None:
        self.path, self._prefix = path, prefix
        self._log = self.record("sent", ".jsonl")
        self._sent: dict[str, str] = {}

    def __str__(self) -> str:
        return str(self.path)

    @abstractmethod
    def files(self) -> list[Path]:
        """Those that another file may consult, as for a register."""

    @abstractmethod
    def ready(self, settle_seconds: float) -> list[str]:
        """The files that have stopped changing and are not dealt with, oldest first."""

    @abstractmethod
    def taken(self, name: str) -> AbstractContextManager[Arrival | None]:
        """The file, unless it has changed again or was sent as it is. It is dealt with if the block ends normally."""

    def record(self, name: str, ending: str = "") -> Path:
        return self.path / _STATE / f"{name}-{self._prefix}{ending}"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Take the folder for this connector alone, and learn what earlier runs sent."""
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
        """After a crash the broker may have either version, so the earlier one must not pass as sent."""
        if self._sent.get(arrival.name):
            self.record_sent(arrival._replace(digest=""))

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

    def clear_aside(self, name: str) -> None:
        if (self.path / SET_ASIDE).exists():
            for ending in ("", ".reason.txt", ".rejected.csv"):
                self.aside(name, ending).unlink(missing_ok=True)
