"""The settings for a schema registry: its URL, login and certificate authority."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote

from wem_refunds.errors import RefundsError

# Turns what follows the frame into JSON, or raises `BadValueError`.
PayloadReader = Callable[[bytes], bytes]
_URL = re.compile(r"(?P<scheme>https?://)(?:(?P<login>.*)@)?(?P<place>[^@\s/][^@\s]*)", re.DOTALL)


class RegistryAwayError(RefundsError):
    """The schema registry is unavailable, or gave no definite answer. The input must wait, and is not rejected."""


@dataclass(frozen=True, repr=False)
class RegistrySettings:
    url: str
    username: str | None = None
    password: str | None = None
    ca: Path | None = None
    # The URL without a login, which is safe to show.
    address: str = field(init=False)

    def __post_init__(self) -> None:
        parts = _URL.fullmatch(self.url)
        if not parts:
            raise RefundsError("--schema-registry takes a URL that starts with http:// or https://")
        object.__setattr__(self, "address", parts["scheme"] + parts["place"])
        if bool(self.username) != bool(self.password):
            raise RefundsError("a login to the schema registry needs both --schema-registry-username and a password")
        if self.username and self._login_in_url:
            raise RefundsError("give the schema registry's login in its URL or as options, not both")
        if self._login_in_url and ":" not in self._login_in_url:
            raise RefundsError("a login in the --schema-registry URL takes the form USER:PASSWORD@")

    def __repr__(self) -> str:
        return f"RegistrySettings({self.address!r})"

    @property
    def login(self) -> str:
        """`user:password`, or nothing."""
        return f"{self.username}:{self.password}" if self.username else unquote(self._login_in_url)

    @property
    def secrets(self) -> list[str]:
        forms = {login.partition(":")[2] for login in (self.login, self._login_in_url)}
        return sorted(filter(None, forms))

    @property
    def _login_in_url(self) -> str:
        return self.url.partition("://")[2].rpartition("@")[0]
