"""The sink's main loop: lock the database, follow the checkpoints, and retry after transient errors."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Mapping

from confluent_kafka import KafkaException

from wem_refunds.connectors.sink.database.errors import DatabaseAwayError, LoginError, OtherSinkError
from wem_refunds.connectors.sink.database.store import SinkDatabase, open_store
from wem_refunds.connectors.sink.latest_checkpoints import LatestCheckpoints, TopicsChangedError, source_of
from wem_refunds.connectors.sink.market_updates import positions_in
from wem_refunds.connectors.sink.transaction import SinkTransaction
from wem_refunds.errors import RefundsError
from wem_refunds.kafka.connection import Connection
from wem_refunds.kafka.errors import BrokerAwayError, LostDataError, OpenTransactionError
from wem_refunds.topics import CHECKPOINTS, JOURNAL, raise_if_permanent

log = logging.getLogger(__name__)
_POLL_SECONDS, _LONGEST_REST_SECONDS, _PING_SECONDS = 0.25, 5, 5
_UNTIL_IDLE_RETRY_SECONDS = 60


class Sink:
    """Keeps a database at the latest checkpoints.

    `markets` lists the markets that have a checkpoint. `stuck` says why some cannot be updated, and `stale` which are
    set aside.
    """

    def __init__(
        self,
        connection: Connection,
        url: str,
        only: str | None = None,
        reload: bool = False,
        on_read: Callable[[int], None] = lambda rows: None,
    ) -> None:
        self.rows: Counter[str] = Counter()
        self.stuck: dict[str, str] = {}
        self.stale: dict[str, str] = {}
        self.markets: list[str] = []
        self._connection, self._url, self._only, self._reload, self._on_read = connection, url, only, reload, on_read
        self._has_begun = False
        self._failing_since: float | None = None
        self._said: set[str] = set()
        self._logged: dict[str, str] = {}

    def run(self, when_idle: Callable[[SinkDatabase], None] | None = None) -> None:
        """Run for ever. With `when_idle`, load the checkpoints that are the latest now, call it, and return."""
        said = None
        while True:
            try:
                self._session(when_idle)
            except TopicsChangedError:
                continue
            except (RefundsError, KafkaException) as error:
                raise_if_permanent(error, "the sink")
                if isinstance(error, KafkaException):
                    error = BrokerAwayError(f"Kafka cannot be read: {error.args[0].str()}")
                if self._failing_since is None:
                    self._failing_since, said = time.monotonic(), None
                failing = time.monotonic() - self._failing_since
                if not self._should_retry(error, bool(when_idle), failing):
                    raise error from None
                if str(error) != said:
                    log.warning("%s. Trying again", (said := str(error)).rstrip("."))
                time.sleep(min(_LONGEST_REST_SECONDS, _POLL_SECONDS + failing / 4))
            else:
                return

    def _should_retry(self, error: RefundsError, until_idle: bool, failing_seconds: float) -> bool:
        away = isinstance(error, BrokerAwayError | DatabaseAwayError)
        # After a restart the server may be full, or still hold the lock of our own last connection.
        is_transient = away or (self._has_begun and isinstance(error, LoginError | OtherSinkError))
        if not until_idle:
            return is_transient or isinstance(error, LostDataError)
        has_waited = isinstance(error, OpenTransactionError) or failing_seconds > _UNTIL_IDLE_RETRY_SECONDS
        return self._has_begun and is_transient and not has_waited

    def _session(self, when_idle: Callable[[SinkDatabase], None] | None) -> None:
        with open_store(self._url, source_of(self._connection), self._reload) as store:
            self._has_begun = True
            try:
                self._follow(store, when_idle)
            except (LostDataError, OpenTransactionError) as error:
                store.note_problems({market: str(error) for market in store.positions if self._only in (None, market)})
                raise

    def _follow(self, store: SinkDatabase, when_idle: Callable[[SinkDatabase], None] | None) -> None:
        if not when_idle:
            self._await_workers()
        known = {market: at.checkpoint for market, at in positions_in(store).items() if at.checkpoint}
        latest = LatestCheckpoints(self._connection, self._only, known)
        self._update(store, latest, latest.losses())
        self._failing_since = None
        if when_idle:
            self._note_unfinished(latest)
            when_idle(store)
            return
        log.info("following", extra={"fields": {"database": store.name}})
        pinged = time.monotonic()
        while True:
            self._log_problems()
            versions = {market: latest.version_of(market) for market in self.stuck}
            if latest.wait(_POLL_SECONDS):
                # A stuck market is tried again at its next checkpoint.
                resting = {code: why for code, why in self.stuck.items() if latest.version_of(code) == versions[code]}
                self._update(store, latest, resting)
            elif time.monotonic() - pinged > _PING_SECONDS:
                # A database that restarted has forgotten our lock.
                store.link.query("SELECT 1")
                pinged = time.monotonic()

    def _await_workers(self) -> None:
        topics = map(self._connection.topic, (JOURNAL, CHECKPOINTS))
        if self._connection.partitions().keys().isdisjoint(topics):
            raise BrokerAwayError(f"no worker has run with the prefix {self._connection.prefix} yet")

    def _update(self, store: SinkDatabase, latest: LatestCheckpoints, stuck: Mapping[str, str]) -> None:
        transaction = SinkTransaction(store, latest, stuck, self._reload, self._note)
        transaction.take(self._on_read)
        self.rows += transaction.rows
        self._reload = False
        stale = {market: latest.published.staleness(market, why) for market, why in latest.aside.items()}
        self.stuck, self.stale, self.markets = transaction.stuck, stale, sorted(latest.published.latest)
        sound = dict.fromkeys(filter(latest.published.concerns, store.positions))
        store.note_problems(sound | {market: why.message for market, why in latest.aside.items()} | transaction.stuck)
        for note in (*latest.published.foreign.notes(), *latest.foreign.notes()):
            self._note(note)

    def _log_problems(self) -> None:
        problems = self.stale | self.stuck
        for market, problem in sorted(problems.items() - self._logged.items()):
            log.error("%s", problem, extra={"fields": {"market": market}})
        self._logged = problems

    def _note_unfinished(self, checkpoints: LatestCheckpoints) -> None:
        for market in checkpoints.latest:
            if (committed := checkpoints.published.committed(market)) and committed[1].unfinished:
                self._note(
                    f"a later version of {market} may be on its way: a publication has yet to reach its checkpoint"
                )

    def _note(self, text: str) -> None:
        if text not in self._said:
            log.warning("%s", text)
            self._said.add(text)
