"""The HTTP client of a listing. A download is complete, limited in size and time, and from within the folder."""

import asyncio
import gzip
import hashlib
import ssl
import threading
import time
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC
from email.utils import parsedate_to_datetime
from http.client import responses
from pathlib import Path
from typing import NamedTuple

import aiohttp
from yarl import URL

from wem_refunds.connectors.source.listing.address import Address, OutsideError, without_secrets
from wem_refunds.connectors.source.listing.settings import ListingSettings
from wem_refunds.feeds.io.unpack import scratch_file

_REDIRECTS, _MOST_REDIRECTS = (301, 302, 303, 307, 308), 5
_BLOCK_BYTES = 1 << 18
# Last-Modified counts whole seconds, and so do some servers' ETags.
CLOCK_STEP_SECONDS = 2


class Validators(NamedTuple):
    """What a server needs to answer that a file has not changed."""

    etag: str = ""
    last_modified: str = ""


class Download(NamedTuple):
    """A finished download. `place` is where any redirects led, and `age_seconds` its age by the server's clock."""

    place: str
    digest: str
    validators: Validators
    modified: float | None
    age_seconds: float | None
    content_type: str
    charset: str | None


class Limit(NamedTuple):
    most_bytes: int
    name: str


class RefusedError(Exception):
    """A failure that retrying at once would not fix. With `validators`, no retry helps until the file changes."""

    def __init__(self, reason: str, validators: Validators | None = None) -> None:
        super().__init__(reason)
        self.validators = validators


class UnavailableError(Exception):
    """A failure that a later retry may fix. `asked_seconds` is the server's Retry-After."""

    def __init__(self, reason: str, asked_seconds: float = 0) -> None:
        super().__init__(reason)
        self.asked_seconds = asked_seconds


class StoppedError(Exception):
    """The connector was told to stop."""


class Client:
    def __init__(self, address: Address, settings: ListingSettings, stopping: threading.Event) -> None:
        self._address, self._settings, self._stopping = address, settings, stopping
        self._tls = ssl.create_default_context() if address.url.startswith("https:") else True

    @contextmanager
    def connected(self) -> Iterator[None]:
        """Requests within the block share a connection."""
        with asyncio.Runner() as self._runner:
            self._session = self._runner.run(self._new_session())
            try:
                yield
            finally:
                self._runner.run(self._session.close())

    def get(self, place: str, known: Validators, target: Path, limit: Limit) -> Download | None:
        """Download to `target`, or give None if the file is unchanged. Only a `Download` means `target` is complete."""
        try:
            return self._runner.run(self._until_stopped(place, known, target, limit))
        except aiohttp.ClientConnectorCertificateError as error:
            why = getattr(error.certificate_error, "verify_message", "it is not valid")
            raise RefusedError(f"the server's certificate is not trusted: {why}") from None
        except aiohttp.ServerTimeoutError:
            raise UnavailableError(f"no answer for {self._settings.timeout_seconds:g} s (--http-timeout)") from None
        except TimeoutError:
            raise UnavailableError(
                f"it took over {self._settings.deadline_seconds:g} s (--download-deadline)"
            ) from None
        except aiohttp.ClientConnectorError as error:
            raise UnavailableError(f"no connection: {error.os_error.strerror or 'it was closed'}") from None
        # aiohttp's message may quote the server's answer, which may repeat the login.
        except (aiohttp.ClientError, aiohttp.http.HttpProcessingError):
            raise UnavailableError("the answer was cut off or damaged") from None

    async def _new_session(self) -> aiohttp.ClientSession:
        login, seconds = self._address.authorization, self._settings.timeout_seconds
        return aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(ssl=self._tls),
            headers={"User-Agent": "wem-refunds", "Accept-Encoding": "gzip", "Cache-Control": "max-age=0"}
            | ({"Authorization": login} if login else {}),
            timeout=aiohttp.ClientTimeout(connect=seconds, sock_read=seconds),
            cookie_jar=aiohttp.DummyCookieJar(),
            # aiohttp would take a gzip stream that ends early.
            auto_decompress=False,
        )

    async def _until_stopped(self, place: str, known: Validators, target: Path, limit: Limit) -> Download | None:
        following = self._follow(place, known, target, limit)
        task = asyncio.create_task(asyncio.wait_for(following, self._settings.deadline_seconds))
        while not (await asyncio.wait([task], timeout=0.1))[0]:
            if self._stopping.is_set():
                task.cancel()
                await asyncio.gather(task, return_exceptions=True)
                raise StoppedError
        return task.result()

    async def _follow(self, place: str, known: Validators, target: Path, limit: Limit) -> Download | None:
        # Apache adds -gzip to the tag of what it compresses, and then knows only the tag without it.
        tags = ", ".join(dict.fromkeys([known.etag, known.etag.replace('-gzip"', '"')]))
        conditions = {"If-None-Match": tags, "If-Modified-Since": "" if known.etag else known.last_modified}
        headers = {name: value for name, value in conditions.items() if value}
        for redirects in range(_MOST_REDIRECTS + 1):
            url = URL(self._address.url_of(place), encoded=True)
            # Validators are those of one URL, and a redirect may lead to another each time.
            async with self._session.get(url, headers=None if redirects else headers, allow_redirects=False) as answer:
                if answer.status == 304 and headers and not redirects:
                    return None
                if answer.status not in _REDIRECTS:
                    _require_success(answer)
                    download = await _save(answer, place, target, limit)
                    return download._replace(validators=Validators()) if redirects else download
                link = answer.headers.get("Location", "")
            try:
                place = self._address.place_of(link, place)
            except OutsideError as error:
                raise RefusedError(f"its redirect to {without_secrets(link)} is not followed: {error}") from None
        raise RefusedError(f"it redirects over {_MOST_REDIRECTS} times")


def _require_success(answer: aiohttp.ClientResponse) -> None:
    said = f"HTTP {answer.status} {responses.get(answer.status, '')}".strip()
    if answer.status in (408, 429) or answer.status >= 500:
        asked = answer.headers.get("Retry-After", "").strip()
        until = _moment(asked)
        seconds = float(asked) if asked.isdecimal() else until - _server_time(answer) if until else 0
        raise UnavailableError(said, seconds)
    if answer.status != 200:
        raise RefusedError(said + ". Check the user and password in the URL" * (answer.status == 401))


async def _save(answer: aiohttp.ClientResponse, place: str, target: Path, limit: Limit) -> Download:
    modified = _moment(answer.headers.get("Last-Modified", ""))
    age_seconds = None if modified is None else _server_time(answer) - modified
    validators = _validators(answer, age_seconds)
    too_large = RefusedError(f"it has over {limit.most_bytes:,} bytes ({limit.name})", validators)
    encoding = answer.headers.get("Content-Encoding", "").strip().lower()
    packed = encoding in ("gzip", "x-gzip")
    if not packed and encoding not in ("", "identity"):
        raise RefusedError("it has a Content-Encoding other than gzip", validators)
    chunked = answer.headers.get("Transfer-Encoding", "").lower().endswith("chunked")
    # A cut listing only leaves some files for the next poll.
    if not (packed or chunked or answer.content_length is not None or place[-1:] in ("", "/")):
        raise RefusedError("the server does not say how long it is, so a cut download would look whole", validators)
    if (answer.content_length or 0) > limit.most_bytes:
        raise too_large
    with scratch_file() as scratch:
        with (scratch if packed else target).open("wb") as sink:
            async for block in answer.content.iter_chunked(_BLOCK_BYTES):
                if sink.tell() + len(block) > limit.most_bytes:
                    raise too_large
                sink.write(block)
        if packed and not _unpacked(scratch, target, limit.most_bytes):
            raise too_large
    with target.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return Download(place, digest, validators, modified, age_seconds, answer.content_type, answer.charset)


def _validators(answer: aiohttp.ClientResponse, age_seconds: float | None) -> Validators:
    """The file's validators. A very new file gets none, since it could change again and keep the same ones."""
    if age_seconds is not None and age_seconds < CLOCK_STEP_SECONDS:
        return Validators()
    given = answer.headers.get("ETag", ""), "" if age_seconds is None else answer.headers["Last-Modified"]
    return Validators(*(text if text.isascii() and text.isprintable() else "" for text in given))


def _unpacked(packed: Path, target: Path, most_bytes: int) -> bool:
    """Decompress `packed` into `target`, and say whether it fitted within `most_bytes`."""
    try:
        if not packed.stat().st_size:
            raise EOFError
        with gzip.open(packed) as source, target.open("wb") as sink:
            while block := source.read(_BLOCK_BYTES):
                if sink.tell() + len(block) > most_bytes:
                    return False
                sink.write(block)
    except (EOFError, gzip.BadGzipFile, zlib.error):
        raise UnavailableError("the answer was cut off or damaged") from None
    return True


def _server_time(answer: aiohttp.ClientResponse) -> float:
    return _moment(answer.headers.get("Date", "")) or time.time()


def _moment(text: str) -> float | None:
    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
