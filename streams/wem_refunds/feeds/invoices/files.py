"""Which files of a folder and sheets of a workbook hold figures, and which are left unread."""

import zipfile
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

from wem_refunds.engine.tables import TABLES, Table
from wem_refunds.errors import UnknownFormatError
from wem_refunds.feeds.invoices.layout import header_of
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Header
from wem_refunds.feeds.unpack import unpack
from wem_refunds.warnings.codes import Code

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
_BESIDE_THE_TABLES = {"warnings.csv": "warnings", "rejected.csv": "rejected input"}


def tables_in(folder: Path) -> list[Path]:
    choices = ([folder / f"{name}{ending}" for ending in _ENDINGS] for name in TABLES)
    return [found[0] for paths in choices if (found := [path for path in paths if path.exists()])]


def account_for_the_rest(folder: Path, whole: bool, report: Report) -> Iterator[str]:
    """Warns of each file that was not read. Gives notes on those that we wrote beside the tables."""
    read = tables_in(folder)
    # We write a whole folder's other formats from its CSV files.
    copies = {f"{name}{ending}" for name in TABLES for ending in _ENDINGS} if whole else set()
    for path in sorted(folder.iterdir()):
        if path.name in _BESIDE_THE_TABLES and path.is_file():
            with path.open("rb") as file:
                if file.readline() and file.readline():
                    yield f"{folder} was written with {_BESIDE_THE_TABLES[path.name]}: see {path}"
        elif path not in read and path.name not in copies and not path.name.startswith((".", "~$")):
            what = "only one file named for each table is read from a folder. To compare another, give it by name"
            report.warn(Code.IGNORED_FILE, what, str(path))


def headers_of(path: Path, name: str, given: Collection[str], report: Report) -> Iterator[Header[Table]]:
    """The header of each table in a file. Read each before the next."""
    unknown: list[UnknownFormatError] = []
    found = False
    for file in unpack(path, name, Limits()):
        try:
            header = header_of(file, Path(name).name, given)
        except UnknownFormatError as error:
            unknown.append(error)
            continue
        found = True
        yield header
    if unknown and not found:
        raise unknown[0]
    for other in unknown:
        report.warn(Code.IGNORED_FILE, "no table of figures was found here, so nothing was compared", other.source)
    for title in _hidden_sheets(path):
        report.warn(Code.IGNORED_FILE, "a hidden sheet is not compared", f"{name} sheet {title}")


def _hidden_sheets(path: Path) -> list[str]:
    """Only after `unpack` has checked the workbook's size."""
    with suppress(KeyError, zipfile.BadZipFile, ElementTree.ParseError):
        if path.is_file():
            with zipfile.ZipFile(path) as book:
                sheets = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
            return [sheet.get("name", "") for sheet in sheets if sheet.get("state", "visible") != "visible"]
    return []
