"""Lock a database for one sink, and write rows together with each market's position in transactions."""

import json
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from datetime import datetime

import polars as pl

from wem_refunds.connectors.sink.database.address import connect
from wem_refunds.connectors.sink.database.connection import DatabaseConnection, storable
from wem_refunds.connectors.sink.database.errors import OtherSinkError
from wem_refunds.connectors.sink.database.layout import MARKETS, STORED, upgrade_for
from wem_refunds.connectors.sink.database.loading import TableLoader, keep_runs
from wem_refunds.data_warnings.finding import Finding, some_of
from wem_refunds.engine.rows import warnings_in
from wem_refunds.engine.tables import RUNS, WARNINGS, Table
from wem_refunds.errors import RefundsError
from wem_refunds.rules.time import WA_TIME

_STATE, _SOURCE, _MADE, _POSITION = "sink_state", "source", "made", "position "
# Long enough for the server to notice that a sink was killed.
LOCK_SECONDS = 5


@contextmanager
def open_store(url: str, source: str, reload: bool = False) -> Iterator["SinkDatabase"]:
    """Connect and take the lock. `source` names where the rows come from, and changing it needs `reload`."""
    with closing(connect(url)) as link:
        deadline = time.monotonic() + LOCK_SECONDS
        while not link.lock():
            if time.monotonic() > deadline:
                raise OtherSinkError(f"another sink is writing to {link.name}, so this one has not. Stop one of them")
            time.sleep(0.1)
        yield SinkDatabase(link, source, reload)


class SinkDatabase:
    """A locked database. All writing happens within `transaction`.

    A market's position is text that the source stores so that it can resume, such as a checkpoint.
    """

    def __init__(self, link: DatabaseConnection, source: str, reload: bool) -> None:
        self.link, self.name, self._source = link, link.name, source
        self._state = self._stored_state() if link.has(_STATE) else {}
        self.has_other_source = bool(self.positions) and self._state[_SOURCE] != source
        if self.has_other_source and not reload:
            raise RefundsError(
                f"{link.name} was filled from {self._state[_SOURCE]}, and not from {source}. "
                "Give --reload to replace its tables, if the runs are the same, or use another database"
            )
        self._upgrade = upgrade_for(link, json.loads(self._state.get(_MADE, "{}")))
        self._unfilled: set[tuple[str, str]] = set()
        self._next = dict(self._state)
        # With rows to fill in, an upgrade waits for the transaction that does so.
        if self._upgrade.view and (self.is_ready or not self.positions):
            with self.transaction():
                pass

    @property
    def positions(self) -> dict[str, str]:
        """Each market's committed position."""
        return {
            name.removeprefix(_POSITION): value for name, value in self._state.items() if name.startswith(_POSITION)
        }

    @property
    def is_ready(self) -> bool:
        """False after a change of source, or if columns are new. The next transaction must then load every market."""
        return not (self.has_other_source or self._upgrade.added)

    def lacks(self, table: Table) -> bool:
        """Whether the next transaction must load this table whole, for every market."""
        return table.name in self._upgrade.added

    @contextmanager
    def transaction(self) -> Iterator[None]:
        link, upgrade = self.link, self._upgrade
        with link.transaction():
            if not self._state:
                link.execute(f"CREATE TABLE IF NOT EXISTS {_STATE} (name text PRIMARY KEY, value text NOT NULL)")
            link.keep_to_ourselves(_STATE)
            # The lock can be lost, as behind a pool of connections.
            if self._stored_state() != self._state:
                raise OtherSinkError(f"another sink has written to {link.name}, so this one has not. Stop one of them")
            upgrade.run(link)
            self._next = self._state | {_SOURCE: self._source, _MADE: json.dumps(upgrade.made)}
            self._unfilled = {(name, market) for name in upgrade.added for market in self.positions}
            yield
            self._require_filled()
            for name in self._state.keys() - self._next.keys():
                link.execute(f"DELETE FROM {_STATE} WHERE name = ?", name)
            for entry in self._next.items() - self._state.items():
                on_conflict = "ON CONFLICT (name) DO UPDATE SET value = excluded.value"
                link.execute(f"INSERT INTO {_STATE} (name, value) VALUES (?, ?) {on_conflict}", *entry)
        self._state, self._upgrade = self._next, upgrade._replace(statements=[], view=None, added={})
        self.has_other_source = False

    def loading(self, table: Table, market: str, whole: bool) -> TableLoader:
        if whole:
            self._unfilled.discard((table.name, market))
        return TableLoader(self.link, table, market, whole)

    def keep_runs(self, market: str, rows: pl.DataFrame | None) -> int:
        """Store the new runs, and count their rows. `rows` is all the market's runs, or None if they are unknown."""
        if rows is not None or not self.link.query("SELECT 1 FROM runs WHERE market = ? LIMIT 1", market):
            self._unfilled.discard((RUNS.name, market))
        unfilled = [name for name in self._upgrade.added.get(RUNS.name, ()) if name in RUNS.values]
        return 0 if rows is None else keep_runs(self.link, market, rows, unfilled)

    def place(
        self, market: str, position: str, version: int | None, at: str | None, rules: str | None, problem: str | None
    ) -> None:
        """Record the market's new position, and update its row in the `markets` table."""
        self._next[_POSITION + market] = position
        self._unfilled.discard((MARKETS.name, market))
        now = datetime.now(WA_TIME).isoformat(timespec="milliseconds")
        updates = ", ".join(f"{name} = excluded.{name}" for name in MARKETS.values)
        self.link.execute(
            f"INSERT INTO markets ({', '.join(MARKETS.schema)}) VALUES (?, ?, ?, ?, ?, ?) "
            f"ON CONFLICT (market) DO UPDATE SET {updates}",
            *(market, version, at, rules, now, problem and storable(problem)),
        )

    def note_problems(self, problems: Mapping[str, str | None]) -> None:
        """Set or clear each market's `problem` in the `markets` table, in a separate transaction."""
        if not self.is_ready:
            return
        known = dict(self.link.query("SELECT market, problem FROM markets"))
        wanted = {market: problem and storable(problem) for market, problem in problems.items()}
        if changes := [(market, problem) for market, problem in wanted.items() if known.get(market) != problem]:
            with self.transaction():
                for change in changes:
                    on_conflict = "ON CONFLICT (market) DO UPDATE SET problem = excluded.problem"
                    self.link.execute(f"INSERT INTO markets (market, problem) VALUES (?, ?) {on_conflict}", *change)

    def warnings(self) -> dict[str, list[Finding]]:
        return warnings_in(self.link.rows(WARNINGS))

    def remove(self, market: str) -> None:
        """Delete all of a market's rows except its runs."""
        for table in (*STORED, MARKETS):
            self._unfilled.discard((table.name, market))
            if table is not RUNS:
                self.link.execute(f"DELETE FROM {table.name} WHERE market = ?", market)
        del self._next[_POSITION + market]

    def _stored_state(self) -> dict[str, str]:
        return dict(self.link.query(f"SELECT name, value FROM {_STATE}"))

    def _require_filled(self) -> None:
        if self._unfilled:
            tables, markets = (some_of(sorted(set(names))) for names in zip(*self._unfilled, strict=True))
            raise RefundsError(
                f"{self.link.name} needs new columns in {tables}, which would be empty for {markets}, so nothing was "
                "written. Run the sink once with every market, and with --book if its runs came from one"
            )
