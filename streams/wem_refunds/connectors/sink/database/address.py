"""Connect to the database that a URL names. A URL may hold a password, so no message ever shows the URL."""

from importlib.util import find_spec
from pathlib import Path

from wem_refunds.connectors.sink.database.connection import DatabaseConnection
from wem_refunds.connectors.sink.database.sqlite import Sqlite
from wem_refunds.errors import RefundsError


def connect(url: str) -> DatabaseConnection:
    scheme, _, rest = url.partition("://")
    if scheme in ("postgresql", "postgres"):
        if not find_spec("psycopg"):
            raise RefundsError("PostgreSQL needs an extra: pip install 'wem-refunds[postgres]'")
        from wem_refunds.connectors.sink.database.postgres import Postgres

        return Postgres(url)
    if scheme == "sqlite" and rest.startswith("/") and rest[1:] not in ("", ":memory:"):
        return Sqlite(Path(rest[1:]).expanduser())
    raise RefundsError("give the database first, as postgresql://USER@HOST/DATABASE or sqlite:///FILE")
