"""Remember each listed file's digest, ETag and date, so that the server gets as few requests as is safe."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from wem_refunds.connectors.source.listing.client import Validators
from wem_refunds.connectors.source.state_file import read_state_file, write_state_file

# A listing gives times to the minute, so a file may change again and look the same.
_DETAILS_STEP_SECONDS = 120
_RECHECK_SECONDS = 3_600
# Trust a date without an ETag only this long: a file that is replaced by an older one is "not modified since".
_DATE_ALONE_SECONDS = 86_400


class Version(NamedTuple):
    digest: str
    validators: Validators
    fetched_at: float


@dataclass
class _Row:
    details: str
    since: float
    checked_at: float = 0


class Versions:
    def __init__(self, path: Path, folder_url: str, clock: Callable[[], float] = time.time) -> None:
        self._path, self._folder_url, self._clock = path, folder_url, clock
        self._versions: dict[str, Version] = {}
        self._saved: dict[str, Version] = {}
        self._rows: dict[str, _Row] = {}

    def load(self, is_sent: Callable[[str, str], bool]) -> None:
        """Load the saved versions of the files that were sent. Any other file is fetched again."""
        url, self._saved = read_state_file(self._path, tuple[str, dict[str, Version]]) or ("", {})
        if url == self._folder_url:
            self._versions = {name: saved for name, saved in self._saved.items() if is_sent(name, saved.digest)}

    def save(self) -> None:
        # JSON cannot hold a name that is not valid text. Such a file is fetched again after a restart.
        worth_it = {
            name: version for name, version in self._versions.items() if any(version.validators) and name.isprintable()
        }
        if worth_it != self._saved:
            write_state_file(self._path, (self._folder_url, worth_it))
            self._saved = worth_it

    def due(self, listed: Mapping[str, str]) -> list[str]:
        """The files to ask about, given each one's details in the listing."""
        now, rows = self._clock(), self._rows
        self._versions = {name: version for name, version in self._versions.items() if name in listed}
        self._rows = {name: rows.get(name) or _Row(details, now) for name, details in listed.items()}
        for name, details in listed.items():
            if self._rows[name].details != details:
                self._rows[name] = _Row(details, now)
                if known := self._versions.get(name):
                    self._versions[name] = known._replace(validators=Validators())
        return [
            name
            for name, row in self._rows.items()
            if not row.details
            or row.checked_at < row.since + _DETAILS_STEP_SECONDS
            or not 0 <= now - row.checked_at < _RECHECK_SECONDS
        ]

    def validators(self, name: str) -> Validators:
        known = self._versions.get(name)
        if known and (known.validators.etag or self._clock() - known.fetched_at < _DATE_ALONE_SECONDS):
            return known.validators
        return Validators()

    def has(self, name: str, digest: str) -> bool:
        return name in self._versions and self._versions[name].digest == digest

    def unchanged(self, name: str) -> None:
        self._rows[name].checked_at = self._clock()

    def dealt_with(self, name: str, digest: str, validators: Validators) -> None:
        self._versions[name] = Version(digest, validators, self._clock())
