"""Store days on disk. A page is one day's data with a checksum, and a pack is an append-only file of pages.

Pages are read, not memory-mapped, so that a truncated file is an error rather than a SIGBUS, and so that data cannot
change after its checksum was checked.
"""

import os
import threading
import weakref
import zlib
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from wem_refunds.kafka.errors import StaleStateError

RECENT_BYTES = 48 << 20


class Codec(NamedTuple):
    """How one kind of day is turned into bytes and back. `weigh` estimates a value's size in memory."""

    encode: Callable[[Any], bytes]
    decode: Callable[[bytes], Any]
    weigh: Callable[[Any], int]


class Pack:
    """An open file of pages. A temporary pack has no `path`.

    The file stays open while any of its pages is in use, so deleting the file does no harm.
    """

    def __init__(self, descriptor: int, path: Path | None, on_damage: Callable[[str, Path | None], None]) -> None:
        weakref.finalize(self, os.close, descriptor)
        self.path, self.size = path, os.fstat(descriptor).st_size
        self._descriptor, self._on_damage = descriptor, on_damage

    @property
    def is_in_place(self) -> bool:
        """Whether another process would find this file at `path`."""
        try:
            return self.path is not None and os.path.samestat(os.fstat(self._descriptor), self.path.stat())
        except OSError:
            return False

    def add(self, content: bytes, codec: Codec) -> "StoredPage":
        offset, written = self.size, 0
        while written < len(content):
            written += os.pwrite(self._descriptor, memoryview(content)[written:], offset + written)
        self.size += written
        return StoredPage(self, offset, written, zlib.crc32(content), codec)

    def content_of(self, page: "StoredPage") -> bytes:
        try:
            content = os.pread(self._descriptor, page.length, page.offset)
            if len(content) == page.length and zlib.crc32(content) == page.checksum:
                return content
            fault = f"is damaged at byte {page.offset}"
        except OSError as error:
            fault = f"cannot be read: {error.strerror}"
        said = f"{self.path or 'a temporary file of old days'} {fault}"
        self._on_damage(said, self.path)
        raise StaleStateError(said)


class StoredPage:
    __slots__ = ("checksum", "codec", "length", "offset", "pack")

    def __init__(self, pack: Pack, offset: int, length: int, checksum: int, codec: Codec) -> None:
        self.pack, self.offset, self.length, self.checksum, self.codec = pack, offset, length, checksum, codec

    def read(self) -> Any:
        if (value := recent.get(self)) is None:
            value = self.codec.decode(self.pack.content_of(self))
            recent.add(self, value)
        return value


class _PageCache:
    """A least-recently-used cache of decoded pages, with one size limit for the whole process."""

    def __init__(self) -> None:
        self._values: OrderedDict[StoredPage, tuple[Any, int]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, page: StoredPage) -> Any:
        with self._lock:
            if page not in self._values:
                return None
            self._values.move_to_end(page)
            return self._values[page][0]

    def add(self, page: StoredPage, value: Any) -> None:
        weight = page.codec.weigh(value)
        with self._lock:
            if page not in self._values:
                self._values[page] = value, weight
                self._bytes += weight
            while self._bytes > RECENT_BYTES:
                self._bytes -= self._values.popitem(last=False)[1][1]

    def forget(self, page: StoredPage) -> None:
        with self._lock:
            self._bytes -= self._values.pop(page, (None, 0))[1]


recent = _PageCache()
