"""Access tokens, and the file that lists them. The file holds each token's hash, and never the token."""

import fcntl
import hashlib
import os
import re
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import mkstemp
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.events import clean_code
from wem_refunds.feeds.io.text import read_text
from wem_refunds.rules.time import WA_TIME

_PREFIX = "wemr_"
LIKE_A_TOKEN = re.compile(rf"{_PREFIX}[\w-]+")
Moment = Annotated[datetime, Meta(tz=True)]


class Token(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """A token's record in the file. With no `markets`, the token is good for every market.

    `role` is stored so that a record which has lost its `participant` counts as damaged, and not as an operator's.
    """

    id: Annotated[str, Meta(pattern="^[0-9a-f]{8}$")]
    sha256: Annotated[str, Meta(pattern="^[0-9a-f]{64}$")]
    role: Literal["operator", "participant"]
    participant: str | None = None
    markets: tuple[str, ...] = ()
    note: str = ""
    created: Moment
    expires: Moment | None = None
    revoked: Moment | None = None

    def __post_init__(self) -> None:
        if (self.role == "participant") != (self.participant is not None):
            raise ValueError("a participant's token must name one, and an operator's must not")
        if self.markets and self.role == "operator":
            raise ValueError("an operator's token is for every market")
        if any(code is not None and code != clean_code(code) for code in (self.participant, *self.markets)):
            raise ValueError("codes must be in upper case")

    @property
    def holder(self) -> str:
        """The participant's code, or "operator". Codes are in upper case, so no participant can pass for that."""
        return self.participant or self.role

    @property
    def state(self) -> Literal["valid", "expired", "revoked"]:
        return "revoked" if self.revoked else "expired" if self.expires and self.expires <= now() else "valid"


class _Contents(Struct, forbid_unknown_fields=True):
    format: Literal[1]
    tokens: list[Token]

    def __post_init__(self) -> None:
        if (
            not len(self.tokens)
            == len({token.id for token in self.tokens})
            == len({token.sha256 for token in self.tokens})
        ):
            raise ValueError("a token is listed twice")


def now() -> datetime:
    return datetime.now(WA_TIME).replace(microsecond=0)


def digest_of(secret: bytes) -> str:
    """A token has 256 random bits, so a slow hash would add nothing."""
    return hashlib.sha256(secret).hexdigest()


def new_token(
    participant: str | None, expires: datetime | None = None, note: str = "", markets: tuple[str, ...] = ()
) -> tuple[str, Token]:
    """A new secret, which contains its id, and its record. With no participant, the token is an operator's."""
    name = secrets.token_hex(4)
    secret = f"{_PREFIX}{name}_{secrets.token_urlsafe(32)}"
    return secret, Token(
        id=name,
        sha256=digest_of(secret.encode()),
        role="operator" if participant is None else "participant",
        participant=participant,
        markets=markets,
        note=note,
        created=now(),
        expires=expires,
    )


class TokenFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._last: tuple[str | None, list[Token]] = (None, [])

    def read(self) -> list[Token]:
        """Read the tokens from disk every time, since a file's time and size can stay the same over a change."""
        try:
            # Reading a pipe would wait for ever.
            if self.path.exists() and not self.path.is_file():
                raise UnreadableFileError(str(self.path), "it is not a file")
            text = read_text(self.path)
            if text != self._last[0]:
                self._last = text, msgspec.json.decode(text, type=_Contents).tokens
        except OSError as error:
            way_out = ". `wem-refunds token` makes it" * isinstance(error, FileNotFoundError)
            raise UnreadableFileError(str(self.path), f"{error.strerror}{way_out}") from None
        except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
            reason = f"it is damaged, or is no file of tokens ({error}). Restore it, or remove it and issue new tokens"
            raise UnreadableFileError(str(self.path), reason) from None
        return list(self._last[1])

    @contextmanager
    def changing(self, create: bool = False) -> Iterator[list[Token]]:
        """Yield the tokens to be changed in place, and then save them. A lock makes other writers wait."""
        target = self.path.resolve()
        try:
            # The folder is what is locked, because the file is replaced.
            folder = os.open(target.parent, os.O_RDONLY | os.O_DIRECTORY)
            try:
                fcntl.flock(folder, fcntl.LOCK_EX)
                tokens = [] if create and not target.exists() else self.read()
                yield tokens
                _replace(target, msgspec.json.format(msgspec.json.encode(_Contents(1, tokens))) + b"\n")
                os.fsync(folder)
            finally:
                os.close(folder)
        except OSError as error:
            raise RefundsError(f"{self.path} cannot be written: {error.strerror}") from None


def _replace(target: Path, text: bytes) -> None:
    """Replace the file atomically, keeping its permissions. A new file can be read only by its owner."""
    descriptor, name = mkstemp(prefix=f".{target.name}.", dir=target.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            # This must not take the file away from a server that runs as another user.
            with suppress(FileNotFoundError, PermissionError):
                old = target.stat()
                os.fchmod(descriptor, stat.S_IMODE(old.st_mode))
                os.fchown(descriptor, old.st_uid if os.geteuid() == 0 else -1, old.st_gid)
            file.write(text)
            file.flush()
            os.fsync(descriptor)
        Path(name).replace(target)
    finally:
        Path(name).unlink(missing_ok=True)
