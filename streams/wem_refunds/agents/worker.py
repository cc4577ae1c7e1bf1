"""The worker process: prepare the topics, run both agents, watch lag and health, and stop cleanly."""

import asyncio
import logging
import signal
import threading
import time
from collections.abc import Callable
from dataclasses import replace

import faust
from confluent_kafka import KafkaException

from wem_refunds import topics
from wem_refunds.agents.app import StageRunner, every, running_app
from wem_refunds.agents.backlog import Backlog
from wem_refunds.agents.counters import WorkerCounters
from wem_refunds.agents.intake.stage import IntakeStage
from wem_refunds.agents.lag import Lag, LagMeter
from wem_refunds.agents.market.stage import MarketStage
from wem_refunds.engine.market import Market
from wem_refunds.kafka.connection import REQUEST_SECONDS, BrokerAwayError, RefusedError
from wem_refunds.kafka.errors import ShortTopicError
from wem_refunds.kafka.transactions import StoppingError
from wem_refunds.settings import WorkerSettings
from wem_refunds.state.rules_in_force import settle_rules
from wem_refunds.verify.at_startup import prepare_topics
from wem_refunds.verify.background import BackgroundCheck
from wem_refunds.verify.topic_changes import TopicWatch

log = logging.getLogger(__name__)
_WATCH_SECONDS = 0.05
# Kafka evicts a group member that has not polled for this long.
_STUCK_SECONDS = 300


class Worker:
    """The intake and market stages in one Faust app, with the standby and the background check on their threads.

    `final_markets` and `final_set_aside` are the state at `stop`, for the exit summary.
    """

    def __init__(self, settings: WorkerSettings) -> None:
        self.settings = settings
        self.tally = WorkerCounters()
        self.lag: Lag | None = None
        self.final_markets: dict[str, Market] = {}
        self.final_set_aside: dict[str, str] = {}
        self.partitions: dict[str, int] = {}
        self._broker_away = self._was_ready = False
        self.backlog = Backlog()
        self.blocked_topics = frozenset[str]()
        self._lag_measured = self._topics_watched = 0.0
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._lag_meter, self._topic_watch = LagMeter(settings.connection), TopicWatch(settings.connection)
        self.intake = IntakeStage(settings, self.partitions, self._stopping, self.tally)
        self.markets = MarketStage(settings, self.partitions, self._stopping, self.tally)
        self.markets.intake_busy = lambda: not self.intake.idle
        self.check = BackgroundCheck(
            settings.connection,
            settings.shape,
            self.markets.versions,
            self._stopping,
            settings.verify_seconds,
            self._is_idle,
        )

    @property
    def stopping(self) -> bool:
        return self._stopping.is_set()

    @property
    def state(self) -> str:
        if self.stopping:
            return "stopping"
        if self._broker_away:
            return "waiting for the broker"
        # An open transaction on a feed blocks only that feed's later messages, so the worker stays ready.
        if blocked := self.blocked_topics.difference(self.intake.topics()):
            return f"blocked by an open transaction on {min(blocked)}"
        if self.intake.awaits_registry:
            return "waiting for the schema registry"
        if not (self.intake.assigned and self.markets.assigned):
            return "joining"
        return "ready" if self.markets.restored else "restoring"

    @property
    def ready(self) -> bool:
        return self.state == "ready"

    @property
    def stuck(self) -> bool:
        """Whether an agent has made no progress for a long time.

        Waiting for the broker, an open transaction or the schema registry does not count: a restart would not help.
        """
        last_step = min(self.intake.last_step, self.markets.last_step)
        waiting = self._broker_away or self.blocked_topics or self.intake.awaits_registry
        return not waiting and time.monotonic() - last_step > _STUCK_SECONDS

    def stop(self) -> None:
        """Finish the current transaction, leave the groups, and return from `run`."""
        if not self.stopping:
            self.final_markets, self.final_set_aside = self.markets.published(), self.markets.set_aside()
            self._stopping.set()

    async def run(self, extend: Callable[[faust.App], None] = lambda app: None) -> None:
        """Run until `stop`, a signal or a failure. `extend` may add to the Faust app before the app starts."""
        for stop_signal in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(stop_signal, self.stop)
        prepared, runners = asyncio.Event(), list[StageRunner]()
        standby = threading.Thread(target=self._stand_by, name="standby", daemon=True)

        async def watch() -> None:
            if prepared.is_set():
                await self._guarded(self._watch)

        def build(app: faust.App) -> None:
            runners.extend(StageRunner(app, stage, prepared, self._fail) for stage in (self.intake, self.markets))
            every(app, _WATCH_SECONDS, watch)
            extend(app)

        # The app starts first, so that its health checks answer while the broker is away.
        async with running_app(self.settings.web, build):
            try:
                await self._guarded(self._prepare)
                prepared.set()
                if self.settings.verify_seconds and not (self.settings.embedded or self.settings.until_idle):
                    threading.Thread(target=self.check.run, name="verify", daemon=True).start()
                if self.markets.standby.enabled:
                    standby.start()
                await asyncio.gather(*(runner.finished() for runner in runners))
            finally:
                self.stop()
                # A thread that is cut off inside a library may abort the process.
                if standby.is_alive():
                    await asyncio.to_thread(standby.join, REQUEST_SECONDS)
        if self._failure:
            raise self._failure

    def _stand_by(self) -> None:
        self.markets.standby.run(self._stopping, lambda: self.ready, self._is_idle)

    def _is_idle(self) -> bool:
        return self.intake.idle and self.markets.idle

    async def _guarded(self, work: Callable[[], None]) -> None:
        """Run `work` on another thread. An exception stops the worker, and `run` raises it."""
        try:
            await asyncio.to_thread(work)
        except Exception as error:
            self._fail(error)

    def _prepare(self) -> None:
        """Create and check the topics, and record the rules in the journal. Waits while the broker is unavailable."""
        connection = self.settings.connection
        if self.settings.embedded:
            for name in topics.SETTINGS:
                topic = connection.topic(name)
                self.partitions[name] = len(connection.producer().list_topics(topic, 10).topics[topic].partitions)
            return
        started = time.monotonic()
        while not self.stopping:
            try:
                partitions, survey = prepare_topics(
                    connection, self.settings.shape, self._pause, self.settings.state_dir
                )
                settings = replace(self.settings, rules_chosen=False) if self.partitions else self.settings
                settle_rules(settings, survey.rules, partitions[topics.JOURNAL], self._stopping.is_set)
            except StoppingError:
                return
            except (BrokerAwayError, KafkaException, ShortTopicError) as error:
                topics.raise_if_permanent(error, "the worker")
                # A topic that was only just created takes a moment to get a leader.
                if time.monotonic() - started > 2:
                    self._note_broker(error)
                self._stopping.wait(0.1)
            else:
                self.partitions.update(partitions)
                self._note_broker(None)
                return

    def _pause(self) -> None:
        """Called during long reads: count them as progress, and interrupt them if the worker is stopping."""
        self.intake.last_step = self.markets.last_step = time.monotonic()
        if self.stopping:
            raise StoppingError

    def _watch(self) -> None:
        """On a timer: measure the lag, check the topics for changes, and stop when `until_idle` is satisfied."""
        if self.ready and not self._was_ready:
            log.info("ready", extra={"fields": {"markets": sorted(self.markets.published())}})
        self._was_ready = self.ready
        # Measuring takes time away from a backlog, so it is frequent only when `until_idle` may soon be satisfied.
        finishing = self.settings.until_idle and self.ready and self.intake.quiet and not self.markets.busy
        started = time.monotonic()
        if self.stopping or self.settings.embedded or started - self._lag_measured < (0.1 if finishing else 2):
            return
        up_to_date = self._is_up_to_date()
        try:
            if started - self._topics_watched >= 2:
                self._watch_topics()
                self._topics_watched = time.monotonic()
            self.lag = self._lag_meter.measure()
        except (BrokerAwayError, RefusedError) as error:
            self._note_broker(error)
        except KafkaException as error:
            log.debug("the lag could not be measured: %s", error)
            self.lag = None
        else:
            self._note_broker(None)
            self.backlog.note(started, self._lag_meter.feeds, self._lag_meter.journal)
            self.markets.drained = self.backlog.drained
            self.markets.release_now = self.settings.until_idle and self.lag.caught_up
            if self.settings.until_idle and self.lag.settled and up_to_date and self._is_up_to_date():
                self.stop()
        self._lag_measured = time.monotonic()
        if self.settings.until_idle and (blocks := self._topic_watch.blocks(self.settings.transaction_seconds + 5)):
            raise next(iter(blocks.values()))

    def _is_up_to_date(self) -> bool:
        return self.ready and self.markets.reviewed() and not self.markets.busy

    def _watch_topics(self) -> None:
        if changes := self._topic_watch.changes(self.partitions):
            log.warning("%s: checking every topic", "; ".join(changes))
            self.intake.start_afresh()
            self.markets.start_afresh()
            self._prepare()
        blocks = self._topic_watch.blocks()
        for topic in blocks.keys() - self.blocked_topics:
            log.error("%s", blocks[topic])
        self.blocked_topics = frozenset(blocks)

    def _note_broker(self, error: Exception | None) -> None:
        if error:
            log.warning("waiting for the Kafka broker: %s", error)
            self.lag = None
        elif self._broker_away:
            log.info("the Kafka broker is back")
            self.intake.last_step = self.markets.last_step = time.monotonic()
        self._broker_away = error is not None

    def _fail(self, error: Exception) -> None:
        self._failure = self._failure or error
        self.stop()
