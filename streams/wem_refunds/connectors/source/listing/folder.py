"""The file source for a web listing: poll it, download new and changed files, and hold them until they are sent."""

import hashlib
import logging
import math
import shutil
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from wem_refunds.connectors.source.listing.address import Address
from wem_refunds.connectors.source.listing.client import (
    CLOCK_STEP_SECONDS,
    Download,
    RefusedError,
    StoppedError,
    UnavailableError,
)
from wem_refunds.connectors.source.listing.server import Server
from wem_refunds.connectors.source.listing.settings import ListingSettings
from wem_refunds.connectors.source.listing.versions import Versions
from wem_refunds.connectors.source.watched import Arrival, FileSource
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.folders import natural_order
from wem_refunds.feeds.io.unpack import scratch_file

_WAITING_BYTES = 1 << 30
# A later file may need to consult a register or a map of NMIs, and those are small.
_KEPT_BYTES = 256 << 10


class _Waiting(NamedTuple):
    download: Download
    since: float


class ListedFolder(FileSource):
    """A web folder of input files. `path` is a local folder, for the connector's records and the files set aside."""

    def __init__(
        self, address: Address, settings: ListingSettings, path: Path, prefix: str, stopping: threading.Event
    ) -> None:
        super().__init__(path, prefix)
        self._server, self._poll_seconds = Server(address, settings, stopping), settings.poll_seconds
        self._copies = self.record("copies")
        self._versions = Versions(self.record("versions", ".json"), address.url)
        self._to_ask: deque[str] = deque()
        self._waiting: dict[str, _Waiting] = {}
        self._next_poll: float | None = None

    def __str__(self) -> str:
        return f"{self._server.address.url}, with its records in {self.path}"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        with super().claimed():
            self._copies.mkdir(exist_ok=True)
            self._versions.load(self.is_sent)
            try:
                yield
            finally:
                self._versions.save()

    def files(self) -> list[Path]:
        return sorted(self._copies.iterdir())

    def ready(self, settle_seconds: float) -> list[str]:
        """Poll if a poll is due and no file is waiting. The files are ordered by the server's dates, then by name."""
        if not self._waiting and (self._to_ask or time.monotonic() >= (self._next_poll or 0)):
            with suppress(StoppedError), self._server.connected():
                self._waiting = self._settled(self._downloads(), settle_seconds)
        dates = {name: waiting.download.modified for name, waiting in self._waiting.items()}
        return sorted(dates, key=lambda name: dates[name] or math.inf)

    @contextmanager
    def taken(self, name: str) -> Iterator[Arrival | None]:
        download = self._waiting[name].download
        yield Arrival(name, self._copy_of(name), download.digest)
        del self._waiting[name]
        self._versions.dealt_with(name, download.digest, download.validators)
        self._drop_if_large(name)
        if not self._waiting:
            self._versions.save()

    def aside(self, name: str, ending: str = "") -> Path:
        return super().aside(_local_name(name), ending)

    def _list(self) -> None:
        is_first = self._next_poll is None
        try:
            listed = self._server.files()
        except (RefusedError, UnavailableError) as error:
            # At the start, this is most likely a mistake in the command.
            if is_first and isinstance(error, RefusedError):
                raise RefundsError(f"{self._server.address.url} cannot be watched: {error}") from None
            self._server.tell("", error)
            return
        self._server.notices.mended(self._server.address.url)
        for gone in set(self.files()) - set(map(self._copy_of, listed)):
            gone.unlink()
        due = sorted(self._versions.due(listed), key=lambda name: [natural_order(Path(own)) for own in name.split("/")])
        # Files that failed go last, and take turns, so that none of them keeps another file waiting for ever.
        self._to_ask = deque(sorted(due, key=lambda name: self._server.failed_at.get(name, 0)))

    def _downloads(self) -> dict[str, _Waiting]:
        """Download as many changed files as there is room for. The rest are fetched once these are sent."""
        if not self._to_ask:
            self._list()
        found, size = {}, 0
        while self._to_ask and size < _WAITING_BYTES:
            name = self._to_ask.popleft()
            if download := self._changed(name):
                found[name] = _Waiting(download, time.monotonic())
                size += self._copy_of(name).stat().st_size
        self._next_poll = time.monotonic() + self._poll_seconds
        if not found:
            self._versions.save()
        return found

    def _changed(self, name: str) -> Download | None:
        with scratch_file() as fresh:
            try:
                download = self._server.download(name, self._versions.validators(name), fresh)
            except (RefusedError, UnavailableError) as error:
                if isinstance(error, UnavailableError):
                    self._to_ask.clear()
                elif error.validators:
                    self._versions.dealt_with(name, "", error.validators)
                self._server.tell(name, error)
                return None
            if download:
                shutil.copyfile(fresh, self._copy_of(name))
        if download and not (self._versions.has(name, download.digest) or self.is_sent(name, download.digest)):
            return download
        if download:
            self._versions.dealt_with(name, download.digest, download.validators)
            self._drop_if_large(name)
        if not self._versions.has(name, ""):
            self._server.notices.mended(self._server.address.url_of(name))
        self._versions.unchanged(name)
        return None

    def _settled(self, found: dict[str, _Waiting], settle_seconds: float) -> dict[str, _Waiting]:
        """The files that have stopped changing. A server serves a half-written file as if it were complete."""
        settled = {}
        for name, waiting in found.items():
            old_enough = (waiting.download.age_seconds or 0) >= settle_seconds + CLOCK_STEP_SECONDS
            if not settle_seconds or old_enough or self._stays(name, waiting, settle_seconds):
                self._server.notices.mended(self._server.address.url_of(name))
                settled[name] = waiting
            else:
                self._copy_of(name).unlink()
        return settled

    def _stays(self, name: str, waiting: _Waiting, settle_seconds: float) -> bool:
        self._server.wait_until(waiting.since + settle_seconds)
        try:
            with scratch_file() as copy:
                again = self._server.download(name, waiting.download.validators, copy)
        except (RefusedError, UnavailableError) as error:
            self._server.tell(name, error)
            return False
        if again and again.digest != waiting.download.digest:
            url = self._server.address.url_of(name)
            self._server.notices.trouble(url, "is still changing, and is left for a later poll", logging.WARNING)
            return False
        return True

    def _copy_of(self, name: str) -> Path:
        return self._copies / _local_name(name)

    def _drop_if_large(self, name: str) -> None:
        if self._copy_of(name).stat().st_size > _KEPT_BYTES:
            self._copy_of(name).unlink()


def _local_name(name: str) -> str:
    """A short local file name that is unique among the listed files."""
    flat = quote(name, safe=" ()", errors="surrogateescape")
    return flat if len(flat) <= 200 else f"{flat[:180]}-{hashlib.sha256(flat.encode()).hexdigest()[:16]}"
