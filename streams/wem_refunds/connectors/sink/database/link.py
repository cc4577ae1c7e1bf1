"""A connection to either kind of database: all that differs between them."""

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
    """`name` is safe to show. Statements mark their parameters with `?`, and all errors are `RefundsError`s."""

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
        """Of a table or view; none if there is no such thing."""

    @abstractmethod
    def definitions(self, name: str, dtype: pl.DataType) -> dict[str, str]:
        """The SQL type of this column, and of any that go with it, by name."""

    @abstractmethod
    def make_view(self, name: str, query: str) -> None: ...

    @abstractmethod
    def keep_to_ourselves(self, table: str) -> None:
        """Until the transaction ends, others may only read it."""

    @abstractmethod
    def _load(self, table: str, frame: pl.DataFrame) -> None: ...

    @abstractmethod
    def _cursor(self, statement: str, parameters: Sequence[object]) -> Any: ...

    @abstractmethod
    def _own_errors(self) -> AbstractContextManager[None]: ...

    def has(self, name: str) -> bool:
        """A table or a view."""
        return bool(self.columns(name))

    def amount(self, name: str) -> str:
        """The column that holds an amount of money exactly."""
        return name

    def amount_columns(self, name: str, exact: str) -> str:
        """An expression on such columns, as a view's."""
        return f"{exact} AS {name}"

    def execute(self, statement: str, *parameters: object) -> int:
        """Gives the count of rows that it changed."""
        with self._own_errors():
            return int(self._cursor(statement, parameters).rowcount)

    def query(self, statement: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self._own_errors():
            return list(self._cursor(statement, parameters).fetchall())

    def rows(self, table: Table) -> pl.DataFrame:
        """A small table, as it was loaded."""
        found = self.query(f"SELECT {listed(table.schema)} FROM {table.name} ORDER BY {listed(table.key)}")
        values = [list(map(_as_loaded, row, table.schema.dtypes())) for row in found]
        return pl.DataFrame(values, table.schema, orient="row") if values else table.empty()

    def load(self, table: str, frame: pl.DataFrame) -> None:
        if frame.height:
            with self._own_errors():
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
    """PostgreSQL refuses a NUL, and most of SQLite's clients stop reading at one."""
    return text.replace("\0", _NUL_SYMBOL)


def stamped(value: Any) -> Any:
    """A time as the files spell it."""
    return value.astimezone(WA_TIME).isoformat() if isinstance(value, datetime) else value


def _as_loaded(value: Any, dtype: pl.DataType) -> Any:
    if dtype == CODES and isinstance(value, str):
        return json.loads(value)
    return Decimal(f"{value:.2f}") if dtype == CENTS and value is not None else stamped(value)


def _without_nuls(frame: pl.DataFrame) -> pl.DataFrame:
    def replaced(text: pl.Expr) -> pl.Expr:
        return text.str.replace_all("\0", _NUL_SYMBOL, literal=True)

    return frame.with_columns(replaced(pl.col(TEXT)), pl.col(CODES).list.eval(replaced(pl.element())))
