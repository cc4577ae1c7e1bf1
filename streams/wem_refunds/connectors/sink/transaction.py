"""One database transaction of the sink, which brings every market that has a later checkpoint up to it."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
import polars as pl

from wem_refunds.connectors.sink.database.errors import RunsDifferError
from wem_refunds.connectors.sink.database.layout import MARKETS, STORED
from wem_refunds.connectors.sink.database.store import SinkDatabase
from wem_refunds.connectors.sink.fetching import FetchedRecords
from wem_refunds.connectors.sink.latest_checkpoints import LatestCheckpoints
from wem_refunds.connectors.sink.market_updates import MarketUpdate, Position, positions_in, tables_to_read
from wem_refunds.data_warnings.finding import Finding
from wem_refunds.engine.rows import warning_rows
from wem_refunds.engine.tables import RUNS, WARNINGS, Table
from wem_refunds.kafka.errors import LostDataError
from wem_refunds.results.published import NO_WARNINGS_TOPIC
from wem_refunds.results.run_rows import runs_of_market
from wem_refunds.topics import JOURNAL

log = logging.getLogger(__name__)
_RELOAD = "If the workers have not yet caught up, wait. Otherwise give --reload, to take the topics as they are"


class SinkTransaction:
    """Fetches the new rows and commits them. A market in `stuck` is left as it is, for the reason given there."""

    def __init__(
        self,
        store: SinkDatabase,
        news: LatestCheckpoints,
        stuck: Mapping[str, str],
        reload: bool,
        note: Callable[[str], None],
    ) -> None:
        self.rows: Counter[str] = Counter()
        self.stuck = dict(stuck)
        self._store, self._checkpoints, self._reload, self._note = store, news, reload, note
        self._positions = positions_in(store)
        self._fetched: dict[Table, FetchedRecords] = {}
        self._runs: dict[str, pl.DataFrame] = {}

    def take(self, on_read: Callable[[int], None]) -> None:
        updates, gone = list(self._updates()), self._gone()
        if not self._reload:
            self.stuck |= {
                market: f"{market} has no checkpoint, but is in {self._store.name}. {_RELOAD}" for market in gone
            }
            self.stuck |= {update.market: why for update in updates if (why := self._objection_to(update))}
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            self._fetch(updates, Path(scratch), on_read)
            if updates:
                self._checkpoints.require_same_topics()
            self._commit(updates, gone)

    def _gone(self) -> list[str]:
        checkpoints = self._checkpoints
        return [
            market
            for market, position in self._positions.items()
            if market not in checkpoints.latest
            and (self._store.has_other_source or checkpoints.published.concerns(market))
            and (position.checkpoint or self._reload)
        ]

    def _updates(self) -> Iterator[MarketUpdate]:
        store, checkpoints = self._store, self._checkpoints
        lacking = [table for table in STORED if store.lacks(table)]
        ids = {topic: described.id for topic, described in checkpoints.topics.items()}
        for market in sorted(checkpoints.latest.keys() | checkpoints.aside.keys()):
            old, last = self._positions.get(market, Position()), checkpoints.latest.get(market)
            if old.checkpoint and not last and not self._reload:
                continue
            afresh = self._reload or market in checkpoints.unseen
            checkpoint = last and msgspec.structs.replace(last, restatement=None, held=[])
            is_same = old.version == checkpoints.version_of(market) and not afresh
            new = Position(checkpoint, old.topics if is_same else ids, self._extra_warnings(market))
            tables = tables_to_read(old, new, checkpoints.published.connection.topic, STORED if afresh else lacking)
            if old != new or (tables and (last or afresh or lacking)) or store.lacks(MARKETS):
                yield MarketUpdate(market, old, new, tables)

    def _extra_warnings(self, market: str) -> list[Finding]:
        checkpoints = self._checkpoints
        if not checkpoints.published.count(WARNINGS.topic):
            return [NO_WARNINGS_TOPIC]
        return [checkpoints.aside[market]] if market in checkpoints.aside else []

    def _objection_to(self, update: MarketUpdate) -> str | None:
        was, now, name = update.old.version, update.new.version, self._store.name
        if was is None or now is None:
            return None
        # A repair may replace the journal, or the checkpoints may be lost. With both, nothing joins the two histories.
        journal = self._checkpoints.published.connection.topic(JOURNAL)
        if update.market in self._checkpoints.unseen and update.old.topics.get(journal) != update.new.topics.get(
            journal
        ):
            return (
                f"{name} has {update.market} from another journal: {journal} has been made again, and the checkpoint "
                f"of version {was} is gone. Give --reload to replace its tables, or use another database"
            )
        if now < was:
            return f"{name} has {update.market} at version {was}, but its last checkpoint is {now}. {_RELOAD}"
        return None

    def _fetch(self, updates: Sequence[MarketUpdate], scratch: Path, on_read: Callable[[int], None]) -> None:
        for table in STORED:
            due = [update for update in updates if table in update.tables and update.market not in self.stuck]
            if table is RUNS:
                self._fetch_runs(due)
            elif due:
                fetched = self._fetched[table] = FetchedRecords(self._checkpoints, table, due, scratch, self._note)
                fetched.read(on_read)
                self.stuck |= fetched.losses

    def _fetch_runs(self, updates: Sequence[MarketUpdate]) -> None:
        published, foreign = self._checkpoints.published, self._checkpoints.foreign
        for update in updates:
            try:
                pieces = runs_of_market(published, update.market, foreign) if update.new.checkpoint else ()
                self._runs[update.market] = pl.concat([RUNS.empty(), *pieces])
            except LostDataError as error:
                self.stuck[update.market] = str(error)
        if updates:
            self.stuck |= published.row_losses(RUNS, self._runs)

    def _commit(self, updates: Sequence[MarketUpdate], gone: Sequence[str]) -> None:
        """The rows and the positions commit together, so a failure at any point changes nothing."""
        store = self._store
        while True:
            if self.stuck and not store.is_ready:
                raise LostDataError(self.stuck[min(self.stuck)])
            due = [update for update in updates if update.market not in self.stuck]
            going = [market for market in gone if market not in self.stuck]
            if not (due or going):
                return
            try:
                with store.transaction():
                    for market in going:
                        with _blaming_market(market):
                            store.keep_runs(market, RUNS.empty())
                        store.remove(market)
                    rows = list(map(self._apply, due))
            except _MarketError as error:
                self.stuck[error.args[0]] = error.args[1]
            else:
                break
        for market in going:
            self._note(f"{market} has no checkpoint, so its rows were removed from {store.name}")
        for update, loaded in zip(due, rows, strict=True):
            self._checkpoints.unseen.discard(update.market)
            self.rows += loaded
            fields = {"market": update.market, "version": update.new.version, "rows": loaded.total()}
            log.info("loaded", extra={"fields": fields})

    def _apply(self, update: MarketUpdate) -> Counter[str]:
        store, market, rows = self._store, update.market, Counter[str]()
        with _blaming_market(market):
            # Load the runs first, since a run that differs rolls back the rest.
            if RUNS in update.tables:
                rows[RUNS.name] = store.keep_runs(market, self._runs[market])
            if update.old.extra != update.new.extra:
                store.loading(WARNINGS, market, whole=False).withdraw(warning_rows(market, update.old.extra))
            for table in (each for each in update.tables if each is not RUNS):
                rows[table.name] = self._load(update, table)
        if update.new.extra:
            extra = store.loading(WARNINGS, market, whole=False)
            extra.put(warning_rows(market, update.new.extra))
            extra.finish()
        last, why = update.new.checkpoint, self._checkpoints.aside.get(market)
        at, rules = (last.time, last.rules) if last else (None, None)
        position = msgspec.json.encode(update.new).decode()
        store.place(market, position, update.new.version, at, rules, why.message if why else None)
        return rows

    def _load(self, update: MarketUpdate, table: Table) -> int:
        whole, fetched = update.tables[table] is None, self._fetched[table]
        loading = self._store.loading(table, update.market, whole)
        # The next piece is made ready while the database takes this one.
        with ThreadPoolExecutor(1) as ahead:
            pieces = fetched.pieces(update.market)
            coming = ahead.submit(next, pieces, None)
            while piece := coming.result():
                coming = ahead.submit(next, pieces, None)
                loading.put(piece.rows)
                if not whole:
                    loading.withdraw(piece.withdrawn)
                    if loading.withdraw(piece.swept):
                        raise fetched.erasure(piece.swept)
        loading.finish()
        return loading.rows


class _MarketError(Exception):
    """One market cannot be updated. The arguments are the market and the reason."""


@contextmanager
def _blaming_market(market: str) -> Iterator[None]:
    try:
        yield
    except (LostDataError, RunsDifferError) as error:
        raise _MarketError(market, str(error)) from None
