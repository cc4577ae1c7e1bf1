"""Move a replica's old days from memory to disk, and keep the files that hold them compact."""

import logging
import os
import tempfile
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from wem_refunds.engine.market import Market
from wem_refunds.engine.store.days import Cell
from wem_refunds.engine.store.documents import UNDATED
from wem_refunds.engine.store.facts import Facts
from wem_refunds.kafka.errors import StaleStateError
from wem_refunds.state.memory import release_freed_memory
from wem_refunds.state.snapshots.codecs import TOTALS, Cells, days_of
from wem_refunds.state.snapshots.folder import Folder
from wem_refunds.state.snapshots.pages import Codec, Pack, StoredPage, recent

log = logging.getLogger(__name__)
# Today's facts are replaced with every batch. Writing only in bulk leaves few pages that nobody needs.
UNWRITTEN_BYTES = 4 << 20
PACK_BYTES = 64 << 20

Placed = dict[Cell[Any], tuple[int, Codec]]


class SnapshotValidity:
    """Whether the data on disk can still be trusted. Any thread that finds a fault calls `condemn`."""

    def __init__(self, folder: Folder | None, may_delete: bool) -> None:
        self.fault: str | None = None
        self.folder, self._may_delete = folder, may_delete

    def condemn(self, fault: str, pack: Path | None = None) -> None:
        if self.fault is None:
            self.fault = fault
            if self._may_delete:
                log.warning("%s, so the journal is read from its start", fault)
            if self.folder:
                self.folder.refuse(pack, self._may_delete)

    def require_sound(self) -> None:
        if self.fault:
            raise StaleStateError(self.fault)


class DayStore:
    """Where one replica and its copies keep the days that are not in memory.

    With no `folder`, or an unwritable one, days go to a temporary file. That file has no name, so it disappears however
    the process ends.
    """

    def __init__(self, folder: Folder | None = None, read_only: bool = False) -> None:
        self.folder = None if read_only else folder
        self.verdict, self.lock = SnapshotValidity(folder, not read_only), threading.RLock()
        self._open: dict[bool, Pack] = {}
        self._complaints: set[str] = set()

    def attach(self, folder: Folder | None) -> None:
        """Give a folder to a store that has none. The days move there at the next save."""
        self.folder = self.verdict.folder = self.folder or folder

    def shed(self, facts: Iterable[Facts], markets: Iterable[Market]) -> None:
        """Move days out of memory, if there are enough to be worth it."""
        markets = list(markets)
        with self.lock:
            unwritten = {
                cell: (day, codec)
                for cells, codec in _cells_with_codecs(facts, [market.summed_days() for market in markets])
                for day, cell in cells.items()
                if cell.page is None and day != UNDATED
            }
            if sum(codec.weigh(cell.value) for cell, (_, codec) in unwritten.items()) <= UNWRITTEN_BYTES:
                return
            for market in markets:
                market.forget_old_months()
            for lasting in (True, False) if self.folder else (False,):
                try:
                    self._write(unwritten, lasting)
                    release_freed_memory()
                    return
                except OSError as error:
                    place = self.folder.path if self.folder and lasting else "a temporary file"
                    outcome = "go to a temporary file" if lasting else "stay in memory"
                    self.complain(f"cannot write to {place}: {error.strerror}. Old days {outcome}")

    def settle(self, facts: Iterable[Facts], totals: Iterable[Cells]) -> None:
        """Put every day on a page in the folder. Move pages out of any pack that is deleted, small or mostly unused."""
        placed = {
            cell: (day, codec) for cells, codec in _cells_with_codecs(facts, totals) for day, cell in cells.items()
        }
        pages = {cell: cell.page for cell in placed if isinstance(cell.page, StoredPage)}
        used = Counter[Pack]()
        for page in pages.values():
            used[page.pack] += page.length
        if (last := self._open.get(True)) and not last.is_in_place:
            del self._open[True]
        kept = {
            pack
            for pack, size in used.items()
            if pack is self._open.get(True) or (pack.is_in_place and size >= max(pack.size / 2, PACK_BYTES / 8))
        }
        for cell, page in pages.items():
            if page.pack not in kept:
                cell.page = self._add(page.pack.content_of(page), page.codec, lasting=True)
                recent.forget(page)
        self._write(placed, lasting=True)

    def complain(self, complaint: str) -> None:
        if complaint not in self._complaints:
            self._complaints.add(complaint)
            log.warning("%s", complaint)

    def _write(self, placed: Placed, lasting: bool) -> None:
        """Write the newest days last, so that they stay cached longest. Undated facts always stay in memory."""
        unwritten = [(cell, *rest) for cell, rest in placed.items() if cell.page is None]
        for cell, day, codec in sorted(unwritten, key=lambda item: item[1]):
            cell.page = page = self._add(codec.encode(cell.value), codec, lasting)
            # Cache only arrays: many small objects among long-lived ones would fragment the memory for good.
            if isinstance(cell.value, np.ndarray):
                recent.add(page, cell.value)
            if day != UNDATED:
                cell.value = None

    def _add(self, content: bytes, codec: Codec, lasting: bool) -> StoredPage:
        if lasting not in self._open or self._open[lasting].size >= PACK_BYTES:
            descriptor, path = self.folder.new_pack() if self.folder and lasting else (_temporary_file(), None)
            self._open[lasting] = Pack(descriptor, path, self.verdict.condemn)
        return self._open[lasting].add(content, codec)


def _cells_with_codecs(facts: Iterable[Facts], totals: Iterable[Cells]) -> Iterator[tuple[Cells, Codec]]:
    yield from ((days.cells, codec) for own in facts for _, days, codec in days_of(own))
    yield from ((own, TOTALS) for own in totals)


def _temporary_file() -> int:
    with tempfile.TemporaryFile(prefix="wem-refunds-") as file:
        return os.dup(file.fileno())
