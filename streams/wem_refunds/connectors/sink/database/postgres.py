"""The sink's connection to PostgreSQL, through psycopg."""

import io
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import polars as pl
import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.pq import PGconn, Ping

from wem_refunds.connectors.sink.database.connection import DATE, ROWS_AT_ONCE, TIME, DatabaseConnection, listed
from wem_refunds.connectors.sink.database.errors import DatabaseAwayError, LoginError
from wem_refunds.engine.tables import CENTS, CODES, COUNT, FLAG, NUMBER, TEXT
from wem_refunds.errors import RefundsError

_TYPES = {
    # Codes then sort as they do in the files, and compare quickly.
    TEXT: 'text COLLATE "C"',
    FLAG: "boolean",
    NUMBER: "numeric",
    COUNT: "bigint",
    CENTS: "numeric(38, 2)",
    CODES: "text[]",
    TIME: "timestamptz",
    DATE: "date",
}
_CONNECTION_DEFAULTS = {
    "application_name": "wem-refunds sink",
    "connect_timeout": "10",
    "keepalives_idle": "30",
    "keepalives_interval": "10",
    "keepalives_count": "3",
}
# So that the server soon frees the lock of a sink that died, or whose machine did.
_SERVER_SETTINGS = {
    "client_connection_check_interval": "1000",
    "tcp_keepalives_idle": "30",
    "tcp_keepalives_interval": "10",
    "tcp_keepalives_count": "3",
}
_LOCK_CLASS = zlib.crc32(b"wem-refunds sink") >> 1
# SQLSTATE prefixes: a connection error, an aborted transaction, a shutdown, and a lock or a session that timed out.
_TRANSIENT_STATES = ("08", "40", "57P", "55P03", "25P03")


class Postgres(DatabaseConnection):
    BEGIN, DIFFERS, EMPTY = "BEGIN ISOLATION LEVEL READ COMMITTED", "IS DISTINCT FROM", "TRUNCATE"

    def __init__(self, url: str) -> None:
        given = _parsed(url)
        place = ":".join(given[part] for part in ("host", "port") if part in given)
        self.name = f"postgresql://{place}/{given.get('dbname', '')}"
        self._secrets = [value for part, value in given.items() if "password" in part and value]
        self._connection = self._connected(
            make_conninfo("", **_CONNECTION_DEFAULTS | given | {"client_encoding": "UTF8"})
        )
        for setting in _SERVER_SETTINGS.items():
            # An older server, or one on Windows, lacks some.
            with suppress(psycopg.Error):
                self._connection.execute("SELECT set_config(%s, %s, false)", setting)

    def lock(self) -> bool:
        schema = "pg_namespace WHERE nspname = current_schema()"
        found = self.query(f"SELECT pg_try_advisory_lock({_LOCK_CLASS}, oid::int) FROM {schema}")
        if not found:
            raise RefundsError(f"{self.name} has no schema on this user's search_path that it may use: create one")
        return bool(found[0][0])

    def close(self) -> None:
        self._connection.close()

    def columns(self, table: str) -> list[str]:
        found = self.query(
            "SELECT attname FROM pg_attribute WHERE attnum > 0 AND NOT attisdropped "
            "AND attrelid = to_regclass(quote_ident(current_schema()) || '.' || quote_ident(?))",
            table,
        )
        return [name for (name,) in found]

    def definitions(self, name: str, dtype: pl.DataType) -> dict[str, str]:
        return {name: _TYPES[dtype]}

    def make_view(self, name: str, query: str) -> None:
        # Replacing it keeps its grants, and the views that users built on it.
        self.execute(f"CREATE OR REPLACE VIEW {name} AS {query}")

    def keep_to_ourselves(self, table: str) -> None:
        self.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")

    def _load(self, table: str, frame: pl.DataFrame) -> None:
        with self._connection.cursor().copy(f"COPY {table} ({listed(frame.columns)}) FROM STDIN (FORMAT csv)") as copy:
            for part in frame.iter_slices(ROWS_AT_ONCE):
                copy.write(as_csv(part))

    def _cursor(self, statement: str, parameters: Sequence[object]) -> Any:
        return self._connection.execute(statement.replace("?", "%s").encode(), parameters or None)

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            if self._connection.closed or (error.sqlstate or "").startswith(_TRANSIENT_STATES):
                raise DatabaseAwayError(f"{self.name} broke off: {self._cause(error)}") from None
            raise RefundsError(f"{self.name} refused: {self._cause(error)}") from None

    def _connected(self, conninfo: str) -> psycopg.Connection[Any]:
        # A failed connection has no error code. If the server is up before and after one, it was refused.
        was_up = False
        while True:
            try:
                return psycopg.connect(conninfo, autocommit=True, prepare_threshold=None)
            except psycopg.Error as error:
                answer = PGconn.ping(conninfo.encode())
                if answer in (Ping.REJECT, Ping.NO_RESPONSE):
                    raise DatabaseAwayError(f"no answer from {self.name}: {self._cause(error)}") from None
                if was_up:
                    raise LoginError(f"no connection to {self.name}: {self._cause(error)}") from None
                was_up = True

    def _cause(self, error: psycopg.Error) -> str:
        text = str(error)
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return " ".join(text.split())


def as_csv(frame: pl.DataFrame) -> bytes:
    """The frame as CSV for COPY. Null is an empty cell, and empty text is quoted."""
    items = pl.col(CODES).list.eval('"' + pl.element().str.replace_all(r'["\\]', r"\$0") + '"')
    text = io.BytesIO()
    frame = frame.with_columns(("{" + items.list.join(",") + "}").name.keep())
    frame.write_csv(text, include_header=False, float_scientific=False)
    return text.getvalue()


def _parsed(url: str) -> dict[str, str]:
    """Parse the URL without ever showing its password.

    libpq's errors quote the URL. libpq also takes what follows an @ or / in a password for a host or database name,
    which messages would show.
    """
    login, _, _ = url.partition("://")[2].rpartition("@")
    if not re.search("[@/?]", login):
        with suppress(psycopg.Error, UnicodeError):
            given = {part: str(value) for part, value in conninfo_to_dict(url).items()}
            # With the host left out, libpq takes the password for a port.
            if re.fullmatch("[0-9,]*", given.get("port", "")):
                return given
    raise RefundsError(
        "the URL is not like postgresql://USER:PASSWORD@HOST:PORT/DATABASE?NAME=VALUE, with libpq's names. "
        "Within a part, write @ as %40, / as %2F, ? as %3F and % as %25, or give the password in PGPASSWORD"
    )
