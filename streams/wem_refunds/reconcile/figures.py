"""Load one side of `diff`, from this product's result files or from someone else's figures."""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import polars as pl

from wem_refunds.engine.restate import gathered
from wem_refunds.engine.tables import TABLES, Frames, Table
from wem_refunds.errors import RefundsError, UnreadableFileError
from wem_refunds.feeds.io.unpack import scratch_file
from wem_refunds.feeds.options import FileOptions
from wem_refunds.feeds.report import Report
from wem_refunds.feeds.tables.in_archives import headers_of
from wem_refunds.reconcile.diff import Figures, Likeness
from wem_refunds.reconcile.figure_cells import as_text, comparable
from wem_refunds.reconcile.invoices.files import account_for_the_rest, tables_in
from wem_refunds.reconcile.invoices.layout import header_of
from wem_refunds.reconcile.invoices.table import InvoiceTable


def figures_of(pieces: Iterable[Frames]) -> Figures:
    frames = gathered(pieces)
    return Figures({t: comparable(as_text(frames.get(t, t.empty())), t, t.name) for t in TABLES.values()}, whole=True)


def read_figures(path: Path, options: FileOptions) -> Figures:
    """A folder of tables, or one file. Only a folder with every table and column is taken as whole."""
    return FigureFiles(path, options, {}).figures(())


def codes_in(frames: Mapping[Table, pl.DataFrame]) -> set[str]:
    return {code for table, frame in frames.items() for name in table.key[2:] for code in frame[name].unique()}


class FigureFiles:
    """The file or folder of one side of a comparison.

    `given` has the values of key columns, such as `--month`, to use where a table lacks the column.
    """

    def __init__(self, path: Path, options: FileOptions, given: Mapping[str, str]) -> None:
        if not path.exists():
            raise RefundsError(f"{path} does not exist. To compare versions, give --broker")
        self._path, self._options, self._given, self._report = path, options, given, Report(str(path))
        self._ours: Frames = {}
        self._theirs: list[InvoiceTable] = []
        for file in tables_in(path) if path.is_dir() else [path]:
            try:
                self._read(file)
            except (OSError, pl.exceptions.PolarsError) as error:
                raise UnreadableFileError(str(file), str(error)) from None
        if not self._ours and not self._theirs:
            raise RefundsError(f"{path} holds no result tables. In a folder, they have names such as statements.csv")

    def codes(self) -> set[str]:
        """Enough of this side's participant and facility codes to tell the other side whether TOTAL is a real code."""
        return codes_in(self._ours).union(*(invoice.codes() for invoice in self._theirs))

    def figures(self, real_codes: Collection[str]) -> Figures:
        frames, notes = dict(self._ours), list[str]()
        for invoice in self._theirs:
            cells, said = invoice.cells(real_codes)
            frames[invoice.table] = comparable(cells, invoice.table, invoice.name)
            notes += said
        # Tables that an earlier release wrote, before a column was added, also count as having every column.
        lacking = ({*table.schema} - {*frame.columns, *table.nullable, "awaiting"} for table, frame in frames.items())
        has_every_column = not any(lacking)
        whole = has_every_column and len(frames) == len(TABLES)
        plain = all(invoice.has_our_headings for invoice in self._theirs)
        if self._path.is_dir():
            notes += account_for_the_rest(self._path, whole, self._report)
        return Figures(
            {table: frames[table] for table in TABLES.values() if table in frames},
            whole,
            str(self._path),
            _likeness(has_every_column, plain),
            tuple(column for invoice in self._theirs for column in invoice.unread),
            tuple(self._report.findings),
            tuple(notes),
        )

    def _read(self, path: Path) -> None:
        if not path.is_file():
            self._read_cell_by_cell(path, str(path))
            return
        with path.open("rb") as file:
            is_parquet = file.read(4) == b"PAR1"
        if not is_parquet:
            if not (_is_our_own_csv(path) and self._read_at_once(path)):
                self._read_cell_by_cell(path, str(path))
            return
        cells = as_text(pl.read_parquet(path, glob=False))
        if not self._take_as_ours(cells, path):
            with scratch_file() as text:
                cells.write_csv(text)
                self._read_cell_by_cell(text, str(path))

    def _read_at_once(self, path: Path) -> bool:
        with suppress(pl.exceptions.PolarsError):
            return self._take_as_ours(pl.read_csv(path, infer_schema=False, glob=False), path)
        return False

    def _take_as_ours(self, cells: pl.DataFrame, path: Path) -> bool:
        """Accept the table only if it is exactly as this product writes it. Returns whether it was accepted.

        The slower reader handles totals and other columns, and names the line of an error.
        """
        table = next((table for table in TABLES.values() if cells.columns == list(table.schema)), None)
        if table is None or ("status" in cells.columns and cells["status"].has_nulls()):
            return False
        self._claim(table)
        with suppress(RefundsError):
            self._ours[table] = comparable(cells, table, str(path))
        return table in self._ours

    def _read_cell_by_cell(self, path: Path, name: str) -> None:
        for header in headers_of(path, name, lambda tops: header_of(tops, Path(name).name, self._given), self._report):
            self._claim(header.format.meaning)
            self._theirs.append(InvoiceTable(header, self._options, self._report, self._given))

    def _claim(self, table: Table) -> None:
        if table in self._ours or any(invoice.table is table for invoice in self._theirs):
            raise RefundsError(f"{self._path} holds two tables of {table.name}. Join them into one")


def _likeness(has_every_column: bool, plain: bool) -> Likeness:
    if has_every_column:
        return Likeness.OUR_TABLES if plain else Likeness.OUR_TABLES_EDITED
    return Likeness.OUR_HEADINGS if plain else Likeness.THEIRS


def _is_our_own_csv(path: Path) -> bool:
    """Whether the file looks as this product writes it, and so can be read at once. Cell by cell is too slow."""
    with path.open("rb") as file:
        header, first_row = file.readline(1000), file.readline(1000)
        if not any(header == ",".join(table.schema).encode() + b"\n" for table in TABLES.values()):
            return False
        file.seek(-1, 2)
        is_ended = file.read() == b"\n"
    return is_ended and (not first_row or (b"+08:00," in first_row and b'"' not in first_row))
