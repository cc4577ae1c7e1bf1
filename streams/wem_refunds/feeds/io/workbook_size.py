"""A check that a workbook's XML will fit in memory: a few kilobytes can unpack to millions of elements."""

from contextlib import suppress
from typing import IO
from xml.parsers import expat
from zipfile import ZipFile

from wem_refunds.errors import UnreadableFileError

_ALWAYS_SAFE_BYTES = 1 << 20
_NEVER_LOADED = ("xl/calcChain", "xl/pivotCache/", "xl/externalLinks/", "xl/media/")
# openpyxl frees the contents of these elements once it has read them, and keeps all others in memory.
_STREAMED = ("row", "si")
_MAX_STREAMED, _MAX_HELD = 1_100_000, 250_000


def check_size(file: IO[bytes], name: str) -> None:
    with ZipFile(file) as archive:
        for member in archive.infolist():
            if member.file_size > _ALWAYS_SAFE_BYTES and not member.filename.startswith(_NEVER_LOADED):
                with archive.open(member) as part, suppress(expat.ExpatError):
                    _Count(name, member.filename).parse(part)


class _Count:
    def __init__(self, name: str, part_name: str) -> None:
        self._name, self._part_name = name, part_name
        self._held = self._held_before = self._streamed = 0

    def parse(self, part: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.StartDoctypeDeclHandler = self._refuse
        while block := part.read(_ALWAYS_SAFE_BYTES):
            parser.Parse(block)

    def _start(self, tag: str, _: object) -> None:
        if tag.rpartition(":")[2] in _STREAMED:
            self._streamed, self._held_before = self._streamed + 1, self._held
        self._held += 1
        if self._held > _MAX_HELD or self._streamed > _MAX_STREAMED:
            self._refuse()

    def _end(self, tag: str) -> None:
        if tag.rpartition(":")[2] in _STREAMED:
            self._held = self._held_before

    def _refuse(self, *_: object) -> None:
        raise UnreadableFileError(self._name, f"its part {self._part_name} is too large to load. Save it as CSV")
