"""Parse the links out of a web server's HTML folder listing."""

import codecs
import re
from html.parser import HTMLParser
from typing import NamedTuple

_TIME = re.compile(r"\d:\d\d")


class Link(NamedTuple):
    """A link in a listing. `details` is the rest of the link's row if that has a time in it, or else empty.

    The details are only compared with an earlier poll's, so their format does not matter.
    """

    target: str
    details: str


def links_in(page: bytes, charset: str | None) -> list[Link]:
    parser = _Rows()
    # The parser raises for a marked section that it does not know. Closing it can take quadratic time on cut tags.
    parser.feed(_text_of(page, charset).replace("<![", "<!"))
    parser.end_row()
    return parser.links


def _text_of(page: bytes, charset: str | None) -> str:
    """Apache says ISO-8859-1 whatever its names are in, and so UTF-8 is tried first."""
    if page.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return page.decode("utf-16", "replace")
    try:
        return page.decode()
    except UnicodeError:
        try:
            return page.decode(charset or "cp1252", "replace")
        except (LookupError, UnicodeError):
            return page.decode("cp1252", "replace")


class _Rows(HTMLParser):
    """IIS ends a row with <br>, a table with <tr>, a list with <li>, and nginx with a new line in <pre>."""

    def __init__(self) -> None:
        super().__init__()
        self.links: list[Link] = []
        self._targets: list[str] = []
        self._texts: list[str] = []
        self._in_link = self._in_pre = False

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("br", "tr", "li", "hr", "pre"):
            self.end_row()
        self._in_pre |= tag == "pre"
        if tag == "a" and (target := dict(attrs).get("href")):
            self._targets.append(target)
            self._in_link = True

    def handle_endtag(self, tag: str) -> None:
        self._in_link &= tag != "a"
        self._in_pre &= tag != "pre"
        if tag in ("tr", "li", "pre"):
            self.end_row()

    def handle_data(self, data: str) -> None:
        if not self._in_link:
            for number, line in enumerate(data.split("\n") if self._in_pre else [data]):
                if number:
                    self.end_row()
                self._texts.append(line)

    def end_row(self) -> None:
        details = " ".join(" ".join(self._texts).split())
        # With several files in it, this is no row of a listing, and says nothing of any one of them.
        telling = _TIME.search(details) and len(set(self._targets)) == 1
        self.links += (Link(target, details if telling else "") for target in self._targets)
        self._targets, self._texts = [], []
