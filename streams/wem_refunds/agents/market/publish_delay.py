"""When publishing waits for more of the journal: a backlog, the rest of a file, or the feeds after a repair."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from wem_refunds.journal.entries import Entry, FileEntry, RepairEntry
from wem_refunds.state.journal_state import JournalState

# While a backlog is coming in, publishing waits: rows worked out from half of it would only be restated.
_BACKLOG_SILENCE_SECONDS, _SILENCE_SECONDS_OF_A_BUSY_INTAKE = 1, 5
_BACKLOG_PATIENCE_SECONDS = 120
_QUIET_SECONDS = 0.25


class IntakeCaughtUp(NamedTuple):
    """All that was on the feeds at this `time.monotonic()` is in the journal, before these offsets."""

    at: float
    journal_ends: Mapping[int, int]


class PublishDelay:
    """The files in `read_again` came back in a repair. Parts of them had simply expired, long after they were read."""

    def __init__(self, fold: JournalState, partition: int) -> None:
        self.read_again: set[tuple[str, str]] = set()
        self._fold, self._partition = fold, partition
        self._last_entry = self._waiting_since = self._repaired_at = time.monotonic()
        self._opened_at = dict.fromkeys(fold.open_files, self._last_entry)

    @property
    def quiet(self) -> bool:
        return time.monotonic() - self._last_entry >= _QUIET_SECONDS

    @property
    def awaits_intake(self) -> bool:
        return bool(self._fold.open_files or self._fold.repaired)

    def add(self, offset: int, entry: Entry) -> None:
        """Fold an entry, and note when it came."""
        self._last_entry = time.monotonic()
        if not self._fold.touched:
            self._waiting_since = self._last_entry
        self._fold.add(offset, entry)
        if isinstance(entry, FileEntry | RepairEntry):
            self._opened_at = {file: self._opened_at.get(file, self._last_entry) for file in self._fold.open_files}
        if isinstance(entry, RepairEntry):
            self._repaired_at = self._last_entry

    def awaits_backlog(self, more_polled: bool, intake_busy: bool) -> bool:
        now, silence = time.monotonic(), _SILENCE_SECONDS_OF_A_BUSY_INTAKE if intake_busy else _BACKLOG_SILENCE_SECONDS
        coming = more_polled or (self._fold.more_coming and now - self._last_entry < silence)
        return coming and now - self._waiting_since < _BACKLOG_PATIENCE_SECONDS

    def give_up(self, drained: IntakeCaughtUp | None, reached: int) -> list[tuple[str, str]]:
        """A file is on the feeds whole before any of it is read. So once they are drained, the rest will never come."""
        if drained is None or reached < drained.journal_ends.get(self._partition, 0):
            return []
        if self._fold.repaired and drained.at > self._repaired_at:
            self._fold.repaired = False
            self.read_again |= self._opened_at.keys()
        return [file for file, opened_at in self._opened_at.items() if opened_at < drained.at]
