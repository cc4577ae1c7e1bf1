"""The tables in a workbook or an archive, for readers that take nothing but tables."""

import zipfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from wem_refunds.errors import UnknownFormatError, UnreadableFileError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Header, Meaning, first_rows
from wem_refunds.feeds.tables.sheet import Row, Sheet
from wem_refunds.feeds.unpack import unpack
from wem_refunds.warnings.codes import Code

Tops = list[tuple[Sheet, list[Row]]]


def headers_of(
    path: Path, name: str, find: Callable[[Tops], Header[Meaning]], report: Report
) -> Iterator[Header[Meaning]]:
    """The header of each table in a file. Read each before the next."""
    unknown: list[UnknownFormatError] = []
    found = False
    for file in unpack(path, name, Limits()):
        tops = first_rows(file, Limits())
        if not all(rows for _, rows in tops):
            raise UnreadableFileError(file.name, "it is empty")
        try:
            header = find(tops)
        except UnknownFormatError as error:
            unknown.append(error)
            continue
        found = True
        yield header
    if unknown and not found:
        raise unknown[0]
    for other in unknown:
        report.warn(Code.IGNORED_FILE, "passed over, because it has no table that this command reads", other.source)
    for title in _hidden_sheets(path):
        report.warn(Code.IGNORED_FILE, "passed over, because it is hidden", f"{name} sheet {title}")


def _hidden_sheets(path: Path) -> list[str]:
    """Only after `unpack` has checked the workbook's size."""
    with suppress(KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        if path.is_file():
            with zipfile.ZipFile(path) as book:
                sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            return [sheet.get("name", "") for sheet in sheets if sheet.get("state", "visible") != "visible"]
    return []
