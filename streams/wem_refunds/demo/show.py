"""The demo from start to end."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory

from wem_refunds.agents.settings import WorkerSettings
from wem_refunds.agents.worker import Worker
from wem_refunds.demo.market import EmbeddedBroker, Session, StoppedError
from wem_refunds.demo.narration import HEADING, Narrator
from wem_refunds.rules.parameters import make_rules
from wem_refunds.rules.time import INTERVALS_PER_DAY
from wem_refunds.simulator import Simulator

DAYS = 100


class Demo:
    def __init__(self, seed: int, out: Path, say: Callable[[str], None]) -> None:
        self._broker = EmbeddedBroker()
        self._simulator, self._out, self._say = Simulator(seed, days=DAYS), out, say
        self.finished = False
        self.worker = Worker(
            WorkerSettings(self._broker.connection, make_rules(), reject_future_metering=False, embedded=True)
        )

    async def run(self) -> None:
        await asyncio.gather(self._work(), asyncio.to_thread(self._feed))

    async def _work(self) -> None:
        try:
            await self.worker.run()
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
                self._tell_story(session)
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
