"""Prepare the next few five-minute SCADA files in threads while one is read, since daily files come by the hundred."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from wem_refunds.feeds.bulk.blocks import TangledError
from wem_refunds.feeds.bulk.plain_rows import ClassifiedBlock, sorted_blocks
from wem_refunds.feeds.tables.header import Header

_FILES_AHEAD, _MOST_BYTES = 3, 8 << 20
_threads = ThreadPoolExecutor(2, "sorter")


class _Sorted(NamedTuple):
    look: tuple[int, ...]
    header: Header[Any]
    blocks: list[ClassifiedBlock]


class BlockPrefetcher:
    """Builds the `ClassifiedBlock`s of the coming files in the background.

    It only saves time: a file that it fails on, or that has changed since, is read in the usual way.
    """

    def __init__(self, paths: Sequence[Path], header_of: Callable[[Path], Header[Any] | None]) -> None:
        self._paths, self._header_of = paths, header_of
        self._places = {path: place for place, path in enumerate(paths)}
        self._coming: dict[Path, Future[_Sorted | None]] = {}

    def take(self, header: Header[Any]) -> list[ClassifiedBlock] | None:
        """Return the table's blocks if they were prepared, and start preparing the files that follow."""
        if (place := self._places.get(path := header.sheet.file.path)) is None:
            return None
        started, following = self._coming, self._paths[place + 1 : place + 1 + _FILES_AHEAD]
        self._coming = {coming: started.get(coming) or _threads.submit(self._sort, coming) for coming in following}
        done = started[path].result() if path in started else None
        return done.blocks if done and (done.header, done.look) == (header, _file_signature(path)) else None

    def _sort(self, path: Path) -> _Sorted | None:
        with suppress(OSError, TangledError):
            look = _file_signature(path)
            # A pipe can be read only once.
            if path.is_file() and look[0] <= _MOST_BYTES and (header := self._header_of(path)):
                return _Sorted(look, header, list(sorted_blocks(header)))
        return None


def _file_signature(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_size, status.st_ino, status.st_mtime_ns, status.st_ctime_ns
