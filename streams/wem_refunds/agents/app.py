"""The Faust app. Faust runs the agents, services and timers; confluent-kafka does all communication with Kafka."""

import asyncio
from collections.abc import AsyncIterable, AsyncIterator, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import faust
from aiohttp.web import Application
from confluent_kafka import Message
from faust.app import BootStrategy
from faust.transport.base import Consumer, Transport
from faust.types import TP
from faust.web.base import BlueprintManager
from faust.web.drivers.aiohttp import Web

from wem_refunds.agents.stage import Stage
from wem_refunds.errors import RefundsError
from wem_refunds.settings import WebSettings


class _WithoutFaustsKafka(BootStrategy):
    enable_kafka = False


class _UnconnectedConsumer(Consumer):
    """A consumer that never connects. Faust's streams need a consumer object for their bookkeeping."""

    def assignment(self) -> set[TP]:
        return set()


# The other abstract methods all talk to a broker, and only a started consumer calls them.
_UnconnectedConsumer.__abstractmethods__ = frozenset()


class _UnconnectedTransport(Transport):
    Consumer = _UnconnectedConsumer


class RefundsApp(faust.App):
    """A Faust app with Faust's Kafka client switched off."""

    BootStrategy = _WithoutFaustsKafka

    def _new_transport(self) -> Transport:
        # Faust would import its aiokafka driver here, which new releases of aiokafka have often broken.
        return _UnconnectedTransport([], self)

    async def _wait_for_table_recovery_completed(self) -> bool:
        # There are no Faust tables, and the manager that would report their recovery never starts.
        return False


@asynccontextmanager
async def running_app(web: WebSettings | None, build: Callable[[faust.App], None]) -> AsyncIterator[None]:
    """Run the Faust app for the length of the block. `build` adds the agents, timers and routes beforehand."""
    with TemporaryDirectory(prefix="wem-refunds-") as scratch:
        # Always give an address: by default Faust listens on every interface.
        address = web or WebSettings(6066)
        app = RefundsApp(
            "wem-refunds",
            datadir=Path(scratch, "faust"),
            store="memory://",
            web_enabled=web is not None,
            web_bind=address.host,
            web_host=address.host,
            web_port=address.port,
            web_ssl_context=address.tls,
            loop=asyncio.get_running_loop(),
        )
        # Faust pauses channels until its consumer is assigned partitions, which never happens here.
        app.flow_control.resume()
        # Faust's built-in web pages are about Faust tables, and this app has none.
        app.web.blueprints = BlueprintManager([])
        build(app)
        try:
            try:
                await app.start()
            except OSError as error:
                raise RefundsError(f"cannot listen on {address.host}:{address.port}: {error.strerror}") from None
            yield
        finally:
            await app.stop()


def site_of(app: faust.App) -> Application:
    """The aiohttp application inside Faust's web server."""
    assert isinstance(app.web, Web)
    return app.web.web_app


def every(app: faust.App, seconds: float, work: Callable[[], Awaitable[None]]) -> None:
    """Add a Faust timer. Drift is expected while a large batch is processed, so it is not corrected or warned of."""
    app.timer(seconds, name=work.__name__, max_drift_correction=0.0)(work)


@dataclass
class Polled:
    """One polled batch. The agent sets `done` when the batch is processed, and the next poll waits for that."""

    messages: list[Message]
    done: asyncio.Event


class StageRunner:
    """Runs a `Stage` in Faust: a service polls, and passes each batch over a bounded channel to an agent.

    Faust restarts an agent that raises, and skips its batch. So no exception may escape from the agent: `fail` is
    called instead, and ends the worker.
    """

    def __init__(
        self, app: faust.App, stage: Stage, may_start: asyncio.Event, fail: Callable[[Exception], None]
    ) -> None:
        self._stage, self._fail = stage, fail
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=stage.name)
        self._channel: Any = app.channel(maxsize=1)
        self._failed = False
        self._finished = asyncio.Event()

        async def agent(batches: AsyncIterable[Polled]) -> None:
            async for batch in batches:
                await self._call(stage.process, batch.messages)
                batch.messages.clear()
                batch.done.set()

        class Poller(faust.Service):
            @faust.Service.task
            async def poll(_) -> None:  # noqa: N805 - `self` is the runner
                await may_start.wait()
                await self._poll_until_stopped()

        app.agent(self._channel, name=stage.name)(agent)
        app.service(Poller)

    async def finished(self) -> None:
        await self._finished.wait()

    async def _poll_until_stopped(self) -> None:
        while not self._stage.stopping():
            batch = Polled(await self._call(self._stage.poll) or [], asyncio.Event())
            await self._channel.put(batch)
            await batch.done.wait()
        self._failed = False
        await self._call(self._stage.close)
        self._thread.shutdown()
        self._finished.set()

    async def _call(self, work: Callable[..., Any], *arguments: object) -> Any:
        """Run `work` on the stage's one thread. After a failure, do nothing."""
        if self._failed:
            return None
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except Exception as error:
            self._failed = True
            self._fail(error)
            return None
