"""Open a text file in the encoding that its first bytes show."""

import codecs
import io
from pathlib import Path
from typing import BinaryIO, TextIO

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UTF_8 = "utf-8-sig"
_TELLING_BYTES = 64
# When a workbook is turned into CSV, this stands for a formula with no stored value, which is not a blank.
UNCALCULATED = "#UNCALCULATED!"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("windows-1252", _as_windows_1252)


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        return _encoding_shown(file.read(_TELLING_BYTES))


def _encoding_shown(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 with no mark shows as a zero in every other byte.
    for zeros, others, encoding in ((start[1::2], start[::2], "utf-16-le"), (start[::2], start[1::2], "utf-16-be")):
        if len(start) > 3 and not any(zeros) and all(others):
            return encoding
    return UTF_8


def open_text(path: Path) -> TextIO:
    """Bytes that are not UTF-8 are read as Windows-1252. Every kind of line end becomes a newline."""
    return _as_text(path.open("rb"), encoding_of(path))


def read_text(path: Path) -> str:
    """As `open_text`, but the file is opened only once, so it may be a pipe."""
    content = path.read_bytes()
    return _as_text(io.BytesIO(content), _encoding_shown(content[:_TELLING_BYTES])).read()


def _as_text(stream: BinaryIO, encoding: str) -> TextIO:
    return io.TextIOWrapper(stream, encoding, "windows-1252" if encoding == UTF_8 else "replace")
