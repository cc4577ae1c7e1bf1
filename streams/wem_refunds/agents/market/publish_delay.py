"""Delay publishing while a backlog, a partly received file, or the feeds after a repair are still arriving."""

import time
from collections.abc import Mapping
from typing import NamedTuple

from wem_refunds.journal.entries import Entry, FileEntry, RepairEntry
from wem_refunds.state.journal_state import JournalState

# Publishing waits while a backlog is arriving: rows calculated from half of it would only be restated. The backlog is
# taken as over once the journal has been silent for this long.
_BACKLOG_SILENCE_SECONDS, _SILENCE_SECONDS_OF_A_BUSY_INTAKE = 1, 5
_LONGEST_BACKLOG_WAIT_SECONDS = 120
_QUIET_SECONDS = 0.25


class IntakeCaughtUp(NamedTuple):
    """Everything that was on the feeds at the monotonic time `at` is in the journal, before `journal_ends`."""

    at: float
    journal_ends: Mapping[int, int]


class PublishDelay:
    """Decides whether one journal partition should wait for more entries before it publishes.

    It waits during a backlog, for the rest of a file, and while the feeds are read again after a repair.
    """

    def __init__(self, fold: JournalState, partition: int) -> None:
        # The (market, file) pairs that were incomplete when the feeds were read again after a repair. They need no
        # warning: their missing parts had simply expired, long after they were first read.
        self.read_again: set[tuple[str, str]] = set()
        self._state, self._partition = fold, partition
        self._last_entry = self._waiting_since = self._repaired_at = time.monotonic()
        self._opened_at = dict.fromkeys(fold.open_files, self._last_entry)

    @property
    def quiet(self) -> bool:
        """Whether no entry has arrived for a moment."""
        return time.monotonic() - self._last_entry >= _QUIET_SECONDS

    @property
    def awaits_intake(self) -> bool:
        """Whether a file is partly received, or the feeds are still being read again after a repair."""
        return bool(self._state.open_files or self._state.repaired)

    def add(self, offset: int, entry: Entry) -> None:
        """Apply an entry to the journal state, and note when the entry arrived."""
        self._last_entry = time.monotonic()
        if not self._state.touched:
            self._waiting_since = self._last_entry
        self._state.add(offset, entry)
        if isinstance(entry, FileEntry | RepairEntry):
            self._opened_at = {file: self._opened_at.get(file, self._last_entry) for file in self._state.open_files}
        if isinstance(entry, RepairEntry):
            self._repaired_at = self._last_entry

    def awaits_backlog(self, more_polled: bool, intake_busy: bool) -> bool:
        """Whether to wait for more of a backlog. `more_polled` says that the last poll was full."""
        now, silence = time.monotonic(), _SILENCE_SECONDS_OF_A_BUSY_INTAKE if intake_busy else _BACKLOG_SILENCE_SECONDS
        coming = more_polled or (self._state.more_coming and now - self._last_entry < silence)
        return coming and now - self._waiting_since < _LONGEST_BACKLOG_WAIT_SECONDS

    def give_up(self, drained: IntakeCaughtUp | None, reached: int) -> list[tuple[str, str]]:
        """Return the open files whose missing parts will never come, and end the wait after a repair.

        A file is on the feeds whole before any of it is read. So a file that is still open after intake has caught up
        will stay incomplete. `reached` is the offset up to which the task has read the journal.
        """
        if drained is None or reached < drained.journal_ends.get(self._partition, 0):
            return []
        if self._state.repaired and drained.at > self._repaired_at:
            self._state.repaired = False
            self.read_again |= self._opened_at.keys()
        return [file for file, opened_at in self._opened_at.items() if opened_at < drained.at]
