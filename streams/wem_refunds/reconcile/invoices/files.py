"""Choose the files in a folder that `diff` reads, and report those that it does not."""

from collections.abc import Iterator
from pathlib import Path

from wem_refunds.data_warnings.codes import Code
from wem_refunds.engine.tables import ALL_TABLES, RUNS, TABLES
from wem_refunds.feeds.report import Report

_ENDINGS = (".csv", ".csv.gz", ".parquet", ".xlsx")
_BESIDE_THE_TABLES = {"warnings.csv": "warnings", "rejected.csv": "rejected input"}


def tables_in(folder: Path) -> list[Path]:
    choices = ([folder / f"{name}{ending}" for ending in _ENDINGS] for name in TABLES)
    return [found[0] for paths in choices if (found := [path for path in paths if path.exists()])]


def account_for_the_rest(folder: Path, whole: bool, report: Report) -> Iterator[str]:
    """Warn of each file that was not read. Yield a note if `warnings.csv` or `rejected.csv` has rows."""
    read = tables_in(folder)
    # We write a whole folder's other formats from its CSV files.
    copies = {f"{name}{ending}" for name in (*ALL_TABLES, RUNS.name) for ending in _ENDINGS} if whole else set()
    for path in sorted(folder.iterdir()):
        if path.name in _BESIDE_THE_TABLES and path.is_file():
            with path.open("rb") as file:
                if file.readline() and file.readline():
                    yield f"{folder} was written with {_BESIDE_THE_TABLES[path.name]}: see {path}"
        elif path not in read and path.name not in copies and not path.name.startswith((".", "~$")):
            what = "only one file named for each table is read from a folder. To compare another, give it by name"
            report.warn(Code.IGNORED_FILE, what, str(path))
