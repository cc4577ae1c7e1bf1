"""Write the result tables to an output folder. Files appear only once all of them are complete."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

from wem_refunds.data_warnings.finding import Finding, grouped
from wem_refunds.engine.checks.result_rows import StalePositions, unsettled_months
from wem_refunds.engine.market import Market
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.runs import run_rows, runs_of
from wem_refunds.engine.tables import (
    ALL_TABLES,
    MONTHS,
    RUNS,
    STATEMENTS,
    TABLES,
    WARNINGS,
    WRITTEN_TABLES,
    Frames,
)
from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.read_ahead import read_ahead
from wem_refunds.feeds.rejection import Rejection
from wem_refunds.outputs.csv_text import append_rejections, write_csv
from wem_refunds.outputs.selection import Selection
from wem_refunds.outputs.typed import scan_table, write_parquet
from wem_refunds.outputs.workbook import write_workbook

WORKBOOK = "statements.xlsx"


class TableFolder:
    """Appends result rows to CSV files in a staging folder.

    Only the rows in `selection` are written. Warnings are about whole markets, and are all written.
    """

    def __init__(self, staging: Path, selection: Selection | None = None) -> None:
        self.path, self.selection = staging, selection or Selection()
        self.rows: Counter[str] = Counter()
        self.provisional_intervals = 0
        self.stale_positions, self.unsettled = StalePositions(), list[str]()
        for table in WRITTEN_TABLES:
            self._append(table.name, table.empty(), header=True)
        append_rejections([], self.path / "rejected.csv")

    def write(self, frames: Frames) -> None:
        """Append rows. Each table's rows must come in the order of its key."""
        for table, whole in frames.items():
            frame = self.selection.apply(table, whole)
            self._append(table.name, frame)
            self.rows[table.name] += frame.height
            self.stale_positions.look_at(table, frame)
            self.unsettled += unsettled_months(table, frame)
            if table.name == "intervals":
                self.provisional_intervals += int((frame["status"] == "provisional").sum())

    def write_markets(self, markets: Iterable[Market], show: Callable[[str], None]) -> None:
        """Write each market's rows. Polars releases the GIL to write, so the next rows are calculated meanwhile."""
        for market in markets:
            with read_ahead(market.all_rows(), 1) as pieces:
                for frames in pieces:
                    self.write(frames)
                    show(f"Calculating {market.code}: {self.rows.total():,} rows so far")
            self.write({RUNS: run_rows(market.code, runs_of(market.facts))})

    def write_warnings(self, by_market: Mapping[str, Iterable[Finding]]) -> None:
        for market, findings in sorted(by_market.items()):
            self._append(WARNINGS.name, warning_rows(market, grouped(findings)))

    def write_rejections(self, rejections: Sequence[Rejection]) -> None:
        if rejections:
            append_rejections(rejections, self.path / "rejected.csv")

    def _append(self, name: str, frame: pl.DataFrame, header: bool = False) -> None:
        with (self.path / f"{name}.csv").open("ab") as file:
            write_csv(frame, file, header)


@contextmanager
def table_folder(out: Path, formats: Collection[str] = (), selection: Selection | None = None) -> Iterator[TableFolder]:
    """Give a `TableFolder`, and move its files into `out` on success.

    CSV is always written. So is any format that the folder already holds, which would otherwise go stale.
    """
    with staged(out) as staging:
        yield TableFolder(staging, selection)
        if "parquet" in formats or any((out / f"{name}.parquet").exists() for name in TABLES):
            for table in (*ALL_TABLES.values(), RUNS):
                write_parquet(staging / f"{table.name}.csv", table)
        if "xlsx" in formats or (out / WORKBOOK).exists():
            sheets = {t.name: scan_table(staging / f"{t.name}.csv", t).collect() for t in (STATEMENTS, MONTHS)}
            write_workbook(sheets, staging / WORKBOOK)


@contextmanager
def staged(out: Path, what: str = "the tables") -> Iterator[Path]:
    """A scratch folder whose files move into `out` if all goes well."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".writing-", dir=out) as staging:
            yield Path(staging)
            for written in Path(staging).iterdir():
                written.replace(out / written.name)
    except OSError as error:
        raise RefundsError(f"{what} cannot be written to {out}: {error.strerror or error}") from None
