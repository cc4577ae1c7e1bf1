"""The sink's backlog, and the least that PostgreSQL needs for the same rows."""

import time

from benchmarks.processes import timed
from tests.databases import STORED, connected
from tests.support import COMMAND


def sink_seconds(cluster, url):
    """From launch to exit."""
    return timed([*COMMAND, "sink", url, "--until-idle", *cluster.options])


def bare_copy(url):
    """The rows and seconds of copying what the sink loaded, from text in memory, into new tables with the same keys."""
    with connected(url) as connection, connection.cursor() as cursor:
        texts, rows = {}, 0
        for table in STORED:
            cursor.execute(f"CREATE TABLE bare_{table.name} (LIKE {table.name} INCLUDING ALL)")
            with cursor.copy(f"COPY {table.name} TO STDOUT") as copy:
                texts[table.name] = b"".join(map(bytes, copy))
        # So that it does not pay for writing out the sink's pages.
        cursor.execute("CHECKPOINT")
        started = time.monotonic()
        with connection.transaction():
            for name, text in texts.items():
                with cursor.copy(f"COPY bare_{name} FROM STDIN") as copy:
                    copy.write(text)
                rows += cursor.rowcount
        seconds = time.monotonic() - started
        cursor.execute("CHECKPOINT")
    return rows, seconds
