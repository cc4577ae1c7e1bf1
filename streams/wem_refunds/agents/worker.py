"""The worker's life: prepare the topics, run both stages, and stop cleanly."""

import asyncio
import logging
import signal
import threading
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import faust
from confluent_kafka import KafkaException

from wem_refunds.agents import topics
from wem_refunds.agents.app import StageRunner, every, make_app
from wem_refunds.agents.connection import BrokerAwayError
from wem_refunds.agents.intake import Intake
from wem_refunds.agents.lag import Lag, measure_lag
from wem_refunds.agents.markets import Markets
from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.tally import Tally
from wem_refunds.engine.market import Market

log = logging.getLogger(__name__)


class Worker:
    def __init__(self, settings: WorkerSettings) -> None:
        self.settings = settings
        self.tally = Tally()
        self.lag: Lag | None = None
        self.broker_away = False
        self.final_markets: dict[str, Market] = {}
        self.partitions: dict[str, int] = {}
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._admin = settings.connection.admin()
        self.intake = Intake(settings, self.partitions, self._stopping, self.tally)
        self.markets = Markets(settings, self.partitions, self._stopping, self.tally)

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    @property
    def ready(self) -> bool:
        return self.intake.assigned and self.markets.restored and not self.broker_away

    def stop(self) -> None:
        """Finish the transaction in hand, leave the groups, and return from `run`."""
        if not self.stopping:
            self.final_markets = self.markets.published()
            self._stopping.set()

    async def run(self, extend: Callable[[faust.App], None] | None = None) -> None:
        """`extend` may add to the Faust app before it starts."""
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.stop)
        await asyncio.to_thread(self._prepare_topics)
        if self.stopping:
            return
        settings = self.settings
        with TemporaryDirectory(prefix="wem-refunds-") as scratch:
            app = make_app("wem-refunds", Path(scratch), settings.web_host, settings.web_port)
            runners = [StageRunner(app, stage, self._fail) for stage in (self.intake, self.markets)]
            if not settings.embedded:
                every(app, 0.1 if settings.until_idle else 1, self._check_lag)
            if extend:
                extend(app)
            try:
                await app.start()
                await asyncio.gather(*(runner.finished() for runner in runners))
            finally:
                self.stop()
                await app.stop()
        if self._failure:
            raise self._failure

    def _prepare_topics(self) -> None:
        connection = self.settings.connection
        if self.settings.embedded:
            for name in topics.SETTINGS:
                topic = connection.topic(name)
                self.partitions[name] = len(connection.producer().list_topics(topic, 10).topics[topic].partitions)
            return
        while not self.stopping:
            try:
                self.partitions.update(topics.ensure_topics(connection, topics.SETTINGS, self.settings.shape))
                topics.check_journal(connection, self.partitions[topics.JOURNAL])
                return
            except (BrokerAwayError, KafkaException) as error:
                log.warning("waiting for the Kafka broker: %s", error)
                self._stopping.wait(0.5)

    async def _check_lag(self) -> None:
        try:
            await asyncio.to_thread(self._watch_lag)
        except Exception as error:
            self._fail(error)

    def _watch_lag(self) -> None:
        if self.stopping:
            return
        try:
            self.lag = measure_lag(self.settings.connection, self._admin)
        except (BrokerAwayError, KafkaException) as error:
            self.broker_away = isinstance(error, BrokerAwayError)
            log.log(logging.WARNING if self.broker_away else logging.DEBUG, "waiting for the Kafka broker: %s", error)
            return
        if self.broker_away:
            log.info("the Kafka broker is back")
        self.broker_away = False
        if self.settings.until_idle:
            self.markets.release_now = self.lag.caught_up
            if self.lag.settled and self.ready and self.markets.under_own_rules():
                self.stop()

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self.stop()
