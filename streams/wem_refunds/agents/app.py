"""The Faust app. Faust runs the agents, services and timers; confluent-kafka does everything on the wire."""

import asyncio
from collections.abc import AsyncIterable, Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import faust
from confluent_kafka import Message
from faust.app import BootStrategy

from wem_refunds.agents.stage import Stage


class _WithoutFaustsKafka(BootStrategy):
    enable_kafka = False


class RefundsApp(faust.App):
    BootStrategy = _WithoutFaustsKafka

    async def _wait_for_table_recovery_completed(self) -> bool:
        # There are no Faust tables, and the manager that would report their recovery never starts.
        return False


def make_app(name: str, scratch: Path, web_host: str, web_port: int | None) -> RefundsApp:
    app = RefundsApp(
        name,
        datadir=scratch / "faust",
        store="memory://",
        web_enabled=web_port is not None,
        web_bind=web_host,
        web_host=web_host,
        web_port=web_port or 6066,
        loop=asyncio.get_running_loop(),
    )
    # Faust holds channels back until its own consumer has been assigned partitions.
    app.flow_control.resume()
    return app


def every(app: faust.App, seconds: float, work: Callable[[], Awaitable[None]]) -> None:
    """A Faust timer. Drift is expected while a large batch is in hand, so it is not corrected or warned of."""
    app.timer(seconds, name=work.__name__, max_drift_correction=0.0)(work)


@dataclass
class Polled:
    messages: list[Message]
    done: asyncio.Event


class StageRunner:
    """A stage as a Faust service that polls, a bounded channel, and a Faust agent that processes.

    Faust restarts an agent that raises, and skips its batch. So nothing may escape from the agent:
    `fail` is called instead, and ends the worker.
    """

    def __init__(self, app: faust.App, stage: Stage, fail: Callable[[Exception], None]) -> None:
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
        if self._failed:
            return None
        try:
            return await asyncio.get_running_loop().run_in_executor(self._thread, work, *arguments)
        except Exception as error:
            self._failed = True
            self._fail(error)
            return None
