"""Reading what the sink wrote, as any other program would, and comparing it with a folder of tables."""

import json
import re
import sqlite3
from contextlib import closing
from datetime import datetime
from decimal import Decimal

import psycopg

from tests.support import read_csv
from wem_refunds.engine.tables import ALL_TABLES, CENTS, CODES, COUNT, FLAG, NUMBER, RUNS, WARNINGS

STORED = (*ALL_TABLES.values(), WARNINGS, RUNS)
_TIMES = ("interval", "first_interval", "last_interval", "issued_at", "start", "end", "peak_interval")


def connected(url):
    """Every statement is its own transaction, unless one is begun."""
    if url.startswith("sqlite:///"):
        return closing(sqlite3.connect(url.removeprefix("sqlite:///"), isolation_level=None, timeout=60))
    return closing(psycopg.connect(url, autocommit=True))


def query(url, statement):
    with connected(url) as connection:
        cursor = connection.execute(statement)
        return cursor.fetchall() if cursor.description else None


def markets_in(url):
    """Each market's version and problem; nothing until a sink has made its tables."""
    try:
        return {market: tuple(rest) for market, *rest in query(url, "SELECT market, version, problem FROM markets")}
    except (sqlite3.OperationalError, psycopg.errors.UndefinedTable):
        return {}


def tables_in(url):
    """Every table at one moment, as rows in the order of their key."""
    with connected(url) as connection:
        connection.execute("BEGIN" if url.startswith("sqlite") else "BEGIN ISOLATION LEVEL REPEATABLE READ")
        return {table.name: _typed(table, _selected(connection, table), _stored) for table in STORED}


def tables_of(folder):
    """The same, of what `export` or `replay` wrote."""
    files = {table: read_csv(folder / f"{table.name}.csv") for table in STORED}
    return {table.name: _typed(table, rows, _written) for table, rows in files.items()}


def assert_equals_folder(url, folder):
    """Gives the tables, so that a test can see that they are not empty."""
    stored, written = tables_in(url), tables_of(folder)
    for name, rows in written.items():
        for ours, theirs in zip(stored[name], rows, strict=False):
            assert ours == theirs, f"{name}: the database has {ours}, and the file {theirs}"
        assert len(stored[name]) == len(rows), f"{name}: {len(stored[name])} rows, and {len(rows)} in the file"
    return stored


def _selected(connection, table):
    columns = ", ".join(f'"{name}"' for name in table.schema)
    return [
        dict(zip(table.schema, row, strict=True)) for row in connection.execute(f"SELECT {columns} FROM {table.name}")
    ]


def _typed(table, rows, value_of):
    types = dict(table.schema)
    typed = [{name: value_of(name, types[name], value) for name, value in row.items()} for row in rows]
    return sorted(typed, key=lambda row: [row[name] for name in table.key])


def _stored(name, dtype, value):
    if value is None:
        return None
    if name == "trading_day":
        return str(value)
    if dtype == CODES:
        return ";".join(json.loads(value) if isinstance(value, str) else value)
    if dtype == FLAG:
        return bool(value)
    if dtype in (CENTS, NUMBER):
        return Decimal(str(value))
    return datetime.fromisoformat(value) if name in _TIMES and isinstance(value, str) else value


def _written(name, dtype, text):
    """A file has no null text but the empty cell, and guards what a spreadsheet would run."""
    if not text:
        return "" if dtype == CODES or name == "subject" else None
    if dtype == FLAG:
        return {"true": True, "false": False}[text]
    if dtype in (CENTS, NUMBER, COUNT):
        return Decimal(text)
    return datetime.fromisoformat(text) if name in _TIMES else re.sub(r"^'(?='*[=+\-@\t\r])", "", text)
