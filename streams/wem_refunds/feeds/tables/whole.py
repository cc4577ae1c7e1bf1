"""A table of which every row is needed: one bad row refuses the file."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

from wem_refunds.errors import BadValueError, RefundsError, UnreadableFileError
from wem_refunds.feeds.limits import Limits
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.header import Format, find_header, first_rows
from wem_refunds.feeds.tables.records import Table
from wem_refunds.feeds.unpack import unpack

Row = TypeVar("Row")


def read_whole_table(
    report: Report,
    options: FileOptions,
    required: tuple[str, ...],
    optional: tuple[str, ...],
    convert: Callable[[dict[str, Any]], Row],
) -> Iterator[Row]:
    """`report` names a file with an `interval` column and these numbers. `convert` gets each row's filled cells."""
    form = Format("a table of intervals", None, ("interval", *required), optional, required + optional, ("interval",))
    try:
        for file in unpack(Path(report.name), report.name, Limits()):
            tops = first_rows(file, Limits())
            if not all(rows for _, rows in tops):
                raise UnreadableFileError(file.name, "it is empty")
            for record in Table(find_header(tops, [form]), options, report).records():
                try:
                    numbers = {name: record.whole().number(name) for name in form.numbers}
                    cells = {name: float(number) for name, number in numbers.items() if number is not None}
                    row = convert({"interval": record.stamp("interval"), **cells})
                except (BadValueError, RefundsError) as error:
                    raise UnreadableFileError(record.source, str(error)) from None
                yield row
    except OSError as error:
        raise UnreadableFileError(report.name, error.strerror or str(error)) from None
