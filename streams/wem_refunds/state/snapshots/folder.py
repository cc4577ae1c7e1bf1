"""The files in one journal partition's snapshot folder: the snapshot, replaced atomically, and the packs it names.

Any number of processes may share the folder. Each appends only to packs that it created, and holds a shared lock on the
packs that it uses.
"""

import fcntl
import os
import secrets
from collections.abc import Collection
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from urllib.parse import quote

import msgspec
import numpy as np
import polars as pl

_MAGIC = b"WEMS"
_DIGEST_BYTES = 32
PACK, _DRAFT = ".days", ".draft"
# The digests of snapshots that failed a check, in case their files could not be deleted.
_refused: set[bytes] = set()


class UnusableError(Exception):
    """A snapshot cannot be used. The message says why."""


class Folder:
    def __init__(self, state_dir: Path, topic: str, partition: int) -> None:
        self.path = state_dir / f"{quote(topic, safe='')}-{partition}"
        self._snapshot = self.path / "snapshot"
        self._digest = b""

    def read(self) -> bytes:
        """The snapshot's content, if it is whole, and this release wrote it."""
        self._require_same_user()
        with os.fdopen(_opened(self._snapshot), "rb") as file:
            magic, release, digest, content = *map(file.read, (len(_MAGIC), _DIGEST_BYTES, _DIGEST_BYTES)), file.read()
        if magic != _MAGIC or digest != sha256(release + content).digest():
            raise UnusableError("it is damaged")
        if release != release_digest():
            raise UnusableError("another release wrote it")
        if digest in _refused:
            raise UnusableError("it was found wanting earlier")
        self._digest = digest
        return content

    def write(self, content: bytes, packs: Collection[Path]) -> None:
        """Replace the snapshot, without fsync: checksums catch a power cut's damage, and the journal has the data."""
        digest = sha256(release_digest() + content).digest()
        descriptor, draft = self._create(_DRAFT)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.writelines([_MAGIC, release_digest(), digest, content])
                file.flush()
                draft.replace(self._snapshot)
        finally:
            draft.unlink(missing_ok=True)
        self._digest = digest
        _refused.discard(digest)
        self.tidy(packs)

    def refuse(self, pack: Path | None, delete: bool) -> None:
        """Never use again the snapshot that was last read or written."""
        _refused.add(self._digest)
        for path in filter(None, (self._snapshot, pack)) if delete else ():
            with suppress(OSError):
                path.unlink()

    def new_pack(self) -> tuple[int, Path]:
        return self._create(PACK)

    def open_pack(self, name: str) -> tuple[int, Path]:
        path = self.path / Path(name).name
        return _locked(_opened(path)), path

    def tidy(self, wanted: Collection[Path]) -> None:
        """Delete the packs that are not `wanted`, and any draft that a killed worker left, unless they are in use."""
        for path in {*self.path.glob(f"*{PACK}"), *self.path.glob(f"*{_DRAFT}")}.difference(wanted):
            with suppress(OSError), os.fdopen(_opened(path), "rb") as file:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()

    def _create(self, suffix: str) -> tuple[int, Path]:
        self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
        self.path.mkdir(0o700, exist_ok=True)
        self._require_same_user()
        self.path.chmod(0o700)
        path = self.path / f"{secrets.token_hex(8)}{suffix}"
        return _locked(os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600)), path

    def _require_same_user(self) -> None:
        """Whoever can write a snapshot can choose the results."""
        if self.path.stat().st_uid != os.geteuid():
            raise PermissionError(0, "the folder is another user's")


def _opened(path: Path) -> int:
    return os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK)


def _locked(descriptor: int) -> int:
    # With no lock, the worst is that another worker deletes the file.
    with suppress(OSError):
        fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    return descriptor


@cache
def release_digest() -> bytes:
    """A digest of the source code. A snapshot holds what the code calculated, and a version bump can be forgotten."""
    root = Path(__file__).parents[2]
    digest = sha256(f"{np.__version__} {pl.__version__} {msgspec.__version__}".encode())
    for path in sorted(root.rglob("*.py")) or sorted(root.rglob("*.pyc")):
        digest.update(sha256(path.read_bytes()).digest())
    return digest.digest()
