"""The database's schema, and how to upgrade a database that an earlier release created."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import polars as pl

from wem_refunds.connectors.sink.database.connection import DATE, TIME, DatabaseConnection, listed
from wem_refunds.connectors.sink.database.postings import POSTINGS, postings_query
from wem_refunds.engine.tables import (
    ALERT_TIMES,
    COUNT,
    TEXT,
    WRITTEN_TABLES,
    Table,
)
from wem_refunds.errors import RefundsError

STORED = WRITTEN_TABLES
MARKETS = Table(
    "markets",
    "",
    ("market",),
    {"version": COUNT, **dict.fromkeys(("checkpoint_at", "rules", "loaded_at", "problem"), TEXT)},
)
_TIMES = {"interval", "first_interval", "last_interval", "issued_at", "checkpoint_at", "loaded_at", *ALERT_TIMES}

# The columns that a sink made, by table. For a view, a digest of its query.
Made = Mapping[str, list[str]]


class Upgrade(NamedTuple):
    """The changes that bring a database's schema up to date.

    `added` has the new columns by table, which are empty until the rows are loaded again.
    """

    statements: list[str]
    view: str | None
    added: dict[str, list[str]]
    made: Made

    def run(self, link: DatabaseConnection) -> None:
        for statement in self.statements:
            link.execute(statement)
        if self.view:
            link.make_view(POSTINGS, self.view)


def upgrade_for(link: DatabaseConnection, made: Made) -> Upgrade:
    """Plan an upgrade. It touches only what a sink created, so a user's tables and columns are safe."""
    statements, added, now = list[str](), dict[str, list[str]](), dict[str, list[str]]()
    for table in (*STORED, MARKETS):
        present, ours, wanted = link.columns(table.name), made.get(table.name, []), _definitions(link, table)
        if taken := [name for name in present if name not in ours and (name in wanted or not ours)]:
            raise _in_the_way(link, f"column {table.name}.{taken[0]}" if ours else f"table {table.name}")
        if later := [name for name in present if name in ours and name not in wanted]:
            raise _from_a_later_release(link, f"column {table.name}.{later[0]}")
        missing = [name for name in wanted if name not in present]
        if not present:
            statements.append(f"CREATE TABLE {table.name} {table_definition(link, table)}")
        else:
            statements += [f'ALTER TABLE {table.name} ADD COLUMN "{name}" {wanted[name]}' for name in missing]
        if empty := [name for name in missing if name in table.schema]:
            added[table.name] = empty
        now[table.name] = list(wanted)
    query, exists = postings_query(link), link.has(POSTINGS)
    if exists and POSTINGS not in made:
        raise _in_the_way(link, f"table or view {POSTINGS}")
    now[POSTINGS] = [hashlib.sha256(query.encode()).hexdigest()[:16]]
    if later := [name for name in made if name not in now and link.has(name)]:
        raise _from_a_later_release(link, f"table {later[0]}")
    is_current = exists and not statements and made.get(POSTINGS) == now[POSTINGS]
    return Upgrade(statements, None if is_current else query, added, now)


def table_definition(link: DatabaseConnection, table: Table, only: Iterable[str] | None = None) -> str:
    columns = [
        f'"{name}" {definition}' + " NOT NULL" * (name in table.key)
        for name, definition in _definitions(link, table, only).items()
    ]
    return f"({', '.join(columns)}, PRIMARY KEY ({listed(table.key)}))"


def _definitions(link: DatabaseConnection, table: Table, only: Iterable[str] | None = None) -> dict[str, str]:
    """Each column's SQL type. The result files' columns come first, in the files' order."""
    names = list(only or table.schema)
    found = dict.fromkeys(names, "")
    for name in names:
        dtype: pl.DataType = TIME if name in _TIMES else DATE if name == "trading_day" else table.schema[name]
        found |= link.definitions(name, dtype)
    return found


def _in_the_way(link: DatabaseConnection, what: str) -> RefundsError:
    return RefundsError(f"{link.name} has a {what} that no sink made, and the sink needs that name: rename it")


def _from_a_later_release(link: DatabaseConnection, what: str) -> RefundsError:
    return RefundsError(
        f"a later release made the {what} in {link.name}, and this one would let it go stale: upgrade, or drop it"
    )
