"""The sink's connection to SQLite.

SQLite has no decimal type, so each number also has a generated integer column of whole cents or millionths.
"""

import json
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import polars as pl

from wem_refunds.connectors.sink.database.connection import DATE, TIME, DatabaseConnection, listed
from wem_refunds.connectors.sink.database.errors import DatabaseAwayError
from wem_refunds.engine.tables import CENTS, CODES, COUNT, FLAG, NUMBER, TEXT
from wem_refunds.errors import RefundsError

_TYPES = {FLAG: "BOOLEAN", NUMBER: "REAL", COUNT: "INTEGER", CENTS: "REAL"} | dict.fromkeys(
    (TEXT, CODES, TIME, DATE), "TEXT"
)
_INTEGER_COLUMNS: dict[pl.DataType, tuple[str, int]] = {CENTS: ("cents", 100), NUMBER: ("millionths", 1_000_000)}
# A REAL keeps 15 digits.
_MOST_DOLLARS = 10**13
_OLDEST = (3, 31)


class Sqlite(DatabaseConnection):
    BEGIN, DIFFERS, EMPTY = "BEGIN IMMEDIATE", "IS NOT", "DELETE FROM"

    def __init__(self, path: Path) -> None:
        self.name, self._path = str(path), path.resolve()
        if sqlite3.sqlite_version_info < _OLDEST:
            raise RefundsError(f"the sink needs SQLite 3.31 or later, and this Python has {sqlite3.sqlite_version}")
        if not self._path.parent.is_dir():
            raise RefundsError(
                f"there is no folder {path.parent}. After sqlite:/// comes the path, so a full one makes four slashes"
            )
        with self._translating_errors():
            self._connection = sqlite3.connect(self._path, isolation_level=None)
        self._lock: sqlite3.Connection | None = None

    def lock(self) -> bool:
        """The lock is a transaction on a second file, which every operating system releases when the process ends."""
        try:
            with self._translating_errors():
                self._lock = self._lock or sqlite3.connect(f"{self._path}-sink", timeout=0, isolation_level=None)
                self._lock.execute("PRAGMA journal_mode = OFF")
                self._lock.execute("BEGIN EXCLUSIVE")
        except DatabaseAwayError:
            return False
        # Readers then neither wait for a load nor hold one up.
        self.query("PRAGMA journal_mode = WAL")
        return True

    def close(self) -> None:
        self._connection.close()
        if self._lock:
            self._lock.close()

    def columns(self, table: str) -> list[str]:
        return [name.lower() for (name,) in self.query("SELECT name FROM pragma_table_xinfo(?, 'main')", table)]

    def has(self, name: str) -> bool:
        # Asking for the columns of a view fails if its table is gone.
        return bool(self.query("SELECT 1 FROM sqlite_master WHERE lower(name) = ?", name))

    def definitions(self, name: str, dtype: pl.DataType) -> dict[str, str]:
        columns = {name: _TYPES[dtype]}
        if dtype in _INTEGER_COLUMNS:
            unit, scale = _INTEGER_COLUMNS[dtype]
            columns[f"{name}_{unit}"] = f'INTEGER AS (CAST(round("{name}" * {scale}) AS INTEGER))'
        return columns

    def make_view(self, name: str, query: str) -> None:
        self.execute(f"DROP VIEW IF EXISTS {name}")
        self.execute(f"CREATE VIEW {name} AS {query}")

    def keep_to_ourselves(self, table: str) -> None:
        """BEGIN IMMEDIATE has already locked the whole database against other writers."""

    def amount(self, name: str) -> str:
        return f"{name}_cents"

    def amount_columns(self, name: str, exact: str) -> str:
        return f"({exact}) / 100.0 AS {name}, {exact} AS {name}_cents"

    def _load(self, table: str, frame: pl.DataFrame) -> None:
        for column in frame.select(pl.col(CENTS)):
            if (column.abs() >= _MOST_DOLLARS).any():
                raise RefundsError(f"SQLite cannot hold a {column.name} of ten trillion dollars to the cent")
        as_json = pl.col(CODES).map_batches(_as_json, TEXT)
        frame = frame.with_columns(pl.col(CENTS).cast(TEXT).cast(NUMBER), as_json)
        marks = ", ".join("?" * frame.width)
        statement = f"INSERT INTO {table} ({listed(frame.columns)}) VALUES ({marks})"
        self._connection.executemany(statement, frame.iter_rows(buffer_size=5_000))

    def _cursor(self, statement: str, parameters: Sequence[object]) -> Any:
        return self._connection.execute(statement, parameters)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY"):
                raise DatabaseAwayError(f"another program has locked {self.name}") from None
            raise RefundsError(f"{self.name} cannot be written: {error}") from None


def _as_json(lists: pl.Series) -> pl.Series:
    return pl.Series(
        [None if codes is None else json.dumps(codes, ensure_ascii=False) for codes in lists.to_list()], dtype=TEXT
    )
