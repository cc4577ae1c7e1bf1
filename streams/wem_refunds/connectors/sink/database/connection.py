"""The interface to a database connection, which hides the differences between PostgreSQL and SQLite."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from datetime import datetime
from decimal import Decimal
from typing import Any

import polars as pl

from wem_refunds.engine.tables import CENTS, CODES, TEXT, Table
from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import WA_TIME

TIME, DATE = pl.Datetime("ms", "UTC"), pl.Date()
ROWS_AT_ONCE = 20_000
_NUL_SYMBOL = "\N{SYMBOL FOR NULL}"


class DatabaseConnection(ABC):
    """A connection to a database. `name` has no password in it, so it is safe to show.

    Statements mark their parameters with `?`, and every error is a `RefundsError`.
    """

    name: str
    BEGIN: str
    DIFFERS: str
    EMPTY: str

    @abstractmethod
    def lock(self) -> bool:
        """Try to become the only sink, until `close`."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def columns(self, table: str) -> list[str]:
        """The column names of a table or view, or an empty list if it does not exist."""

    @abstractmethod
    def definitions(self, name: str, dtype: pl.DataType) -> dict[str, str]:
        """The SQL type of this column, and of any that go with it, by name."""

    @abstractmethod
    def make_view(self, name: str, query: str) -> None: ...

    @abstractmethod
    def keep_to_ourselves(self, table: str) -> None:
        """Lock a table until the transaction ends, so that others can only read it."""

    @abstractmethod
    def _load(self, table: str, frame: pl.DataFrame) -> None: ...

    @abstractmethod
    def _cursor(self, statement: str, parameters: Sequence[object]) -> Any: ...

    @abstractmethod
    def _translating_errors(self) -> AbstractContextManager[None]: ...

    def has(self, name: str) -> bool:
        """Whether a table or view of this name exists."""
        return bool(self.columns(name))

    def amount(self, name: str) -> str:
        """The column that holds an amount of money exactly."""
        return name

    def amount_columns(self, name: str, exact: str) -> str:
        """The SQL for a view's money column `name`, given an expression `exact` on `amount` columns."""
        return f"{exact} AS {name}"

    def execute(self, statement: str, *parameters: object) -> int:
        """Gives the number of rows that the statement changed."""
        with self._translating_errors():
            return int(self._cursor(statement, parameters).rowcount)

    def query(self, statement: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self._translating_errors():
            return list(self._cursor(statement, parameters).fetchall())

    def rows(self, table: Table) -> pl.DataFrame:
        """Read a small table back, with the types that it was loaded with."""
        found = self.query(f"SELECT {listed(table.schema)} FROM {table.name} ORDER BY {listed(table.key)}")
        values = [list(map(_as_loaded, row, table.schema.dtypes())) for row in found]
        return pl.DataFrame(values, table.schema, orient="row") if values else table.empty()

    def load(self, table: str, frame: pl.DataFrame) -> None:
        if frame.height:
            with self._translating_errors():
                self._load(table, _without_nuls(frame))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.execute(self.BEGIN)
        try:
            yield
            self.execute("COMMIT")
        except BaseException:
            with suppress(RefundsError):
                self.execute("ROLLBACK")
            raise


def listed(names: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)


def storable(text: str) -> str:
    """Replace NUL characters: PostgreSQL refuses them, and most SQLite clients stop reading at the first."""
    return text.replace("\0", _NUL_SYMBOL)


def stamped(value: Any) -> Any:
    """A datetime as the result files spell it. Any other value is unchanged."""
    return value.astimezone(WA_TIME).isoformat() if isinstance(value, datetime) else value


def _as_loaded(value: Any, dtype: pl.DataType) -> Any:
    if dtype == CODES and isinstance(value, str):
        return json.loads(value)
    return Decimal(f"{value:.2f}") if dtype == CENTS and value is not None else stamped(value)


def _without_nuls(frame: pl.DataFrame) -> pl.DataFrame:
    def replaced(text: pl.Expr) -> pl.Expr:
        return text.str.replace_all("\0", _NUL_SYMBOL, literal=True)

    return frame.with_columns(replaced(pl.col(TEXT)), pl.col(CODES).list.eval(replaced(pl.element())))
