"""Read a calculator's table of numbers by interval. Every row is needed, so one bad row refuses the file."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from wem_refunds.errors import BadValueError, RefundsError, UnreadableFileError
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format, find_header
from wem_refunds.feeds.tables.in_archives import headers_of
from wem_refunds.feeds.tables.records import Table

Row = TypeVar("Row")


def read_whole_table(
    report: Report,
    options: FileOptions,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    convert: Callable[[dict[str, Any]], Row],
) -> Iterator[Row]:
    """Yield what `convert` makes of each row's filled cells, in the file that `report` names.

    The file has an `interval` column. `required` and `optional` are its columns of numbers.
    """
    form = Format("a table of intervals", None, ("interval", *required), optional, required + optional, ("interval",))
    try:
        for header in headers_of(Path(report.name), report.name, lambda tops: find_header(tops, [form]), report):
            table = Table(header, options, report)
            table.warn_of_other_columns("are not inputs")
            for record in table.records():
                try:
                    numbers = {name: record.whole().number(name) for name in form.numbers}
                    cells = {name: float(number) for name, number in numbers.items() if number is not None}
                    row = convert({"interval": record.stamp("interval"), **cells})
                except (BadValueError, RefundsError) as error:
                    raise UnreadableFileError(record.source, str(error)) from None
                yield row
    except OSError as error:
        raise UnreadableFileError(report.name, error.strerror or str(error)) from None
