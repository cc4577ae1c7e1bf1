"""The demo from start to end."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import chain, count
from pathlib import Path
from tempfile import TemporaryDirectory

import faust

from wem_refunds.agents.settings import WebSettings, WorkerSettings
from wem_refunds.agents.worker import Worker
from wem_refunds.demo.market import EmbeddedBroker, Session, StoppedError
from wem_refunds.demo.narration import HEADING, Narrator
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator import Simulator

DAYS = 100
_LIVE_SECONDS = 2


class Demo:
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
                closing(Session(self.worker, Path(scratch))) as session,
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

    def _tell_story(self, session: Session) -> None:
        simulator, narrator = self._simulator, Narrator(self._simulator)
        session.feed(simulator.standing())
        self._say(f"\n{HEADING}")
        for first in range(0, DAYS * INTERVALS_PER_DAY, INTERVALS_PER_DAY):
            day = chain.from_iterable(map(simulator.interval_events, range(first, first + INTERVALS_PER_DAY)))
            for line in narrator.lines(first, session.feed(day)):
                self._say(line)
        session.write_tables(self._out)
        self.finished = True

    def _run_on(self, session: Session) -> None:
        for number in count(DAYS * INTERVALS_PER_DAY):
            session.feed(self._simulator.interval_events(number), keep=False)
            time.sleep(_LIVE_SECONDS)
