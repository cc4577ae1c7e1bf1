"""Recognise this product's result files by their headers, since a user's input may have the same names."""

from pathlib import Path

from wem_refunds.engine.tables import ALL_TABLES, TABLES

REJECTED = "rejected.csv"
BOOK_LABEL = "wem-refunds-book.txt"
# Only the first columns, so that what an earlier or later release wrote is known too.
_TELLING_COLUMNS = {
    f"{name}.csv": set(list(table.schema)[: len(table.key) + 2]) for name, table in ALL_TABLES.items()
} | {
    REJECTED: {"source", "reason", "input"},
    "runs.csv": {"month", "run", "participant", "issued_at"},
    "warnings.csv": {"code", "message"},
    "adjustments.csv": {"month", "participant", "adjustment"},
    "differences.csv": {"table", "column", "a", "b"},
}
_HEADER_BYTES = 4096


def is_own_result(path: Path) -> bool:
    """Whether this product wrote the file. Parquet and the workbook are judged by the CSV file written beside them."""
    if path.suffix == ".parquet" or path.name == "statements.xlsx":
        path = path.with_suffix(".csv")
    if path.name not in _TELLING_COLUMNS or not path.is_file():
        return False
    try:
        with path.open("rb") as file:
            header = file.readline(_HEADER_BYTES).decode("utf-8-sig", "replace")
    except OSError:
        return False
    return _TELLING_COLUMNS[path.name] <= {cell.strip('"') for cell in header.strip().split(",")}


def holds_tables(folder: Path) -> bool:
    return any(is_own_result(folder / f"{name}.csv") for name in TABLES)
