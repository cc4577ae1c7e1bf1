"""A listed folder's URL, and which links lie within it."""

import base64
import re
from dataclasses import dataclass, field
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from wem_refunds.errors import RefundsError

_PORTS = {"http": 80, "https": 443}
# Some servers take a backslash for a slash, drop a name's last dots and spaces, or drop what follows a semicolon.
_UNSAFE_NAME = re.compile(r"[/\\\x00-\x1f\x7f]|^[. ]*(;|$)")


class OutsideError(ValueError):
    """A link may not be followed. The message completes "because"."""


@dataclass(frozen=True)
class Address:
    """The URL of a listed folder, with any login kept separately.

    A "place" is a decoded path within the folder, such as `2024/scada.csv`. A subfolder's place ends in a slash, and
    the folder's own place is "". Every request's URL is built from a place, so text from a server is never sent back
    unchecked.
    """

    url: str
    authorization: str | None = field(default=None, repr=False)

    @classmethod
    def parse(cls, text: str) -> "Address":
        """No error quotes the text, since a mistyped password may be anywhere in it."""
        try:
            parts = urlsplit(text.strip())
            scheme, host, _ = _origin(parts)
            host.encode("idna")
        except ValueError:
            scheme = host = ""
        if scheme not in _PORTS or not host or "@" in parts.path + parts.query + parts.fragment:
            raise RefundsError(
                "--watch needs a folder, or a URL such as https://HOST/FOLDER/. "
                "In a password or a path, write @ as %40, / as %2F, ? as %3F and # as %23"
            )
        names = [_decoded(name) for name in parts.path.split("/") if name]
        if parts.query or parts.fragment or not all(map(_is_safe, names)):
            raise RefundsError("--watch needs the plain URL of a folder, with no ?, # or .. in it")
        url = f"{scheme}://{parts.netloc.rpartition('@')[2].lower()}/" + "".join(f"{_encoded(part)}/" for part in names)
        if parts.username is None:
            return cls(url)
        login = _decoded(f"{parts.username}:{parts.password or ''}").encode("utf-8", "surrogateescape")
        return cls(url, f"Basic {base64.b64encode(login).decode()}")

    def url_of(self, place: str) -> str:
        return self.url + _encoded(place)

    def place_of(self, link: str, page: str) -> str:
        """Where a link or a redirect leads from the place `page`."""
        base = urlsplit(self.url)
        try:
            target = urlsplit(urljoin(self.url_of(page), link.strip()))
            elsewhere = _origin(target) != _origin(base)
        except ValueError:
            raise OutsideError("it is no URL") from None
        if elsewhere:
            raise OutsideError("it has another host, port or scheme")
        if target.query or target.username is not None:
            raise OutsideError("it has a query or a login")
        folder, names = (list(map(_decoded, url.path.split("/")[1:])) for url in (base, target))
        top, rest = names[: len(folder) - 1], names[len(folder) - 1 :]
        if top != folder[:-1] or not all(map(_is_safe, rest[:-1] if rest[-1:] == [""] else rest)):
            raise OutsideError("it leads out of the folder")
        return "/".join(rest)

    def is_navigation(self, link: str, page: str) -> bool:
        """Whether a link leads to the page itself, as a column's heading does, or to a folder above."""
        try:
            here = urlsplit(self.url_of(page))
            target = urlsplit(urljoin(here.geturl(), link.strip()))
            above = _decoded(target.path).rstrip("/") + "/"
            return _origin(target) == _origin(here) and _decoded(here.path).startswith(above)
        except ValueError:
            return False


def without_secrets(link: str) -> str:
    return re.split("[?#]", re.sub(r"//.*@", "//", link, flags=re.DOTALL))[0][:200]


def _origin(parts: SplitResult) -> tuple[str, str, int | None]:
    return parts.scheme, parts.hostname or "", _PORTS.get(parts.scheme) if parts.port is None else parts.port


def _decoded(text: str) -> str:
    return unquote(text, errors="surrogateescape")


def _encoded(place: str) -> str:
    return quote(place, errors="surrogateescape")


def _is_safe(name: str) -> bool:
    """A proxy and the server behind it may each decode a name."""
    for _ in range(4):
        if _UNSAFE_NAME.search(name):
            return False
        if name == (name := _decoded(name)):
            return True
    return False
