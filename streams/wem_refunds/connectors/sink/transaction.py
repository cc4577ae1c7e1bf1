"""One step of the database: every market that has a later checkpoint moves to it, in one transaction."""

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
from wem_refunds.connectors.sink.database.store import Store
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
    """A market in `stuck` stays where it is, for the reason given, and the others go on."""

    def __init__(
        self, store: Store, news: LatestCheckpoints, stuck: Mapping[str, str], reload: bool, note: Callable[[str], None]
    ) -> None:
        self.rows: Counter[str] = Counter()
        self.stuck = dict(stuck)
        self._store, self._news, self._reload, self._note = store, news, reload, note
        self._positions = positions_in(store)
        self._fetched: dict[Table, FetchedRecords] = {}
        self._runs: dict[str, pl.DataFrame] = {}

    def take(self, on_read: Callable[[int], None]) -> None:
        moves, gone = list(self._moves()), self._gone()
        if not self._reload:
            self.stuck |= {own: f"{own} has no checkpoint, but is in {self._store.name}. {_RELOAD}" for own in gone}
            self.stuck |= {move.market: why for move in moves if (why := self._objection_to(move))}
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            self._fetch(moves, Path(scratch), on_read)
            if moves:
                self._news.require_same_topics()
            self._commit(moves, gone)

    def _gone(self) -> list[str]:
        news = self._news
        return [
            market
            for market, position in self._positions.items()
            if market not in news.latest
            and (self._store.has_other_source or news.published.concerns(market))
            and (position.checkpoint or self._reload)
        ]

    def _moves(self) -> Iterator[MarketUpdate]:
        store, news = self._store, self._news
        lacking = [table for table in STORED if store.lacks(table)]
        ids = {topic: own.id for topic, own in news.topics.items()}
        for market in sorted(news.latest.keys() | news.aside.keys()):
            old, last = self._positions.get(market, Position()), news.latest.get(market)
            if old.checkpoint and not last and not self._reload:
                continue
            afresh = self._reload or market in news.unseen
            checkpoint = last and msgspec.structs.replace(last, restatement=None, held=[])
            is_same = old.version == news.version_of(market) and not afresh
            new = Position(checkpoint, old.topics if is_same else ids, self._extra_warnings(market))
            tables = tables_to_read(old, new, news.published.connection.topic, STORED if afresh else lacking)
            if old != new or (tables and (last or afresh or lacking)) or store.lacks(MARKETS):
                yield MarketUpdate(market, old, new, tables)

    def _extra_warnings(self, market: str) -> list[Finding]:
        news = self._news
        if not news.published.count(WARNINGS.topic):
            return [NO_WARNINGS_TOPIC]
        return [news.aside[market]] if market in news.aside else []

    def _objection_to(self, move: MarketUpdate) -> str | None:
        was, now, name = move.old.version, move.new.version, self._store.name
        if was is None or now is None:
            return None
        # A repair may replace the journal, or the checkpoints may be lost. With both, nothing joins the two histories.
        journal = self._news.published.connection.topic(JOURNAL)
        if move.market in self._news.unseen and move.old.topics.get(journal) != move.new.topics.get(journal):
            return (
                f"{name} has {move.market} from another journal: {journal} has been made again, and the checkpoint of "
                f"version {was} is gone. Give --reload to replace its tables, or use another database"
            )
        if now < was:
            return f"{name} has {move.market} at version {was}, but its last checkpoint is {now}. {_RELOAD}"
        return None

    def _fetch(self, moves: Sequence[MarketUpdate], scratch: Path, on_read: Callable[[int], None]) -> None:
        for table in STORED:
            due = [move for move in moves if table in move.tables and move.market not in self.stuck]
            if table is RUNS:
                self._fetch_runs(due)
            elif due:
                fetched = self._fetched[table] = FetchedRecords(self._news, table, due, scratch, self._note)
                fetched.read(on_read)
                self.stuck |= fetched.losses

    def _fetch_runs(self, moves: Sequence[MarketUpdate]) -> None:
        published, foreign = self._news.published, self._news.foreign
        for move in moves:
            try:
                pieces = runs_of_market(published, move.market, foreign) if move.new.checkpoint else ()
                self._runs[move.market] = pl.concat([RUNS.empty(), *pieces])
            except LostDataError as error:
                self.stuck[move.market] = str(error)
        if moves:
            self.stuck |= published.row_losses(RUNS, self._runs)

    def _commit(self, moves: Sequence[MarketUpdate], gone: Sequence[str]) -> None:
        """The rows and the positions commit together, so a step that fails at any point has changed nothing."""
        store = self._store
        while True:
            if self.stuck and not store.is_ready:
                raise LostDataError(self.stuck[min(self.stuck)])
            due = [move for move in moves if move.market not in self.stuck]
            going = [market for market in gone if market not in self.stuck]
            if not (due or going):
                return
            try:
                with store.transaction():
                    for market in going:
                        with _minding(market):
                            store.keep_runs(market, RUNS.empty())
                        store.remove(market)
                    rows = list(map(self._apply, due))
            except _MarketError as error:
                self.stuck[error.args[0]] = error.args[1]
            else:
                break
        for market in going:
            self._note(f"{market} has no checkpoint, so its rows were removed from {store.name}")
        for move, own in zip(due, rows, strict=True):
            self._news.unseen.discard(move.market)
            self.rows += own
            fields = {"market": move.market, "version": move.new.version, "rows": own.total()}
            log.info("loaded", extra={"fields": fields})

    def _apply(self, move: MarketUpdate) -> Counter[str]:
        store, market, rows = self._store, move.market, Counter[str]()
        with _minding(market):
            # First, since a run that differs undoes the rest.
            if RUNS in move.tables:
                rows[RUNS.name] = store.keep_runs(market, self._runs[market])
            if move.old.extra != move.new.extra:
                store.loading(WARNINGS, market, whole=False).withdraw(warning_rows(market, move.old.extra))
            for table in (own for own in move.tables if own is not RUNS):
                rows[table.name] = self._load(move, table)
        if move.new.extra:
            extra = store.loading(WARNINGS, market, whole=False)
            extra.put(warning_rows(market, move.new.extra))
            extra.finish()
        last, why = move.new.checkpoint, self._news.aside.get(market)
        at, rules = (last.time, last.rules) if last else (None, None)
        position = msgspec.json.encode(move.new).decode()
        store.place(market, position, move.new.version, at, rules, why.message if why else None)
        return rows

    def _load(self, move: MarketUpdate, table: Table) -> int:
        whole, fetched = move.tables[table] is None, self._fetched[table]
        loading = self._store.loading(table, move.market, whole)
        # The next piece is made ready while the database takes this one.
        with ThreadPoolExecutor(1) as ahead:
            pieces = fetched.pieces(move.market)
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
    """A market, and why it cannot move."""


@contextmanager
def _minding(market: str) -> Iterator[None]:
    try:
        yield
    except (LostDataError, RunsDifferError) as error:
        raise _MarketError(market, str(error)) from None
