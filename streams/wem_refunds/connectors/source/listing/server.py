"""List a web folder's files and download them, with retries and backoff when the server fails."""

import logging
import threading
import time
from collections import deque
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from wem_refunds.connectors.source.drop_folder import is_unfinished
from wem_refunds.connectors.source.listing.address import Address, OutsideError, without_secrets
from wem_refunds.connectors.source.listing.backoff import Backoff
from wem_refunds.connectors.source.listing.client import (
    Client,
    Download,
    Limit,
    RefusedError,
    StoppedError,
    UnavailableError,
    Validators,
)
from wem_refunds.connectors.source.listing.notices import Notices
from wem_refunds.connectors.source.listing.page import Link, links_in
from wem_refunds.connectors.source.listing.settings import ListingSettings
from wem_refunds.feeds.io.unpack import scratch_file

_ATTEMPTS = 3


class _Page(NamedTuple):
    place: str
    validators: Validators
    links: list[Link]


class Server:
    def __init__(self, address: Address, settings: ListingSettings, stopping: threading.Event) -> None:
        self.address, self.notices = address, Notices()
        self._settings, self._stopping = settings, stopping
        self._client, self._backoff = Client(address, settings, stopping), Backoff(settings.poll_seconds)
        self.connected = self._client.connected
        self._quiet_until = 0.0
        self.failed_at: dict[str, float] = {}
        self._pages: dict[str, _Page] = {}

    def files(self) -> dict[str, str]:
        """Each file's place and its details in the listing. A subfolder's error is logged, the top folder's raised."""
        files, passed_over = dict[str, str](), set[tuple[str, str]]()
        folders, waiting = {""}, deque([""])
        while waiting:
            page = self._page(waiting.popleft())
            for target, details in page.links:
                if self.address.is_navigation(target, page.place):
                    continue
                try:
                    place = self.address.place_of(target, page.place)
                except OutsideError as error:
                    passed_over.add((without_secrets(target), str(error)))
                    continue
                if reason := self._why_unwanted(place):
                    passed_over.add((place, reason))
                elif not place.endswith("/"):
                    files[place] = details
                elif place not in folders:
                    folders.add(place)
                    waiting.append(place)
            if len(files) + len(folders) - 1 > self._settings.max_listed:
                raise RefusedError(
                    f"it lists over {self._settings.max_listed:,} files and folders (--max-listed). "
                    "Raise that, or choose some with --match"
                )
        self._pages = {place: page for place, page in self._pages.items() if place in folders}
        self.notices.passed_over(passed_over | (set() if files else {(self.address.url, "it lists no file to take")}))
        return files

    def download(self, place: str, known: Validators, target: Path) -> Download | None:
        return self._get(place, known, target, Limit(self._settings.max_download_bytes, "--max-download-bytes"))

    def tell(self, place: str, error: Exception) -> None:
        self.notices.trouble(self.address.url_of(place), f"was not fetched: {error}", detail=". Each poll asks again")

    def wait_until(self, moment: float) -> None:
        if self._stopping.wait(max(0, moment - time.monotonic())):
            raise StoppedError

    def _why_unwanted(self, place: str) -> str | None:
        names, patterns = place.rstrip("/").split("/"), self._settings.match
        if place.count("/") > self._settings.depth:
            return f"it is in a subfolder beyond --depth {self._settings.depth}"
        if any(map(is_unfinished, names)):
            return "its name is that of a hidden or unfinished file"
        if patterns and place[-1] != "/" and not any(fnmatchcase(names[-1].lower(), glob.lower()) for glob in patterns):
            return "its name does not fit --match"
        return None

    def _page(self, place: str) -> _Page:
        known = self._pages.get(place, _Page(place, Validators(), []))
        try:
            self._pages[place] = self._fresh_page(place, known.validators) or known
        except (RefusedError, UnavailableError) as error:
            if not place:
                raise
            self.tell(place, error)
            return known
        if place:
            self.notices.mended(self.address.url_of(place))
        return self._pages[place]

    def _fresh_page(self, place: str, known: Validators) -> _Page | None:
        with scratch_file() as copy:
            got = self._get(place, known, copy, Limit(self._settings.max_listing_bytes, "--max-listing-bytes"))
            if got is None:
                return None
            page = copy.read_bytes()
        links = links_in(page, got.charset)
        if not links and "html" not in got.content_type:
            raise RefusedError("it is not a folder's listing in HTML")
        # A folder's own date stays as it was when a file is rewritten, so such a page's details may be stale.
        return _Page(
            got.place, got.validators, [link._replace(details="") for link in links] if any(got.validators) else links
        )

    def _get(self, place: str, known: Validators, target: Path, limit: Limit) -> Download | None:
        """Download with retries. A place that failed every attempt last time gets only one attempt."""
        attempts = 1 if place in self.failed_at else _ATTEMPTS
        while True:
            self.wait_until(self._quiet_until)
            try:
                got = self._client.get(place, known, target, limit)
            except RefusedError:
                self.failed_at.pop(place, None)
                raise
            except UnavailableError as error:
                seconds = self._backoff.after_failure(error.asked_seconds)
                self._quiet_until, attempts = time.monotonic() + seconds, attempts - 1
                if not attempts:
                    self.failed_at[place] = time.monotonic()
                    raise
                again = f". Backing off, at first for {seconds:.1f} s"
                self.notices.trouble(self.address.url_of(place), f"failed: {error}", logging.WARNING, again)
            else:
                self._backoff.reset()
                self.failed_at.pop(place, None)
                return got
