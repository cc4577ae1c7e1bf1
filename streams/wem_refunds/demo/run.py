"""Runs the demo: starts the worker, feeds it a simulated day at a time, and closes each month."""

import asyncio
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from itertools import chain, count
from pathlib import Path
from tempfile import TemporaryDirectory

import faust

from wem_refunds.agents.worker import Worker
from wem_refunds.demo.broker import DemoClient, EmbeddedBroker, StoppedError
from wem_refunds.demo.narration import HEADING, Narrator
from wem_refunds.engine.tables import ALERTS
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import INTERVALS_PER_DAY, day_number, month_of
from wem_refunds.settings import WebSettings, WorkerSettings
from wem_refunds.simulator import Simulator

DAYS = 100
_LIVE_SECONDS = 2


class Demo:
    """The worker, and a thread that feeds it. `finished` is set once the result tables are written to `out`."""

    def __init__(self, seed: int, out: Path, say: Callable[[str], None], web: WebSettings | None = None) -> None:
        self._broker = EmbeddedBroker()
        self._simulator, self._out, self._say = Simulator(seed, days=DAYS), out, say
        self.finished = False
        self.worker = Worker(
            WorkerSettings(self._broker.connection, make_rules(), reject_future_metering=False, embedded=True, web=web)
        )

    async def run(self, extend: Callable[[faust.App], None]) -> None:
        await asyncio.gather(self._work(extend), asyncio.to_thread(self._feed))

    async def _work(self, extend: Callable[[faust.App], None]) -> None:
        try:
            await self.worker.run(extend)
        finally:
            self.worker.stop()

    def _feed(self) -> None:
        self._say(f"Starting the worker on an embedded broker. It will be fed {DAYS} days of an invented market.")
        try:
            while not (self.worker.ready or self.worker.stopping):
                time.sleep(0.05)
            if self.worker.stopping:
                return
            with (
                TemporaryDirectory(prefix="wem-refunds-") as scratch,
                closing(DemoClient(self.worker, Path(scratch))) as session,
                suppress(StoppedError),
            ):
                if web := self.worker.settings.web:
                    self._say(f"Watch it at {web.url}")
                self._tell_story(session)
                if web:
                    self._say(f"\nAn interval now passes every {_LIVE_SECONDS} seconds, at {web.url} until Ctrl-C.")
                    self._run_on(session)
        finally:
            self.worker.stop()

    def _tell_story(self, session: DemoClient) -> None:
        for line in self._story_lines(session):
            self._say(line)
        session.write_tables(self._out)
        self.finished = True

    def _story_lines(self, session: DemoClient) -> Iterator[str]:
        simulator, narrator = self._simulator, Narrator(self._simulator)
        session.feed(simulator.standing())
        yield f"\n{HEADING}"
        for first in range(0, DAYS * INTERVALS_PER_DAY, INTERVALS_PER_DAY):
            day = chain.from_iterable(map(simulator.interval_events, range(first, first + INTERVALS_PER_DAY)))
            yield from narrator.lines(first, session.feed(day))
            for month in self._months_to_close(first):
                yield from narrator.run_lines(session.close_month(month))
        yield from narrator.alert_lines(session.rows(ALERTS))

    def _months_to_close(self, first: int) -> Iterator[int]:
        """The months to close after the day that starts at `first`: any that the day corrects, or that it ends."""
        story, month = self._simulator.story, self._month_of(first)
        if first <= story.late_logged < first + INTERVALS_PER_DAY:
            yield self._month_of(story.late_outage.start)
        if self._month_of(first + INTERVALS_PER_DAY) != month:
            yield month

    def _month_of(self, number: int) -> int:
        return month_of(day_number(self._simulator.start) + number // INTERVALS_PER_DAY)

    def _run_on(self, session: DemoClient) -> None:
        for number in count(DAYS * INTERVALS_PER_DAY):
            session.feed(self._simulator.interval_events(number), keep=False)
            time.sleep(_LIVE_SECONDS)
