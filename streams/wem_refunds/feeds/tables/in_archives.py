"""Find each table in a file, workbook or archive, for commands that read only tables, such as `diff`."""

from collections.abc import Callable, Iterator
from pathlib import Path

from wem_refunds.data_warnings.codes import Code
from wem_refunds.errors import UnknownFormatError, UnreadableFileError
from wem_refunds.feeds.io.unpack import unpack
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Header, Meaning, first_rows
from wem_refunds.feeds.tables.sheet import Row, Sheet

Tops = list[tuple[Sheet, list[Row]]]


def headers_of(
    path: Path, name: str, find: Callable[[Tops], Header[Meaning]], report: Report
) -> Iterator[Header[Meaning]]:
    """Yield the header of each table in a file. Read each table before asking for the next, which may replace it."""
    unknown: list[UnknownFormatError] = []
    found = False
    for file in unpack(path, name, Limits(), report):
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
