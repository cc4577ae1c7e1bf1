"""Insert, update and delete one market's rows in one database table, within a transaction."""

from collections.abc import Collection, Iterable

import polars as pl

from wem_refunds.connectors.sink.database.connection import DatabaseConnection, listed, stamped
from wem_refunds.connectors.sink.database.errors import RunsDifferError
from wem_refunds.connectors.sink.database.layout import table_definition
from wem_refunds.engine.tables import RUNS, Table


class TableLoader:
    """Loads one market's rows into one table. Give each key at most once. With `whole`, all other rows are deleted.

    Rows that cannot be in the table yet are copied straight in. The rest are staged and merged. They are never deleted
    and inserted again, which would lose the values in columns that users have added.
    """

    def __init__(self, link: DatabaseConnection, table: Table, market: str, whole: bool) -> None:
        self.rows = 0
        self._link, self._table, self._market, self._whole = link, table, market, whole
        self._second = table.key[1]
        ((last,),) = link.query(f'SELECT max("{self._second}") FROM {table.name} WHERE market = ?', market)
        self._last = stamped(last)
        self._stage = "" if last is None else _empty_stage(link, table, "rows", table.schema)

    def put(self, rows: pl.DataFrame) -> None:
        self.rows += rows.height
        if self._stage:
            may_be_there = rows[self._second] <= self._last
            self._link.load(self._stage, rows.filter(may_be_there))
            rows = rows.filter(~may_be_there)
        self._link.load(self._table.name, rows)

    def withdraw(self, keys: pl.DataFrame) -> int:
        """Delete the rows with these keys, and give the number deleted."""
        if not (keys.height and self._stage):
            return 0
        table, key = self._table, listed(self._table.key)
        stage = _empty_stage(self._link, table, "keys", table.key)
        self._link.load(stage, keys.select(table.key))
        return self._link.execute(f"DELETE FROM {table.name} WHERE ({key}) IN (SELECT {key} FROM {stage})")

    def finish(self) -> None:
        if not self._stage:
            return
        link, table = self._link, self._table
        if self._whole:
            link.execute(
                f'DELETE FROM {table.name} WHERE market = ? AND "{self._second}" <= ? '
                f"AND NOT EXISTS ({_staged(table, self._stage)})",
                self._market,
                self._last,
            )
        _merge(link, table, self._stage, table.values)


def keep_runs(link: DatabaseConnection, market: str, rows: pl.DataFrame, unfilled: Collection[str] = ()) -> int:
    """Insert the new runs among `rows`, which are all the market's runs. Fails if a stored run differs.

    Only the `unfilled` columns, which an upgrade added, are ever updated in a stored run.
    """
    stage = _empty_stage(link, RUNS, "rows", RUNS.schema)
    link.load(stage, rows)
    same = _staged(RUNS, stage) + "".join(
        f' AND NOT ({stage}."{name}" {link.DIFFERS} runs."{name}")' for name in RUNS.values if name not in unfilled
    )
    changed = f"SELECT month, run, participant FROM runs WHERE market = ? AND NOT EXISTS ({same})"
    issued = "SELECT month, run FROM runs WHERE market = ?"
    joined = (
        f"SELECT month, run, participant FROM {stage} WHERE (month, run) IN ({issued}) "
        f"AND NOT EXISTS (SELECT 1 FROM runs WHERE {_same_key(RUNS, stage)})"
    )
    for month, run, participant in link.query(f"{changed} UNION {joined} ORDER BY 1, 2, 3 LIMIT 1", market, market):
        raise RunsDifferError(
            f"{link.name} and its source disagree on run {run} of {month} in {market}, first for {participant}. "
            "A run never changes, so nothing was written. Find out which is what was billed; "
            "if it is the source, sink into a new database"
        )
    return _merge(link, RUNS, stage, unfilled)


def _empty_stage(link: DatabaseConnection, table: Table, purpose: str, columns: Iterable[str]) -> str:
    name = f"staged_{table.name}_{purpose}"
    link.execute(f"CREATE TEMPORARY TABLE IF NOT EXISTS {name} {table_definition(link, table, columns)}")
    link.execute(f"{link.EMPTY} {name}")
    return name


def _staged(table: Table, stage: str) -> str:
    return f"SELECT 1 FROM {stage} WHERE {_same_key(table, stage)}"


def _same_key(table: Table, stage: str) -> str:
    return " AND ".join(f'{stage}."{name}" = {table.name}."{name}"' for name in table.key)


def _merge(link: DatabaseConnection, table: Table, stage: str, changing: Collection[str]) -> int:
    updates = ", ".join(f'"{name}" = excluded."{name}"' for name in changing)
    differs = " OR ".join(f'{table.name}."{name}" {link.DIFFERS} excluded."{name}"' for name in changing)
    action = f"UPDATE SET {updates} WHERE {differs}" if changing else "NOTHING"
    # Without a WHERE, SQLite takes ON for the start of a join.
    return link.execute(
        f"INSERT INTO {table.name} ({listed(table.schema)}) SELECT {listed(table.schema)} FROM {stage} WHERE true "
        f"ON CONFLICT ({listed(table.key)}) DO {action}"
    )
